"""OpenStack Swift, whose object servers have the emulated disk as middleware."""

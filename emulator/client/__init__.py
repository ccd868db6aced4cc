"""The load generator, and the stores that it talks to."""

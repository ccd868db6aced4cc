"""MinIO, whose drives are file systems with the emulated disk inside."""

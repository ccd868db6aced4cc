"""A config from what Ceph's or MinIO's own commands print."""

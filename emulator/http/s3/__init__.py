"""The S3 API of a store that has no accounts, ACLs or versions."""

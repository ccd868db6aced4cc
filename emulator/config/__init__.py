"""From a TOML file and overrides to a validated `Config`."""

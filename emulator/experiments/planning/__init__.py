"""Which codes, policies and numbers of nodes meet a p99 target, healthy and with failures."""

"""Everything with a socket: the served cluster, node processes, and the way to them."""

"""The cluster: nodes, objects and reads, driven by either clock."""

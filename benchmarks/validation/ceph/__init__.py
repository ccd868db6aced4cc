"""Ceph, whose OSDs have the emulated disk preloaded."""

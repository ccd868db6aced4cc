"""Finds the blocks that are lost or damaged, and rebuilds them in the background."""

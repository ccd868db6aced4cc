"""The things that one does with a cluster: run it, sweep it, plan it, load it."""

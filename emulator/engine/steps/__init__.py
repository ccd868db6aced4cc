"""The steps that reads, writes and rebuilds are made of. `cluster/recipes.py` orders them."""

from schedulers import compiled

compiled.attach(__name__, __path__)

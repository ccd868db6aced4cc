"""The twins of the built-in policies, which are what a cluster runs for one that is unmodified.

A policy is written once. `central.py`, `node_queues.py` and `line.py`, in the folder above, import
`.policy` and `.seats`. As `schedulers.central`, such a file gets the ordinary classes beside it,
and gives the public policies. As `schedulers.twins.central`, the same file gets the classes in this
folder, which keep sets as masks and are compiled. No program ever holds a twin.
"""

from schedulers import compiled

__path__.append(str(compiled.ROOT / "schedulers"))
compiled.attach(__name__, __path__)

"""Time and queues. It is compiled, and knows of no event loop, socket, file or config.

These modules are written for mypyc. Every class is native, and nothing on the path of a job makes
a tuple or a set, or calls interpreted code. What is left of the cost is mostly reference counts, so
a state is a named `i64` and not an enum, and a field that never changes is `Final`.
"""

from schedulers import compiled

compiled.attach(__name__, __path__)

"""The objects that a cluster holds, and where each one's blocks are."""

import itertools
from array import array
from collections.abc import Callable

import numpy as np
from xxhash import xxh3_64_intdigest as digest

from emulator.engine.plans import Plan, StoredObject
from schedulers.request import Layout

#: Objects hash to one of this many groups of nodes, as in Ceph.
PLACEMENT_GROUPS = 4096


class Catalog:
    def __init__(self, n: int, node_count: int, usual_plan: Callable[[int], Plan]) -> None:
        self.objects: dict[int, StoredObject] = {}
        self._n, self._node_count, self._usual_plan = n, node_count, usual_plan
        # Layouts that share their integers take up less of the processor's cache.
        self._nodes = list(range(node_count))
        self._node_names = [b"%d" % node for node in range(node_count)]
        self._groups: dict[int, Layout] = {}
        self._numbers = itertools.count()

    def place(self, name: str, size: int) -> StoredObject:
        """A new object. It is not listed in `objects` until the caller puts it there."""
        spread = self._node_count > self._n
        group = digest(name.encode("utf-8", "replace")) % PLACEMENT_GROUPS if spread else 0
        if group not in self._groups:
            self._groups[group] = Layout(self._draw(group) if spread else range(self._n))
        return StoredObject(next(self._numbers), size, self._groups[group], self._usual_plan(size))

    def _draw(self, group: int) -> list[int]:
        """Rendezvous hashing: adding a node moves few blocks."""
        prefix = b"%d/" % group
        keys = (prefix + (b" " + prefix).join(self._node_names)).split()
        hashes = np.frombuffer(array("Q", list(map(digest, keys))), np.uint64)
        lowest = hashes.argpartition(self._n - 1)[: self._n]
        return [self._nodes[node] for node in lowest[hashes[lowest].argsort()]]

    def on_node(self, node: int) -> list[StoredObject]:
        return [stored for stored in self.objects.values() if node in stored.layout.nodes]

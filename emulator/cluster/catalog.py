"""The objects that a cluster holds."""

import itertools
from collections.abc import Callable

from emulator.cluster.placement import Placement
from emulator.engine.plans import Plan, StoredObject
from schedulers.request import Layout


class Catalog:
    def __init__(self, placement: Placement, usual_plan: Callable[[int], Plan]) -> None:
        #: The present version of each object, by its key.
        self.objects: dict[int, StoredObject] = {}
        self.placement, self._usual_plan = placement, usual_plan
        self._numbers = itertools.count()

    def place(self, name: str, size: int) -> StoredObject:
        """A new object. It is not listed in `objects` until the caller puts it there."""
        return self.laid_out(self.placement.layout(name), size)

    def laid_out(self, layout: Layout, size: int) -> StoredObject:
        number = next(self._numbers)
        return StoredObject(number, number, size, layout, self._usual_plan(size))

    def next_version(self, stored: StoredObject) -> StoredObject:
        return StoredObject(
            stored.key, next(self._numbers), stored.size, stored.layout, stored.usual
        )

    def is_present(self, stored: StoredObject) -> bool:
        return self.objects.get(stored.key) is stored

    def on_node(self, node: int) -> list[tuple[StoredObject, int]]:
        """Each object with a block there, and that block's number."""
        return [
            (stored, stored.layout.nodes.index(node))
            for stored in self.objects.values()
            if node in stored.layout.nodes
        ]

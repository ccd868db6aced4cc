"""The background work that is outstanding, and the state that each chore is in.

A chore is in the *backlog* until its turn comes. A rebuild that is under way is in `rebuilding`. A
chore that cannot be done now is *parked*, and is added again when a node comes back.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from emulator.cluster.backlog import Backlog, ByNeed, Chore, InOrder
from emulator.cluster.recoveries import Recoveries
from emulator.cluster.streams import Use, stream
from emulator.cluster.targets import Targets
from emulator.engine.plans import Purpose, StoredObject

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster

_REBUILD = Purpose.REBUILD


class Chores:
    def __init__(self, cluster: "Cluster", recoveries: Recoveries) -> None:
        config = cluster.config
        self._cluster, self._objects = cluster, cluster.catalog.objects
        self._recoveries = recoveries
        self.backlog: Backlog = (
            ByNeed(config.rebuild.parallel, config.rebuild.per_node, self._redundancy)
            if config.tracks_recoveries
            else InOrder(config.rebuild.parallel)
        )
        #: A value is true if the chore is parked because the placement rule leaves it no node.
        self.parked: dict[Chore, bool] = {}
        self.rebuilding: set[Chore] = set()
        #: The nodes whose blocks are being rebuilt on others.
        self.given_up: set[int] = set()
        self.targets = Targets(
            cluster.catalog.placement.rule, cluster.nodes, stream(config.seed, Use.PLACEMENT)
        )
        #: This is called whenever a chore joins the backlog.
        self.on_added: Callable[[float], None] = lambda now: None

    def add(self, now: float, chore: Chore) -> None:
        stored, block = self._objects.get(chore.key), chore.block
        if stored is None or chore in self.rebuilding or chore in self.backlog:
            return
        target = None if block is None else stored.layout.nodes[block]
        if chore.purpose is _REBUILD and block is not None:
            self.parked.pop(chore, None)
            if self._is_in_order(stored, block):
                self.drop(now, chore)
                return
            if target in self.given_up:
                target = self.targets.choose(stored, block)
                if target is None:
                    self.parked[chore] = True
                    return
        self.backlog.add(chore, target)
        self.on_added(now)

    def drop(self, now: float, chore: Chore) -> None:
        """Forget the chore, because its block needs no rebuilding."""
        assert chore.block is not None
        self.unqueue(chore)
        self._recoveries.tick_off(now, (chore.key, chore.block))

    def unqueue(self, chore: Chore) -> None:
        self.backlog.discard(chore)
        self.parked.pop(chore, None)
        # A target stays booked while a block is on its way there, or two could land on one node.
        if chore.block is not None and chore not in self.rebuilding:
            self.targets.forget((chore.key, chore.block))

    def park(self, chore: Chore) -> None:
        if chore.key in self._objects:
            self.parked[chore] = False

    def unpark(self, now: float) -> None:
        parked, self.parked = self.parked, {}
        for chore in parked:
            self.add(now, chore)

    def _is_in_order(self, stored: StoredObject, block: int) -> bool:
        return stored.is_good(block) and stored.layout.nodes[block] not in self.given_up

    def _redundancy(self, chore: Chore) -> int:
        stored = self._objects.get(chore.key)
        if stored is None or chore.purpose is not _REBUILD:
            return self._cluster.code.n + 1
        return self._cluster.reader.usable(stored).bit_count()

"""Decides which blocks must be rewritten or scrubbed, as faults and writes happen.

A block is rebuilt on the node that should hold it, unless that node has been *given up*. Then it is
rebuilt on another, and moves there only once it is written: until then the old copy is still good
if its node comes back. `chores.py` holds the outstanding work, and `chore_runner.py` does it.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from emulator.cluster.backlog import Chore
from emulator.cluster.chore_runner import ChoreRunner
from emulator.cluster.chores import Chores
from emulator.cluster.recoveries import Recoveries
from emulator.config.rules import locates_errors
from emulator.engine.plans import Purpose, StoredObject

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster


_REBUILD = Purpose.REBUILD


class Healer:
    def __init__(self, cluster: "Cluster") -> None:
        config = cluster.config
        self._cluster = cluster
        self._compares_blocks = not config.nodes.checksums and locates_errors(config)
        #: For each node, how often it has lost its blocks.
        self.generations = [0] * config.node_count
        self.recoveries = Recoveries()
        self._chores = Chores(cluster, self.recoveries)
        self.runner = ChoreRunner(cluster, self, self._chores)
        self.blocks_found_bad = 0

    @property
    def backlog(self) -> int:
        return len(self._chores.backlog) + len(self._chores.parked) + self._chores.backlog.active

    @property
    def stuck(self) -> int:
        return sum(chore.purpose is _REBUILD for chore in self._chores.parked)

    @property
    def without_place(self) -> int:
        return sum(self._chores.parked.values())

    def found_bad(self, now: float, stored: StoredObject, block: int) -> None:
        self.blocks_found_bad += stored.is_good(block)
        self.restore(now, stored, block)

    def restore(self, now: float, stored: StoredObject, block: int) -> None:
        """Keep reads off this block until it has been written again."""
        if stored.is_good(block):
            stored.set_good(block, False)
            if self._cluster.catalog.is_present(stored):
                self._chores.add(now, Chore(_REBUILD, stored.key, block))

    def reconcile(self, now: float, stored: StoredObject) -> None:
        """Bring the chores up to date, now that a client's write of this version has settled."""
        key, good, layout = stored.key, stored.good, stored.layout
        if (
            good == layout.everywhere
            and not self._chores.parked
            and self._chores.given_up.isdisjoint(layout.nodes)
        ):
            return
        for block, node in enumerate(layout.nodes):
            # A missing block needs a chore, and a parked chore may now be needless. One that is
            # in the backlog is looked at when its turn comes.
            is_in_order = good >> block & 1 and node not in self._chores.given_up
            if bool(is_in_order) == ((_REBUILD, key, block) in self._chores.parked):
                self._chores.add(now, Chore(_REBUILD, key, block))

    def expect_refill(self, now: float, name: str, nodes: Iterable[int]) -> None:
        """Begin a recovery for these nodes, which are about to be replaced."""
        nodes = list(nodes)
        for node in self._chores.given_up.intersection(nodes):
            self._take_back(now, node)
        self._begin(now, name, nodes)

    def refill(self, now: float, node: int) -> None:
        self.generations[node] += 1
        for stored, block in self._cluster.catalog.on_node(node):
            self.restore(now, stored, block)
            if not stored.is_settled:  # its block may be neither good nor yet known to be missing
                self._chores.add(now, Chore(_REBUILD, stored.key, block))

    def give_up(self, now: float, name: str, nodes: list[int]) -> None:
        """Rebuild these nodes' blocks on others."""
        if nodes := [node for node in nodes if node not in self._chores.given_up]:
            self._chores.given_up.update(nodes)
            for key, block in self._begin(now, name, nodes):
                chore = Chore(_REBUILD, key, block)
                self._chores.unqueue(chore)
                self._chores.add(now, chore)

    def steer(self, stored: StoredObject) -> None:
        """Keep a new object's blocks off the nodes that have been given up."""
        for block, node in enumerate(stored.layout.nodes):
            if (
                node in self._chores.given_up
                and (target := self._chores.targets.choose(stored, block)) is not None
            ):
                self._chores.targets.move(stored, block, target)

    def scrub(self, now: float, stored: StoredObject, only_block: int | None = None) -> None:
        if self._compares_blocks:
            self._chores.add(now, Chore(Purpose.SCRUB, stored.key, None))
        elif self._cluster.config.nodes.checksums:
            for block in range(len(stored.layout.nodes)) if only_block is None else [only_block]:
                self._chores.add(now, Chore(Purpose.SCRUB, stored.key, block))

    def forget(self, now: float, stored: StoredObject) -> None:
        """Drop the chores of an object that has been deleted."""
        for block in range(len(stored.layout.nodes)):
            self._chores.drop(now, Chore(_REBUILD, stored.key, block))

    def expect_back(self, now: float, node: int) -> None:
        """Call off the moves of this node's blocks, since it is about to come back."""
        if node in self._chores.given_up:
            self._take_back(now, node)
        self._chores.unpark(now)

    def reconsider(self, now: float) -> None:
        """Look at the chores again, since a fault may have changed which objects are most at risk,
        and where blocks can go."""
        self._chores.backlog.reconsider()
        if self._chores.given_up:
            self._chores.unpark(now)

    def _begin(self, now: float, name: str, nodes: list[int]) -> list[tuple[int, int]]:
        on_node = self._cluster.catalog.on_node
        lost = {node: [(stored.key, block) for stored, block in on_node(node)] for node in nodes}
        self.recoveries.begin(now, name, lost)
        return [block for blocks in lost.values() for block in blocks]

    def _take_back(self, now: float, node: int) -> None:
        self._chores.given_up.remove(node)
        for stored, block in self._cluster.catalog.on_node(node):
            chore = Chore(_REBUILD, stored.key, block)
            self.recoveries.call_off(now, node, (stored.key, block))
            self._chores.unqueue(chore)
            self._chores.add(now, chore)

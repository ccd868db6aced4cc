"""Background work: rewriting lost and damaged blocks, and scrubbing to find the latter.

It reads through the same queues as the clients, a few blocks at a time. Work that cannot be done
now is parked, and tried again when a node comes back.

A block is rebuilt on the node that should hold it, unless that node has been *given up*. Then it is
rebuilt on another, and moves there only once it is written: until then the old copy is still good
if its node comes back.
"""

import functools
import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from codes import BytesLike, CodeError, ReedSolomon
from emulator.cluster.backlog import Backlog, ByNeed, Chore, InOrder
from emulator.cluster.recoveries import Recoveries
from emulator.cluster.streams import Use, stream
from emulator.cluster.targets import Targets
from emulator.config.rules import locates_errors
from emulator.engine.plans import Purpose, StoredObject
from emulator.engine.reads import Callback, Read
from emulator.engine.tasks import Outcome
from emulator.engine.writer import Write
from schedulers.request import Layout

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster

_log = logging.getLogger("mdsq")

_REBUILD = Purpose.REBUILD


@dataclass
class _Rebuilt:
    """A block on its way to its target."""

    chore: Chore
    block: int
    stored: StoredObject
    target: int
    generation: int


class Healer:
    def __init__(self, cluster: "Cluster") -> None:
        config = cluster.config
        self._cluster, self._settings = cluster, config.rebuild
        self._objects = cluster.catalog.objects
        self._compares_blocks = not config.nodes.checksums and locates_errors(config)
        self._backlog: Backlog = (
            ByNeed(config.rebuild.parallel, config.rebuild.per_node, self._redundancy)
            if config.tracks_recoveries
            else InOrder(config.rebuild.parallel)
        )
        #: Each with whether it is parked because the placement rule leaves it no node.
        self._parked: dict[Chore, bool] = {}
        self._rebuilding: set[Chore] = set()
        self._not_before = -float("inf")
        self._is_scheduled = False
        self._given_up: set[int] = set()
        self._targets = Targets(
            cluster.catalog.placement.rule, cluster.nodes, stream(config.seed, Use.PLACEMENT)
        )
        #: For each node, how often it has lost its blocks.
        self.generations = [0] * config.node_count
        self.recoveries = Recoveries()
        self.blocks_found_bad = self.blocks_written = 0
        self.read_bytes = self.sent_bytes = self.bytes_across_racks = 0

    @property
    def backlog(self) -> int:
        return len(self._backlog) + len(self._parked) + self._backlog.active

    @property
    def stuck(self) -> int:
        return sum(chore.purpose is _REBUILD for chore in self._parked)

    @property
    def without_place(self) -> int:
        return sum(self._parked.values())

    # What there is to do

    def found_bad(self, now: float, stored: StoredObject, block: int) -> None:
        self.blocks_found_bad += stored.is_good(block)
        self.restore(now, stored, block)

    def restore(self, now: float, stored: StoredObject, block: int) -> None:
        """Keep reads off this block until it has been written again."""
        if stored.is_good(block):
            stored.set_good(block, False)
            if self._cluster.catalog.is_present(stored):
                self._add(now, Chore(_REBUILD, stored.key, block))

    def reconcile(self, now: float, stored: StoredObject) -> None:
        """A client's write of this version has settled, with whichever blocks it reached."""
        key, good, layout = stored.key, stored.good, stored.layout
        if (
            good == layout.everywhere
            and not self._parked
            and self._given_up.isdisjoint(layout.nodes)
        ):
            return
        for block, node in enumerate(layout.nodes):
            # A missing block needs a chore, and a parked chore may now be needless. One that is
            # in the backlog is looked at when its turn comes.
            is_in_order = good >> block & 1 and node not in self._given_up
            if bool(is_in_order) == ((_REBUILD, key, block) in self._parked):
                self._add(now, Chore(_REBUILD, key, block))

    def expect_refill(self, now: float, name: str, nodes: Iterable[int]) -> None:
        """These nodes are about to be replaced."""
        nodes = list(nodes)
        for node in self._given_up.intersection(nodes):
            self._take_back(now, node)
        self._begin(now, name, nodes)

    def refill(self, now: float, node: int) -> None:
        self.generations[node] += 1
        for stored, block in self._cluster.catalog.on_node(node):
            self.restore(now, stored, block)
            if not stored.is_settled:  # its block may be neither good nor yet known to be missing
                self._add(now, Chore(_REBUILD, stored.key, block))

    def give_up(self, now: float, name: str, nodes: list[int]) -> None:
        """Rebuild these nodes' blocks on others."""
        if nodes := [node for node in nodes if node not in self._given_up]:
            self._given_up.update(nodes)
            for key, block in self._begin(now, name, nodes):
                chore = Chore(_REBUILD, key, block)
                self._unqueue(chore)
                self._add(now, chore)

    def steer(self, stored: StoredObject) -> None:
        """Keep a new object's blocks off the nodes that have been given up."""
        for block, node in enumerate(stored.layout.nodes):
            if (
                node in self._given_up
                and (target := self._targets.choose(stored, block)) is not None
            ):
                self._targets.move(stored, block, target)

    def scrub(self, now: float, stored: StoredObject, only_block: int | None = None) -> None:
        if self._compares_blocks:
            self._add(now, Chore(Purpose.SCRUB, stored.key, None))
        elif self._cluster.config.nodes.checksums:
            for block in range(len(stored.layout.nodes)) if only_block is None else [only_block]:
                self._add(now, Chore(Purpose.SCRUB, stored.key, block))

    def forget(self, now: float, stored: StoredObject) -> None:
        """The object has been deleted."""
        for block in range(len(stored.layout.nodes)):
            self._drop(now, Chore(_REBUILD, stored.key, block))

    def expect_back(self, now: float, node: int) -> None:
        """The node is about to come back."""
        if node in self._given_up:
            self._take_back(now, node)
        self._unpark(now)

    def reconsider(self, now: float) -> None:
        """A fault may have changed which objects are most at risk, and where blocks can go."""
        self._backlog.reconsider()
        if self._given_up:
            self._unpark(now)

    def _begin(self, now: float, name: str, nodes: list[int]) -> list[tuple[int, int]]:
        on_node = self._cluster.catalog.on_node
        lost = {node: [(stored.key, block) for stored, block in on_node(node)] for node in nodes}
        self.recoveries.begin(now, name, lost)
        return [block for blocks in lost.values() for block in blocks]

    def _take_back(self, now: float, node: int) -> None:
        self._given_up.remove(node)
        for stored, block in self._cluster.catalog.on_node(node):
            chore = Chore(_REBUILD, stored.key, block)
            self.recoveries.call_off(now, node, (stored.key, block))
            self._unqueue(chore)
            self._add(now, chore)

    def _is_in_order(self, stored: StoredObject, block: int) -> bool:
        return stored.is_good(block) and stored.layout.nodes[block] not in self._given_up

    def _redundancy(self, chore: Chore) -> int:
        stored = self._objects.get(chore.key)
        if stored is None or chore.purpose is not _REBUILD:
            return self._cluster.code.n + 1
        return self._cluster.reader.usable(stored).bit_count()

    # Keeping the backlog

    def _add(self, now: float, chore: Chore) -> None:
        stored, block = self._objects.get(chore.key), chore.block
        if stored is None or chore in self._rebuilding or chore in self._backlog:
            return
        target = None if block is None else stored.layout.nodes[block]
        if chore.purpose is _REBUILD and block is not None:
            self._parked.pop(chore, None)
            if self._is_in_order(stored, block):
                self._drop(now, chore)
                return
            if target in self._given_up:
                target = self._targets.choose(stored, block)
                if target is None:
                    self._parked[chore] = True
                    return
        self._backlog.add(chore, target)
        self._schedule(now)

    def _drop(self, now: float, chore: Chore) -> None:
        """The block needs no rebuilding."""
        assert chore.block is not None
        self._unqueue(chore)
        self.recoveries.tick_off(now, (chore.key, chore.block))

    def _unqueue(self, chore: Chore) -> None:
        self._backlog.discard(chore)
        self._parked.pop(chore, None)
        # A target stays booked while a block is on its way there, or two could land on one node.
        if chore.block is not None and chore not in self._rebuilding:
            self._targets.forget((chore.key, chore.block))

    def _park(self, chore: Chore) -> None:
        if chore.key in self._objects:
            self._parked[chore] = False

    def _unpark(self, now: float) -> None:
        parked, self._parked = self._parked, {}
        for chore in parked:
            self._add(now, chore)

    def _schedule(self, now: float) -> None:
        # An event of its own, since this is called from deep within the cluster's work.
        if not self._is_scheduled and self._backlog.has_next():
            self._is_scheduled = True
            self._cluster.clock.at(max(now, self._not_before), self._start_next)

    # Doing it

    def _start_next(self, now: float, _: None) -> None:
        if self._backlog.has_next():
            chore, target = self._backlog.take()
            stored = self._objects.get(chore.key)
            if stored and self._can_start(now, chore, stored, target):
                self._start(now, chore, stored, target)
            else:
                self._backlog.release(target)
        self._is_scheduled = False
        self._schedule(now)

    def _can_start(
        self, now: float, chore: Chore, stored: StoredObject, target: int | None
    ) -> bool:
        """If it cannot, it is dropped, given another target, or parked."""
        if chore.block is None or target is None:
            return True
        holder, is_up = stored.layout.nodes[chore.block], self._cluster.nodes[target].is_up
        if chore.purpose is _REBUILD and holder in self._given_up:
            is_outdated = not is_up
        else:
            is_done = chore.purpose is _REBUILD and stored.is_good(chore.block)
            is_outdated = is_done or target != holder
        if is_outdated:
            self._add(now, chore)
        elif not is_up:
            self._park(chore)
        return is_up and not is_outdated

    def _start(self, now: float, chore: Chore, stored: StoredObject, target: int | None) -> None:
        cluster = self._cluster
        self._not_before = now + 1 / self._settings.rate if self._settings.rate else now
        on_read = self._on_rebuild_read if chore.purpose is _REBUILD else self._on_scrub_read
        client = Callback(functools.partial(on_read, chore, target))
        read = cluster.reader.new_read(now, stored, chore.block, client, chore.purpose)
        read.gives_way = self._settings.priority == "low"
        if target is not None:
            read.destination = cluster.nodes[target].host
        if chore.purpose is _REBUILD:
            self._rebuilding.add(chore)
        cluster.reader.submit(now, read)

    def _on_scrub_read(
        self, chore: Chore, target: int | None, now: float, read: Read, outcome: Outcome, _: object
    ) -> None:
        if chore.block is None and outcome is Outcome.OK:
            self._compare_blocks(now, read)
        self._release(now, target)

    def _on_rebuild_read(
        self,
        chore: Chore,
        target: int | None,
        now: float,
        read: Read,
        outcome: Outcome,
        data: BytesLike | None,
    ) -> None:
        assert chore.block is not None
        assert target is not None
        cluster, stored = self._cluster, read.stored
        self._count_traffic(read, chore.block)
        rebuilt = _Rebuilt(chore, chore.block, stored, target, self.generations[target])
        written = functools.partial(self._on_written, rebuilt)
        if outcome is Outcome.CORRUPT:
            self.scrub(now, stored)
        holders = stored.layout.nodes
        if outcome is not Outcome.OK or not cluster.nodes[target].is_up:
            written(now, False)
        elif target in holders and holders[chore.block] != target:
            # This version was written while a block was moving, and has another one on that node.
            self._rebuilding.remove(chore)
            self._add(now, chore)
            self._release(now, target)
        elif self._settings.writes == "scheduled":
            alone = StoredObject(
                stored.key, stored.number, stored.size, Layout([target]), stored.usual
            )
            write = Write(
                now,
                alone,
                cluster.planner.write(stored.size),
                None if data is None else [bytes(data)],
                lambda now, _, outcome: written(now, outcome is Outcome.OK),
                _REBUILD,
            )
            write.gives_way = read.gives_way
            cluster.writer.submit(now, write, True)
        elif (
            not cluster.transport
            or data is None
            or cluster.transport.write(now, target, stored.number, bytes(data), written)
        ):
            written(now, True)

    def _on_written(self, rebuilt: _Rebuilt, now: float, is_written: bool) -> None:
        chore, block, target = rebuilt.chore, rebuilt.block, rebuilt.target
        self._rebuilding.remove(chore)
        present = self._objects.get(chore.key)
        is_there = is_written and rebuilt.generation == self.generations[target]
        is_present = present is rebuilt.stored
        # If a client has overwritten the object meanwhile, and the dead node missed that write, the
        # move is still worth making: the next write then goes to the new node.
        if present and is_there and (is_present or not present.is_good(block)):
            self._move_if_given_up(now, present, block, target)
        self._targets.forget((chore.key, block))
        if present and is_there and is_present and present.layout.nodes[block] == target:
            present.set_good(block, True)
            self.blocks_written += 1
            if rebuild := self.recoveries.charged_with(present, block):
                rebuild.rebuilt_blocks += 1
                rebuild.rebuilt_bytes += self._cluster.code.block_size(present.size)
        elif is_there and self._cluster.transport:
            self._cluster.transport.delete(target, rebuilt.stored.number)
        can_move = present and present.layout.nodes[block] in self._given_up
        if is_written or not is_present or (can_move and not self._cluster.nodes[target].is_up):
            self._add(now, chore)
        else:
            self._park(chore)
        self._release(now, target)

    def _move_if_given_up(self, now: float, stored: StoredObject, block: int, target: int) -> None:
        old = stored.layout.nodes[block]
        if old in self._given_up and self._targets.move(stored, block, target):
            stored.set_good(block, False)
            if self._cluster.transport:
                self._cluster.transport.delete(old, stored.number)
            # The domain that it has left may be the place that another block was waiting for.
            for other in range(len(stored.layout.nodes)) if self._parked else ():
                if self._parked.get(chore := Chore(_REBUILD, stored.key, other)):
                    self._add(now, chore)

    def _release(self, now: float, target: int | None) -> None:
        self._backlog.release(target)
        self._schedule(now)

    def _count_traffic(self, read: Read, block: int) -> None:
        read_bytes, sent_bytes = read.bytes_moved()
        for account in filter(None, [self, self.recoveries.charged_with(read.stored, block)]):
            account.read_bytes += read_bytes
            account.sent_bytes += sent_bytes
            account.bytes_across_racks += read.bytes_across_racks

    def _compare_blocks(self, now: float, read: Read) -> None:
        code = self._cluster.code
        assert isinstance(code, ReedSolomon)
        try:
            wrong = code.locate_errors(read.cargo)
        except CodeError as error:
            _log.warning("the scrub could not mend an object: %s", error)
            return
        for block in sorted(wrong):
            self.found_bad(now, read.stored, block)
        if wrong:
            self._unpark(now)  # a rebuild may have been put off for reading these very blocks

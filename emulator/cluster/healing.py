"""Background work: rewriting lost and damaged blocks, and scrubbing to find the latter.

It reads through the same queue as the clients, a few blocks at a time. Work that cannot be done
now is parked, and tried again when a node comes back.
"""

import functools
import logging
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from codes import BytesLike, CodeError, ReedSolomon
from emulator.config.rules import locates_errors
from emulator.engine.plans import Purpose, StoredObject
from emulator.engine.reads import Callback, Outcome, Read
from emulator.limits import MAX_FAULTS

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster

_log = logging.getLogger("mdsq")

#: A block to rebuild or check; with no node, a whole object to scrub.
_Task = tuple[Purpose, StoredObject, int | None]


@dataclass
class Rebuild:
    """The refilling of one replaced node."""

    node: int
    started: float
    blocks: int
    remaining: set[int] = field(repr=False)
    ended: float | None = None
    read_bytes: int = 0
    sent_bytes: int = 0


class Healer:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster, self._settings = cluster, cluster.config.rebuild
        #: For each node, how often it has lost its blocks.
        self.generations = [0] * len(cluster.nodes)
        self._queue: OrderedDict[_Task, None] = OrderedDict()
        self._parked: dict[_Task, None] = {}
        self._active = 0
        self._not_before = -float("inf")
        self._is_scheduled = False
        self._compares_blocks = not cluster.config.nodes.checksums and locates_errors(
            cluster.config
        )
        self.past_rebuilds: deque[Rebuild] = deque(maxlen=MAX_FAULTS)
        self._rebuilds: dict[int, Rebuild] = {}
        self.blocks_found_bad = self.blocks_written = self.read_bytes = self.sent_bytes = 0

    @property
    def backlog(self) -> int:
        return len(self._queue) + len(self._parked) + self._active

    @property
    def stuck(self) -> int:
        return sum(purpose is Purpose.REBUILD for purpose, _, _ in self._parked)

    def is_rebuilding(self, node: int) -> bool:
        return node in self._rebuilds and self._rebuilds[node].ended is None

    def found_bad(self, now: float, stored: StoredObject, node: int) -> None:
        self.blocks_found_bad += stored.is_good_on(node)
        self.restore(now, stored, node)

    def restore(self, now: float, stored: StoredObject, node: int) -> None:
        """Keep reads off this block until it has been written again."""
        if stored.is_good_on(node):
            stored.set_good_on(node, False)
            self._add(now, (Purpose.REBUILD, stored, node))

    def refill(self, now: float, node: int) -> None:
        self.generations[node] += 1
        objects = self._cluster.catalog.on_node(node)
        remaining = {stored.number for stored in objects}
        self._rebuilds[node] = Rebuild(node, now, len(objects), remaining, None if objects else now)
        self.past_rebuilds.append(self._rebuilds[node])
        for stored in objects:
            self.restore(now, stored, node)

    def scrub(self, now: float, stored: StoredObject, only_node: int | None = None) -> None:
        if self._compares_blocks:
            self._add(now, (Purpose.SCRUB, stored, None))
        elif self._cluster.config.nodes.checksums:
            for node in stored.layout.nodes if only_node is None else [only_node]:
                self._add(now, (Purpose.SCRUB, stored, node))

    def forget(self, now: float, stored: StoredObject) -> None:
        """The object has been deleted."""
        for node in stored.layout.nodes:
            self._tick_off(now, stored, node)
            for tasks in self._queue, self._parked:
                tasks.pop((Purpose.REBUILD, stored, node), None)

    def unpark(self, now: float) -> None:
        self._queue.update(self._parked)
        self._parked.clear()
        self._schedule(now)

    def _add(self, now: float, task: _Task) -> None:
        self._queue[task] = None
        self._schedule(now)

    def _schedule(self, now: float) -> None:
        # An event of its own, since this is called from deep within the cluster's work.
        if self._queue and not self._is_scheduled and self._active < self._settings.parallel:
            self._is_scheduled = True
            self._cluster.clock.at(max(now, self._not_before), self._start_next)

    def _start_next(self, now: float, _: None) -> None:
        cluster = self._cluster
        if self._queue:
            task, _ = self._queue.popitem(last=False)
            purpose, stored, node = task
            if node is not None and not cluster.nodes[node].is_up:
                self._park(task)
            elif stored.number in cluster.catalog.objects:
                self._active += 1
                self._not_before = now + 1 / self._settings.rate if self._settings.rate else now
                block = None if node is None else stored.layout.nodes.index(node)
                client = Callback(functools.partial(self._on_read, task))
                read = cluster.dispatcher.new_read(now, stored, block, client, purpose)
                cluster.dispatcher.submit(now, read)
        self._is_scheduled = False
        self._schedule(now)

    def _park(self, task: _Task) -> None:
        if task[1].number in self._cluster.catalog.objects:
            self._parked[task] = None

    def _on_read(
        self, task: _Task, now: float, read: Read, outcome: Outcome, data: BytesLike | None
    ) -> None:
        cluster = self._cluster
        purpose, stored, node = task
        if purpose is Purpose.SCRUB or node is None:
            if node is None and outcome is Outcome.OK:
                self._compare_blocks(now, read)
            self._release(now)
            return
        self._count_traffic(node, *read.bytes_moved())
        written = functools.partial(self._on_written, stored, node, self.generations[node])
        if outcome is Outcome.CORRUPT:
            self.scrub(now, stored)
        if (
            outcome is not Outcome.OK
            or not cluster.nodes[node].is_up
            or stored.number not in cluster.catalog.objects
        ):
            written(now, False)
        elif cluster.transport and data is not None:
            cluster.transport.write(now, node, stored.number, bytes(data), written)
        else:
            written(now, True)

    def _on_written(
        self, stored: StoredObject, node: int, generation: int, now: float, ok: bool
    ) -> None:
        if not ok:
            self._park((Purpose.REBUILD, stored, node))
        elif generation != self.generations[node]:
            self._add(now, (Purpose.REBUILD, stored, node))
        else:
            stored.set_good_on(node, True)
            self.blocks_written += 1
            self._tick_off(now, stored, node)
        self._release(now)

    def _release(self, now: float) -> None:
        self._active -= 1
        self._schedule(now)

    def _tick_off(self, now: float, stored: StoredObject, node: int) -> None:
        if self.is_rebuilding(node):
            rebuild = self._rebuilds[node]
            rebuild.remaining.discard(stored.number)
            if not rebuild.remaining:
                rebuild.ended = now

    def _count_traffic(self, node: int, read_bytes: int, sent_bytes: int) -> None:
        self.read_bytes += read_bytes
        self.sent_bytes += sent_bytes
        if self.is_rebuilding(node):
            self._rebuilds[node].read_bytes += read_bytes
            self._rebuilds[node].sent_bytes += sent_bytes

    def _compare_blocks(self, now: float, read: Read) -> None:
        code = self._cluster.code
        assert isinstance(code, ReedSolomon)
        try:
            wrong = code.locate_errors(read.cargo)
        except CodeError as error:
            _log.warning("the scrub could not mend an object: %s", error)
            return
        for block in sorted(wrong):
            self.found_bad(now, read.stored, read.nodes[block])
        if wrong:
            self.unpark(now)  # a rebuild may have been put off for reading these very blocks

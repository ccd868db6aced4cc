"""Carries out the chores: it reads through the clients' queues, and writes the rebuilt blocks."""

import functools
import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

from codes import BytesLike, CodeError, ReedSolomon
from emulator.cluster.backlog import Chore
from emulator.cluster.chores import Chores
from emulator.engine.plans import Purpose, StoredObject
from emulator.engine.reads import Callback, Read
from emulator.engine.tasks import Outcome
from emulator.engine.writer import Write
from schedulers.request import Layout

if TYPE_CHECKING:
    from emulator.cluster.cluster import Cluster
    from emulator.cluster.healing import Healer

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


class ChoreRunner:
    def __init__(self, cluster: "Cluster", healer: "Healer", chores: Chores) -> None:
        self._cluster, self._healer, self._chores = cluster, healer, chores
        self._settings, self._objects = cluster.config.rebuild, cluster.catalog.objects
        self._not_before = -float("inf")
        self._is_scheduled = False
        self.blocks_written = self.read_bytes = self.sent_bytes = self.bytes_across_racks = 0
        chores.on_added = self._schedule

    def _schedule(self, now: float) -> None:
        # This is an event of its own, because it is called from deep within the cluster's work.
        if not self._is_scheduled and self._chores.backlog.has_next():
            self._is_scheduled = True
            self._cluster.clock.at(max(now, self._not_before), self._start_next)

    def _start_next(self, now: float, _: None) -> None:
        if self._chores.backlog.has_next():
            chore, target = self._chores.backlog.take()
            stored = self._objects.get(chore.key)
            if stored and self._can_start(now, chore, stored, target):
                self._start(now, chore, stored, target)
            else:
                self._chores.backlog.release(target)
        self._is_scheduled = False
        self._schedule(now)

    def _can_start(
        self, now: float, chore: Chore, stored: StoredObject, target: int | None
    ) -> bool:
        """Whether the chore can start. If it cannot, it is dropped, given another target, or
        parked."""
        if chore.block is None or target is None:
            return True
        holder, is_up = stored.layout.nodes[chore.block], self._cluster.nodes[target].is_up
        if chore.purpose is _REBUILD and holder in self._chores.given_up:
            is_outdated = not is_up
        else:
            is_done = chore.purpose is _REBUILD and stored.is_good(chore.block)
            is_outdated = is_done or target != holder
        if is_outdated:
            self._chores.add(now, chore)
        elif not is_up:
            self._chores.park(chore)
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
            self._chores.rebuilding.add(chore)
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
        rebuilt = _Rebuilt(chore, chore.block, stored, target, self._healer.generations[target])
        written = functools.partial(self._on_written, rebuilt)
        if outcome is Outcome.CORRUPT:
            self._healer.scrub(now, stored)
        holders = stored.layout.nodes
        if outcome is not Outcome.OK or not cluster.nodes[target].is_up:
            written(now, False)
        elif target in holders and holders[chore.block] != target:
            # This version was written while a block was moving, and has another one on that node.
            self._chores.rebuilding.remove(chore)
            self._chores.add(now, chore)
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
        self._chores.rebuilding.remove(chore)
        present = self._objects.get(chore.key)
        is_there = is_written and rebuilt.generation == self._healer.generations[target]
        is_present = present is rebuilt.stored
        # If a client has overwritten the object meanwhile, and the dead node missed that write, the
        # move is still worth making: the next write then goes to the new node.
        if present and is_there and (is_present or not present.is_good(block)):
            self._move_if_given_up(now, present, block, target)
        self._chores.targets.forget((chore.key, block))
        if present and is_there and is_present and present.layout.nodes[block] == target:
            present.set_good(block, True)
            self.blocks_written += 1
            if rebuild := self._healer.recoveries.charged_with(present, block):
                rebuild.rebuilt_blocks += 1
                rebuild.rebuilt_bytes += self._cluster.code.block_size(present.size)
        elif is_there and self._cluster.transport:
            self._cluster.transport.delete(target, rebuilt.stored.number)
        can_move = present and present.layout.nodes[block] in self._chores.given_up
        if is_written or not is_present or (can_move and not self._cluster.nodes[target].is_up):
            self._chores.add(now, chore)
        else:
            self._chores.park(chore)
        self._release(now, target)

    def _move_if_given_up(self, now: float, stored: StoredObject, block: int, target: int) -> None:
        old = stored.layout.nodes[block]
        if old in self._chores.given_up and self._chores.targets.move(stored, block, target):
            stored.set_good(block, False)
            if self._cluster.transport:
                self._cluster.transport.delete(old, stored.number)
            # The domain that it has left may be the place that another block was waiting for.
            for other in range(len(stored.layout.nodes)) if self._chores.parked else ():
                if self._chores.parked.get(chore := Chore(_REBUILD, stored.key, other)):
                    self._chores.add(now, chore)

    def _release(self, now: float, target: int | None) -> None:
        self._chores.backlog.release(target)
        self._schedule(now)

    def _count_traffic(self, read: Read, block: int) -> None:
        read_bytes, sent_bytes = read.bytes_moved()
        for account in filter(
            None, [self, self._healer.recoveries.charged_with(read.stored, block)]
        ):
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
            self._healer.found_bad(now, read.stored, block)
        if wrong:
            self._chores.unpark(
                now
            )  # a rebuild may have been put off for reading these very blocks

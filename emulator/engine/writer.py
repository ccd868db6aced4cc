"""Writes: sends a version's blocks to every holder that is up, and answers exactly once.

    submit -> links -> dispatcher -> on_served -> courier -> _strike_off

A write is *answered* when it has waited for as much as `Quorum` says, and then its version becomes
the one that reads get. It is *settled* when no block is left to wait for, which may be later. Its
blocks reach the policy in parcels: one for all of them if they arrive together, and otherwise one
for each. A parcel needs every node that it has a block for, so a policy has nothing to cancel.
"""

from collections import deque
from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from emulator.engine.courier import Courier, Moved
from emulator.engine.dispatcher import Dispatcher
from emulator.engine.events import Call, Event
from emulator.engine.links import Link, Transfer
from emulator.engine.nodes import MOVING_BYTES, SERVING, Node, Worker
from emulator.engine.plans import Choose, Plan, Purpose, StoredObject
from emulator.engine.tasks import ANSWERED, FAILED, OPEN, Outcome, Owner, Rules, Task


class Quorum:
    def __init__(self, blocks: i64, grace: float | None) -> None:
        #: The number of blocks that must be written for the write to succeed.
        self.blocks: Final = blocks
        #: How much longer the write then waits for the other blocks. With None, it waits for all of
        #: them.
        self.grace: Final = grace


class Write:
    def __init__(
        self,
        arrival: float,
        stored: StoredObject,
        plan: Plan,
        blocks: list[bytes] | None,
        done: Callable[[float, "Write", Outcome], object],
        purpose: Purpose,
    ) -> None:
        """A write that is not a client's is of a rebuilt block, which is at its node already."""
        self.state: i64 = OPEN
        self.arrival: Final = arrival
        self.end = arrival
        #: Each block is marked good in it as it is written.
        self.stored: Final = stored
        self.layout: Final = stored.layout
        self.plan: Final = plan
        self.blocks = blocks
        self.done = done
        self.purpose: Final = purpose
        self.gives_way = False
        #: Whether it counts in the results, and if so its place among those that do.
        self.is_measured = False
        self.number: i64 = 0
        #: A mask of the blocks that are on their way or at a node, and how many they are.
        self.awaited = 0
        self.awaited_count: i64 = 0
        self.written_count: i64 = 0
        self.parcels: list[_Parcel] = []
        self.is_in_grace = False
        stored.good = 0


class _Parcel(Task):
    def __init__(self, id: i64, owner: Owner, write: Write, mask: int, count: i64) -> None:
        super().__init__(id, owner, write.plan, write.layout, mask)
        self.need = self.shortfall = count
        self.gives_way = write.gives_way
        self.write: Final = write


class Writer(Owner):
    def __init__(
        self,
        dispatcher: Dispatcher,
        rules: Rules,
        quorum: Quorum,
        choose: Choose,
        commit: Callable[[float, StoredObject], object],
        settle: Callable[[float, StoredObject], object],
    ) -> None:
        """`commit` is told of a client's write if it succeeds, and `settle` in any case."""
        self.courier: Courier | None = None
        #: The writes that have not settled, as an ordered set.
        self.unsettled: Final[dict[Write, None]] = {}
        #: Clients' writes that have not been answered.
        self.open_count: i64 = 0
        self._unsettled_of_clients: i64 = 0
        self._dispatcher: Final = dispatcher
        self._rules: Final = rules
        self._quorum: Final = quorum
        self._choose = choose
        self._commit = commit
        self._settle = settle
        self._has_links: Final = bool(dispatcher.nodes[0].host.from_front_end)
        #: If there is a timeout, these are the clients' writes that the timer has yet to look at,
        #: oldest first.
        self._timed: deque[Write] = deque()

    def submit(self, now: float, write: Write, has_room: bool) -> None:
        """`write.done` is called exactly once, and perhaps before this returns."""
        holders = self._dispatcher.up_in(write.layout)
        count: i64 = holders.bit_count()
        if write.purpose is Purpose.CLIENT:
            self.open_count += 1
        if not self._suffices(write, holders, count):
            self._answer(now, write, Outcome.UNAVAILABLE)
        elif not has_room or self._is_over_limit(write):
            self._answer(now, write, Outcome.REJECTED)
        else:
            self.unsettled[write] = None
            self._unsettled_of_clients += int(write.purpose is Purpose.CLIENT)
            write.stored.is_settled = False
            write.awaited = holders
            write.awaited_count = count
            self._send(now, write)
            self._start_timer(write)

    def _is_over_limit(self, write: Write) -> bool:
        return (
            write.purpose is Purpose.CLIENT
            and self._unsettled_of_clients >= self._rules.queue_limit
        )

    def _suffices(self, write: Write, mask: int, count: i64) -> bool:
        """Whether the write succeeds with these blocks. They must reach the quorum, and be enough
        to read."""
        if write.purpose is not Purpose.CLIENT:
            return count > 0
        if count < self._quorum.blocks:
            return False
        return mask == write.layout.everywhere or (
            self._choose(write.stored.size, None, mask, Purpose.CLIENT, False) is not None
        )

    def _send(self, now: float, write: Write) -> None:
        crosses_links = self._has_links and write.purpose is Purpose.CLIENT
        # A policy that may ask one node twice would not give each node its own block.
        if not crosses_links and self._dispatcher.policy.is_distinct:
            self.queue(now, write, write.awaited, write.awaited_count)
            return
        bit = 1
        for number in write.layout.nodes:
            if write.awaited & bit:
                route = self._dispatcher.nodes[number].host.from_front_end if crosses_links else []
                self._dispatcher.under_way += 1
                _Block(self, route, write, bit).fire(now)
            bit <<= 1

    def queue(self, now: float, write: Write, mask: int, count: i64) -> None:
        """Queue the jobs for these blocks, which have reached their nodes."""
        dispatcher = self._dispatcher
        parcel = _Parcel(dispatcher.next_id, self, write, mask, count)
        dispatcher.next_id += 1
        write.parcels.append(parcel)
        dispatcher.policy_of(parcel).arrive(parcel)
        dispatcher.carry_out(now)

    def on_served(self, now: float, worker: Worker) -> None:
        parcel: _Parcel = worker.task
        write, moved = parcel.write, Moved.DONE
        if self.courier is not None and write.blocks is not None:
            block = write.blocks[write.layout.place_of(worker.number)]
            moved = self.courier.store(now, worker, write.stored.number, block)
        if moved is Moved.PENDING:
            worker.state = MOVING_BYTES
        else:
            self.on_moved(now, worker, moved is Moved.DONE)

    def on_moved(self, now: float, worker: Worker, is_done: bool) -> None:
        parcel: _Parcel = worker.task
        worker.state = SERVING
        self._dispatcher.finish(now, worker, parcel)
        self._strike_off(now, parcel.write, parcel.layout().bit_of(worker.number), is_done)

    def on_dropped(self, now: float, worker: Worker) -> None:
        if worker.state == MOVING_BYTES and self.courier is not None:
            self.courier.abandon(worker)

    def on_node_change(self, now: float, node: Node) -> None:
        for write in [] if node.is_up else list(self.unsettled):
            bit = write.awaited & write.layout.bit_of(node.number)
            if not bit:
                continue
            for parcel in write.parcels:
                if parcel.eligible_places() & bit:
                    self._dispatcher.policy_of(parcel).excuse(node.number, parcel)
                    self._dispatcher.carry_out(now)
            self._strike_off(now, write, bit, False)

    def forget_blocks(self, now: float, node: i64) -> None:
        """Take back the blocks that were written to this node, which has lost them."""
        for write in list(self.unsettled):
            bit = write.stored.good & write.layout.bit_of(node)
            if bit and write.state == OPEN:
                write.stored.good ^= bit
                write.written_count -= 1
                self._judge(now, write)

    def _strike_off(self, now: float, write: Write, bit: int, is_written: bool) -> None:
        write.awaited ^= bit
        write.awaited_count -= 1
        if is_written:
            write.stored.good |= bit
            write.written_count += 1
        # A block that has been written cannot make a write fail. While it is too early to answer,
        # it cannot end the write either, so there is nothing to judge.
        quorum = self._quorum
        is_early = quorum.grace is None or write.is_in_grace or write.written_count < quorum.blocks
        if write.state == OPEN and not (is_written and is_early and write.awaited_count > 0):
            self._judge(now, write)
        if not write.awaited_count:
            del self.unsettled[write]
            write.stored.is_settled = True
            write.blocks = None
            write.parcels.clear()
            if write.purpose is Purpose.CLIENT:
                self._unsettled_of_clients -= 1
                self._settle(now, write.stored)

    def _judge(self, now: float, write: Write) -> None:
        """Answer the write, if it is time to."""
        good, grace = write.stored.good, self._quorum.grace
        if self._suffices(write, good, write.written_count):
            if not write.awaited_count or grace == 0:
                self._answer(now, write, Outcome.OK)
            elif grace is not None and not write.is_in_grace:
                write.is_in_grace = True
                self._dispatcher.agenda.add(now + grace, Call(self._end_grace, write))
        elif not self._suffices(
            write, good | write.awaited, write.written_count + write.awaited_count
        ):
            self._answer(now, write, Outcome.UNAVAILABLE)

    def _end_grace(self, now: float, write: Write) -> None:
        write.is_in_grace = False
        if write.state == OPEN and self._suffices(write, write.stored.good, write.written_count):
            self._answer(now, write, Outcome.OK)

    def _answer(self, now: float, write: Write, outcome: Outcome) -> None:
        """Answer the write. If it has failed, its blocks are still written, but no read will get
        them."""
        write.state = ANSWERED if outcome is Outcome.OK else FAILED
        write.end = now
        if write.purpose is Purpose.CLIENT:
            self.open_count -= 1
            write.end += self._rules.overhead
            if outcome is Outcome.OK:
                self._commit(now, write.stored)
        if write.end > now:
            self._dispatcher.agenda.add(write.end, _Reply(write, outcome))
        else:
            write.done(now, write, outcome)

    def _start_timer(self, write: Write) -> None:
        patience = self._rules.patience
        if patience is not None and write.purpose is Purpose.CLIENT:
            if not self._timed:
                self._dispatcher.agenda.add(
                    write.arrival + patience, Call(self._time_out, patience)
                )
            while len(self._timed) > 1 and self._timed[0].state != OPEN:
                self._timed.popleft()
            self._timed.append(write)

    def _time_out(self, now: float, patience: float) -> None:
        """All writes have one timeout, so one timer, for the oldest, serves them all."""
        while self._timed:
            oldest: Write = self._timed[0]
            if oldest.state == OPEN and oldest.arrival + patience > now:
                timer = Call(self._time_out, patience)
                self._dispatcher.agenda.add(oldest.arrival + patience, timer)
                return
            if oldest.state == OPEN:
                self._answer(now, oldest, Outcome.TIMEOUT)
            self._timed.popleft()

    def oldest_parcel(self) -> Task | None:
        for write in self.unsettled:
            for parcel in write.parcels:
                if parcel.need:
                    return parcel
        return None


class _Block(Transfer):
    def __init__(self, writer: Writer, route: list[Link], write: Write, bit: int) -> None:
        super().__init__(writer._dispatcher.agenda, route, float(write.plan.written_bytes))
        self._writer: Final = writer
        self._write: Final = write
        self._bit: Final = bit

    def arrive(self, now: float) -> None:
        self._writer._dispatcher.under_way -= 1
        if self._write.awaited & self._bit:
            self._writer.queue(now, self._write, self._bit, 1)


class _Reply(Event):
    def __init__(self, write: Write, outcome: Outcome) -> None:
        self._write: Final = write
        self._outcome: Final = outcome

    def fire(self, now: float) -> None:
        self._write.done(now, self._write, self._outcome)

"""Reads: plans each one, gathers its answers, and ends it exactly once.

    submit -> dispatcher -> on_served -> courier -> links -> _count_answer
                            at the last answer: the front end's overhead -> courier -> the client

Whenever a read may have lost what it needs, `_review` keeps it, gives it another plan, or fails it
at once.
"""

from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from emulator.engine.courier import Courier, Moved, fetch_from_shelf
from emulator.engine.dispatcher import Dispatcher
from emulator.engine.events import Call, Event
from emulator.engine.links import Host, Link, Transfer
from emulator.engine.nodes import MOVING_BYTES, SERVING, Node, Worker
from emulator.engine.plans import Choose, Plan, Purpose, StoredObject
from emulator.engine.reads import Client, OpenReads, Read
from emulator.engine.tasks import ANSWERED, FAILED, OPEN, REPLANNED, Outcome, Owner, Rules

# The interpreter is slow to look up a member of an enum.
_CLIENT: Final = Purpose.CLIENT
_OK: Final = Outcome.OK


class Waste:
    """Jobs of measured reads that were cancelled, lost, refused, or answered too late."""

    def __init__(self) -> None:
        self.jobs: i64 = 0
        self.seconds = 0.0
        self.read_bytes = 0
        self.sent_bytes = 0

    def add(self, read: Read, seconds: float, answered: bool) -> None:
        if read.is_measured:
            self.jobs += 1
            self.seconds += seconds
            if answered:
                self.read_bytes += read.plan.read_bytes
                self.sent_bytes += read.plan.sent_bytes


class Reader(Owner):
    def __init__(
        self,
        dispatcher: Dispatcher,
        rules: Rules,
        choose: Choose,
        objects: dict[int, StoredObject],
        on_unused: Callable[[StoredObject], object],
        avoids_busy: bool,
    ) -> None:
        """`objects` has the present version of each, by its key."""
        self.courier: Courier | None = None
        self.open: Final = OpenReads(on_unused)
        #: Answers that the open reads still need.
        self.jobs: i64 = 0
        self.waste: Final = Waste()

        self._dispatcher: Final = dispatcher
        self._rules: Final = rules
        self._choose = choose
        self._objects: Final = objects
        self._avoids_busy: Final = avoids_busy
        last_host = dispatcher.nodes[-1].host
        #: Whether there are links or racks, so that it matters which way an answer goes.
        self._is_routing: Final = bool(last_host.to_front_end) or last_host.rack > 0
        self._timeout_is_set = rules.patience is None
        self._job_seconds = 0.0  # plus jobs * now, this is the integral of `jobs` over time

    def present(self, stored: StoredObject) -> StoredObject:
        """The last version that was acknowledged."""
        return self._objects.get(stored.key, stored)

    def new_read(
        self, now: float, stored: StoredObject, block: int | None, client: Client, purpose: Purpose
    ) -> Read:
        """A read of an object, or of one block, for `submit`."""
        dispatcher = self._dispatcher
        id = dispatcher.next_id
        dispatcher.next_id = id + 1
        is_healthy = not dispatcher.nodes_down and stored.good == stored.layout.everywhere
        if is_healthy and block is None and purpose is _CLIENT:
            return Read(id, self, now, stored, block, stored.usual, client, purpose)
        busy = (
            self._avoids_busy
            and block is not None
            and not dispatcher.has_free_worker(stored.layout.nodes[block])
        )
        plan = self._choose(stored.size, block, self.usable(stored), purpose, busy)
        read = Read(id, self, now, stored, block, plan or stored.usual, client, purpose)
        if plan is None:
            read.refuse()
        return read

    def submit(self, now: float, read: Read) -> None:
        """Its client is told of its end exactly once, and perhaps before this returns."""
        read.jobs_seen = self.jobs
        if read.state != OPEN:
            self._conclude(now, read, Outcome.UNAVAILABLE)
            return
        if self.open.count >= self._rules.queue_limit and read.purpose is _CLIENT:
            read.refuse()
            self._conclude(now, read, Outcome.REJECTED)
            return
        self.open.add(read, self.open.newest)
        self.jobs += read.need
        self._job_seconds -= float(read.need) * now
        self._dispatcher.policy_of(read).arrive(read)
        read.waited = read.shortfall > 0
        self._dispatcher.carry_out(now)
        if not self._timeout_is_set:
            self._time_out(now, None)

    def abort(self, now: float, read: Read, outcome: Outcome) -> None:
        """End a read without its bytes, unless it has ended already."""
        while read.successor is not None:
            read = read.successor
        if read.state == OPEN:
            self._withdraw(now, read, FAILED)
            self._conclude(now, read, outcome)

    # Answers

    def on_served(self, now: float, worker: Worker) -> None:
        read: Read = worker.task
        courier = self.courier
        if courier is None or read.state != OPEN or fetch_from_shelf(courier, worker.number, read):
            if self._is_routing or read.state != OPEN:
                self._send(now, worker, read)
                return
            # For the usual job, this does the work of `_send` and `_count_answer` without calling
            # them.
            started = worker.started
            self._dispatcher.finish(now, worker, read)
            self.jobs -= 1
            self._job_seconds += now
            if not read.need:
                self._complete(now, read, worker.number, started, now)
            return
        moved = courier.fetch(now, worker, read)
        if moved is Moved.PENDING:
            worker.state = MOVING_BYTES
        else:
            self.on_moved(now, worker, moved is Moved.DONE)

    def on_moved(self, now: float, worker: Worker, is_done: bool) -> None:
        read: Read = worker.task
        assert self.courier is not None
        worker.state = SERVING
        if is_done or read.state != OPEN:
            self._send(now, worker, read)
            return
        self.courier.on_bad_block(now, worker.number, read)
        self._dispatcher.reject(now, worker, read)
        self._dispatcher.carry_out(now)
        self._review(now, read)

    def on_dropped(self, now: float, worker: Worker) -> None:
        if worker.state == MOVING_BYTES and self.courier is not None:
            self.courier.abandon(worker)
        self.waste.add(worker.task, now - worker.started, False)

    def _send(self, now: float, worker: Worker, read: Read) -> None:
        """Send the answer that the node has ready."""
        if self._is_routing:
            host, destination = worker.node.host, read.destination
            route = host.to_front_end if destination is None else host.route_to(destination)
            if route:
                answer = _Answer(self, route, read, worker, now)
                read.in_flight += 1
                self._dispatcher.under_way += 1
                self._dispatcher.release(now, worker, read)
                answer.fire(now)
                return
            self._count_crossing(read, host)
        if read.state == OPEN:
            started = worker.started
            self._dispatcher.finish(now, worker, read)
            self._count_answer(now, read, worker.number, started, now)
        else:
            self.waste.add(read, now - worker.started, True)
            self._dispatcher.finish(now, worker, read)

    def on_answer_arrived(
        self, now: float, read: Read, node: Node, started: float, served: float
    ) -> None:
        read.in_flight -= 1
        self._dispatcher.under_way -= 1
        if read.state == OPEN:
            self._count_crossing(read, node.host)
            self._dispatcher.answer(now, read)
            self._count_answer(now, read, node.number, started, served)
        else:
            self.waste.add(read, served - started, True)

    def _count_crossing(self, read: Read, host: Host) -> None:
        if read.destination is not None and read.destination.rack != host.rack:
            read.bytes_across_racks += read.plan.sent_bytes

    def _count_answer(
        self, now: float, read: Read, node: i64, started: float, served: float
    ) -> None:
        self.jobs -= 1
        self._job_seconds += now
        if not read.need:
            self._complete(now, read, node, started, served)

    def _complete(self, now: float, read: Read, node: i64, started: float, served: float) -> None:
        read.last_node = node
        read.last_started = started
        read.last_served = served
        self.open.close(now, read, ANSWERED)
        if self.courier is None and not self._rules.overhead:
            read.client.on_end(now, read, _OK, None)
        else:
            self._conclude(now, read, _OK)

    def _conclude(self, now: float, read: Read, outcome: Outcome) -> None:
        if self._rules.overhead and read.purpose is _CLIENT:
            read.end = now + self._rules.overhead
            self._dispatcher.agenda.add(read.end, _Reply(self, read, outcome))
        else:
            self.reply(now, read, outcome)

    def reply(self, now: float, read: Read, outcome: Outcome) -> None:
        if self.courier is not None and outcome is _OK:
            self.courier.deliver(now, read)
        else:
            read.client.on_end(now, read, outcome, None)

    # Changes of plan

    def on_node_change(self, now: float, node: Node) -> None:
        self.review_all(now)

    def review_all(self, now: float) -> None:
        """Call this when nodes or blocks have come or gone."""
        for read in self.open.listed():
            self._review(now, read)

    def _review(self, now: float, read: Read) -> None:
        """Keep the read's plan if it can still be met; otherwise find another, or fail the read."""
        if read.state != OPEN:
            return
        eligible, usable = read.plan.places & _still_in_place(read), self.usable(read.stored)
        is_allowed = read.purpose is not _CLIENT or usable.bit_count() >= self._rules.min_up
        if is_allowed and self._yet_to_answer(read, eligible & usable) >= read.need:
            if eligible != read.eligible_places():
                self._dispatcher.policy_of(read).restrict(read, eligible)
                self._dispatcher.carry_out(now)
            return
        stored = self.present(read.stored)
        plan = self._choose(stored.size, read.block, self.usable(stored), read.purpose, False)
        if plan is None:
            self.abort(now, read, Outcome.UNAVAILABLE)
        else:
            self._replan(now, read, stored, plan)

    def _replan(self, now: float, read: Read, stored: StoredObject, plan: Plan) -> None:
        older = read.older
        self._withdraw(now, read, REPLANNED)
        new = read.replanned(stored, plan)
        self.open.add(new, older)
        self.jobs += new.need
        self._job_seconds -= float(new.need) * now
        self._dispatcher.policy_of(new).replace(new)
        self._dispatcher.carry_out(now)

    def _withdraw(self, now: float, read: Read, state: i64) -> None:
        self.open.close(now, read, state)
        read.unanswered = read.need
        read.cargo = None  # a policy's queue may hold on to the read for a while
        self.jobs -= read.need
        self._job_seconds += float(read.need) * now
        self._dispatcher.policy_of(read).withdraw(read)
        self._dispatcher.carry_out(now)

    def usable(self, stored: StoredObject) -> int:
        """A mask of the object's good blocks that are on nodes that are up."""
        return stored.good & self._dispatcher.up_in(stored.layout)

    def _yet_to_answer(self, read: Read, mask: int) -> i64:
        count, asked = read.in_flight, read.asked_places()
        for node in read.layout().nodes:
            if mask & 1 and (not asked & 1 or self._dispatcher.is_serving(node, read)):
                count += 1
            mask >>= 1
            asked >>= 1
        return count

    def _time_out(self, now: float, _: None) -> None:
        """All reads have one timeout, so one timer, for the oldest, serves them all."""
        patience = self._rules.patience
        assert patience is not None
        while (oldest := self._oldest_of_a_client()) is not None:
            if oldest.arrival + patience > now:
                self._dispatcher.agenda.add(oldest.arrival + patience, Call(self._time_out))
                break
            self.abort(now, oldest, Outcome.TIMEOUT)
        self._timeout_is_set = oldest is not None

    def _oldest_of_a_client(self) -> Read | None:
        read = self.open.oldest
        while read is not None and read.purpose is not _CLIENT:
            read = read.newer
        return read

    # What is going on

    def job_seconds(self, now: float) -> float:
        return self._job_seconds + float(self.jobs) * now

    def waiting(self) -> int:
        """The number of open reads that have a job yet to start."""
        count, read = 0, self.open.oldest
        while read is not None:
            count += read.shortfall > 0
            read = read.newer
        return count


def _still_in_place(read: Read) -> int:
    """A mask of the good blocks that no recovery has moved since the read was planned."""
    mask, layout = read.stored.good, read.stored.layout
    if layout is not read.layout():
        for place, node in enumerate(layout.nodes):
            if node != read.layout().nodes[place]:
                mask &= ~(1 << place)
    return mask


class _Answer(Transfer):
    def __init__(
        self, reader: Reader, route: list[Link], read: Read, worker: Worker, now: float
    ) -> None:
        super().__init__(reader._dispatcher.agenda, route, float(read.plan.sent_bytes))
        self._reader: Final = reader
        self._read: Final = read
        self._node: Final = worker.node
        self._started: Final = worker.started
        self._served: Final = now

    def arrive(self, now: float) -> None:
        self._reader.on_answer_arrived(now, self._read, self._node, self._started, self._served)


class _Reply(Event):
    def __init__(self, reader: Reader, read: Read, outcome: Outcome) -> None:
        self._reader: Final = reader
        self._read: Final = read
        self._outcome: Final = outcome

    def fire(self, now: float) -> None:
        self._reader.reply(now, self._read, self._outcome)

"""The front end: takes reads, asks the policy, times the jobs, and ends each read exactly once.

    submit -> policy -> _carry_out -> (service time) -> on_alarm -> courier -> _answer -> policy
                                                  at the last answer: courier -> the read's client

Every method that takes `now` runs as, or within, an event. Whenever a read may have lost what it
needs, `_review` keeps it, gives it another plan, or fails it at once.

An event is never taken off the agenda. When a job is cancelled, lost or slowed down, its alarm
still rings, and is ignored because the node has no job with that deadline.
"""

from typing import Final

from mypy_extensions import i64

from emulator.engine.courier import Courier, Fetch, fetch_from_shelf
from emulator.engine.events import Agenda, Event
from emulator.engine.nodes import DOWN, FETCHING, IDLE, SERVING, Foreman, Node, Outage
from emulator.engine.plans import Choose, Plan, Purpose, StoredObject
from emulator.engine.reads import (
    ANSWERED,
    FAILED,
    OPEN,
    REPLANNED,
    Client,
    OpenReads,
    Outcome,
    Read,
)
from schedulers.books import CANCELS, STARTS
from schedulers.policy import Policy, PolicyError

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


class Dispatcher(Foreman):
    def __init__(
        self,
        agenda: Agenda,
        nodes: list[Node],
        policy: Policy,
        choose: Choose,
        queue_limit: i64,
        timeout: float | None,
        avoids_busy: bool,
    ) -> None:
        self.agenda: Final = agenda
        self.nodes: Final = nodes
        self.nodes_up: i64 = len(nodes)
        self.courier: Courier | None = None
        self.open: Final = OpenReads()
        #: Answers that the open reads still need.
        self.jobs: i64 = 0
        self.waste: Final = Waste()

        self._policy: Final = policy
        self._books: Final = policy._node_books
        self._books.is_read_by_engine = True
        self._choose = choose
        self._queue_limit = queue_limit
        self._avoids_busy = avoids_busy
        self._timeout = timeout
        self._timeout_is_set = False
        self._next_id: i64 = 0
        self._policy_timers: i64 = 0
        self._job_seconds = 0.0  # plus jobs * now, this is the integral of `jobs` over time
        for node in nodes:
            node.foreman = self

    # Reads

    def new_read(
        self, now: float, stored: StoredObject, block: int | None, client: Client, purpose: Purpose
    ) -> Read:
        """A read of an object, or of one block, for `submit`."""
        self._next_id += 1
        plan: Plan | None = stored.usual
        is_healthy = self.nodes_up == len(self.nodes) and stored.good == stored.layout.everywhere
        if not (is_healthy and block is None and purpose is _CLIENT):
            busy = (
                self._avoids_busy
                and block is not None
                and self.nodes[stored.layout.nodes[block]].state != IDLE
            )
            plan = self._choose(stored.size, block, self.usable(stored), purpose, busy)
        read = Read(self._next_id - 1, now, stored, block, plan or stored.usual, client, purpose)
        if plan is None:
            read.refuse()
        return read

    def submit(self, now: float, read: Read) -> None:
        """Its client is told of its end exactly once, and perhaps before this returns."""
        read.jobs_seen = self.jobs
        if read.state != OPEN:
            read.client.on_end(now, read, Outcome.UNAVAILABLE, None)
            return
        if self.open.count >= self._queue_limit and read.purpose is _CLIENT:
            read.refuse()
            read.client.on_end(now, read, Outcome.REJECTED, None)
            return
        self.open.add(read, self.open.newest)
        self.jobs += read.need
        self._job_seconds -= float(read.need) * now
        self._policy.arrive(read)
        read.waited = read.shortfall > 0
        if self._books.decided:
            self._carry_out(now)
        if self._timeout is not None and not self._timeout_is_set:
            self.on_timeout(now)

    def abort(self, now: float, read: Read, outcome: Outcome) -> None:
        """End a read without its bytes, unless it has ended already."""
        while read.successor is not None:
            read = read.successor
        if read.state == OPEN:
            self._withdraw(now, read, FAILED)
            read.client.on_end(now, read, outcome, None)

    def _withdraw(self, now: float, read: Read, state: i64) -> None:
        self.open.close(now, read, state)
        read.unanswered = read.need
        read.cargo = None  # a policy's queue may hold on to the read for a while
        self.jobs -= read.need
        self._job_seconds += float(read.need) * now
        self._policy.withdraw(read)
        self._carry_out(now)

    def review_all(self, now: float) -> None:
        """Call this when nodes or blocks have come or gone."""
        for read in self.open.listed():
            self._review(now, read)

    def _review(self, now: float, read: Read) -> None:
        """Keep the read's plan if it can still be met; otherwise find another, or fail the read."""
        if read.state != OPEN:
            return
        eligible, usable = read.plan.places & read.stored.good, self.usable(read.stored)
        if self._yet_to_answer(read, eligible & usable) >= read.need:
            if eligible != read._eligible_mask:
                read._set_eligible(eligible)
                self._policy.retry(read)
        elif plan := self._choose(read.stored.size, read.block, usable, read.purpose, False):
            older = read.older
            self._withdraw(now, read, REPLANNED)
            new = read.replanned(plan)
            self.open.add(new, older)
            self.jobs += new.need
            self._job_seconds -= float(new.need) * now
            self._policy.retry(new)
        else:
            self.abort(now, read, Outcome.UNAVAILABLE)
        self._carry_out(now)

    def usable(self, stored: StoredObject) -> int:
        """A mask of the object's good blocks that are on nodes that are up."""
        mask, bit = stored.good, 1
        if self.nodes_up < len(self.nodes):
            for number in stored.layout.nodes:
                if not self.nodes[number].is_up:
                    mask &= ~bit
                bit <<= 1
        return mask

    def _yet_to_answer(self, read: Read, mask: int) -> i64:
        count: i64 = 0
        asked = read._asked_mask
        for number in read.stored.layout.nodes:
            if mask & 1 and (not asked & 1 or self.nodes[number].read is read):
                count += 1
            mask >>= 1
            asked >>= 1
        return count

    def on_timeout(self, now: float) -> None:
        """All reads have one timeout, so one timer, for the oldest, serves them all."""
        timeout = self._timeout
        assert timeout is not None
        while (oldest := self._oldest_of_a_client()) is not None:
            if oldest.arrival + timeout > now:
                self.agenda.add(oldest.arrival + timeout, _Timeout(self))
                break
            self.abort(now, oldest, Outcome.TIMEOUT)
        self._timeout_is_set = oldest is not None

    def _oldest_of_a_client(self) -> Read | None:
        read = self.open.oldest
        while read is not None and read.purpose is not _CLIENT:
            read = read.newer
        return read

    # Jobs

    def _carry_out(self, now: float) -> None:
        """Do what the policy has decided."""
        books = self._books
        place: i64 = 0
        while place < books.decided:
            decision = books.decisions[place]
            place += 1
            read: Read = decision.request
            if decision.kind == STARTS:
                node = self.nodes[decision.node]
                node.begin(now, read)
                self.agenda.add(node.deadline, node)
            elif decision.kind == CANCELS:
                self._drop_job(now, self.nodes[decision.node], False)
            else:
                self._policy_timers += 1
                self.agenda.add(now + decision.seconds, _PolicyTimer(self, read))
        books.decided = 0

    def on_alarm(self, now: float, node: Node) -> None:
        if node.state != SERVING or node.deadline != now or node.read is None:
            return
        read: Read = node.read
        courier = self.courier
        if courier is None or read.state != OPEN or fetch_from_shelf(courier, node.number, read):
            self._answer(now, node, read)
            return
        fetch = courier.fetch(now, node.number, read)
        if fetch is Fetch.PENDING:
            node.state = FETCHING
        else:
            self.on_fetched(now, node, fetch is Fetch.DONE)

    def on_fetched(self, now: float, node: Node, is_good: bool) -> None:
        read = node.read
        assert read is not None
        assert self.courier is not None
        node.state = SERVING
        if is_good or read.state != OPEN:
            self._answer(now, node, read)
            return
        self._drop_job(now, node, False)
        self.courier.on_bad_block(now, node.number, read)
        self._policy.reject(node.number)
        self._carry_out(now)
        self._review(now, read)

    def _answer(self, now: float, node: Node, read: Read) -> None:
        node.answers += 1
        if read.state != OPEN:
            self._drop_job(now, node, True)
            self._policy.finish(node.number)
            self._carry_out(now)
            return
        node.state = IDLE
        node.read = None
        node.busy_seconds += now - node.started
        self.jobs -= 1
        self._job_seconds += now
        self._policy.finish(node.number)
        if self._books.decided:
            self._carry_out(now)
        if read.need:
            return
        self.open.close(now, read, ANSWERED)
        if self.courier is None:
            read.client.on_end(now, read, _OK, None)
        else:
            self.courier.deliver(now, read)

    def _drop_job(self, now: float, node: Node, answered: bool) -> None:
        """End the node's job, if it has one, to no use. The caller tells the policy."""
        read = node.read
        if read is None:
            return
        if node.state == FETCHING and self.courier is not None:
            self.courier.abandon(node.number, read)
        node.state = IDLE
        node.read = None
        node.busy_seconds += now - node.started
        if read.is_measured:
            self.waste.jobs += 1
            self.waste.seconds += now - node.started
            if answered:
                self.waste.read_bytes += read.plan.read_bytes
                self.waste.sent_bytes += read.plan.sent_bytes

    def on_policy_timer(self, now: float, read: Read) -> None:
        self._policy_timers -= 1
        self._policy.expire(read)
        self._carry_out(now)

    # Faults

    def take_down(self, now: float, node: Node, reason: Outage) -> None:
        node.outages.add(reason)
        if node.is_up:
            self._drop_job(now, node, False)
            node.state = DOWN
            self.nodes_up -= 1
            self._policy.fail(node.number)
            self._carry_out(now)
            self.review_all(now)

    def bring_up(self, now: float, node: Node, reason: Outage) -> None:
        """This reason for the node to be down is gone. There may be another."""
        node.outages.discard(reason)
        if not (node.is_up or node.outages):
            node.state = IDLE
            self.nodes_up += 1
            self._policy.recover(node.number)
            self._carry_out(now)
            self.review_all(now)

    def slow_down(self, now: float, node: Node, factor: float) -> None:
        """The factor also applies to what is left of the present job."""
        if node.state == SERVING and node.deadline > now and factor != node.slowdown:
            node.deadline = now + (node.deadline - now) * factor / node.slowdown
            self.agenda.add(node.deadline, node)
        node.slowdown = factor
        if node.plan is not None:
            node.adopt(node.plan)

    # What is going on

    def job_seconds(self, now: float) -> float:
        return self._job_seconds + float(self.jobs) * now

    def waiting(self) -> int:
        """Open reads with a job yet to start. Only those in service need a look."""
        in_service = {node.read for node in self.nodes if node.read is not None}
        started = [read for read in in_service if read.need > 0 and read.shortfall <= 0]
        return self.open.count - len(started)

    def check_progress(self) -> None:
        """Raise if reads are open and nothing is under way that could end them."""
        oldest = self.open.oldest
        if oldest is None or self._policy_timers:
            return
        if all(node.read is None for node in self.nodes):
            raise PolicyError(
                f"{type(self._policy).__name__} stranded request {oldest.id}: "
                "it waits while every node is idle"
            )


class _PolicyTimer(Event):
    def __init__(self, dispatcher: Dispatcher, read: Read) -> None:
        self._dispatcher: Final = dispatcher
        self._read = read

    def fire(self, now: float) -> None:
        self._dispatcher.on_policy_timer(now, self._read)


class _Timeout(Event):
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher: Final = dispatcher

    def fire(self, now: float) -> None:
        self._dispatcher.on_timeout(now)

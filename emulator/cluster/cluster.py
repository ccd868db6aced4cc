"""The front end: takes reads, asks the policy, times the jobs, and ends each read exactly once.

    submit -> policy -> carry_out -> (service time) -> _fetch -> _on_bytes -> _on_answer -> policy
                                                       at the last answer: assemble -> read.done

Every method that takes `now` runs as, or within, an event of the clock. Whenever a read may have
lost what it needs, `review` keeps it, gives it another plan, or fails it at once.
"""

import asyncio
import itertools
import math
import random
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappush

from codes import BytesLike
from emulator.cluster import service
from emulator.cluster.blocks import INLINE_BYTES, Answer, Transport, assemble, next_part
from emulator.cluster.clock import Clock
from emulator.cluster.node import Node
from emulator.cluster.objects import Catalog, StoredObject
from emulator.cluster.reads import Done, Outcome, Planner, Purpose, Read
from emulator.cluster.streams import Use, draws, stream
from emulator.config.schema import Config
from schedulers import CANCEL, START, PolicyError

_CLIENT, _OK = Purpose.CLIENT, Outcome.OK


@dataclass
class Waste:
    """Jobs of measured reads that were cancelled, lost, refused, or answered too late."""

    jobs: int = 0
    seconds: float = 0.0
    read_bytes: int = 0
    sent_bytes: int = 0


class Cluster:
    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.clock = config, clock
        #: With none, the cluster keeps time only, and moves no bytes.
        self.transport: Transport | None = None
        self.code = config.code.build()
        #: The fewest blocks from which an object can be read.
        self.blocks_needed = self.code.fewest_blocks()
        self.catalog = Catalog(self.code.n, config.node_count)
        self.planner = Planner(config)
        self.nodes = [
            Node(
                i,
                speed,
                draws(service.sampler(speed.service, stream(config.seed, Use.SERVICE, i))).__next__,
            )
            for i, speed in enumerate(service.speeds(config))
        ]
        policy_seed = int(stream(config.seed, Use.POLICY).integers(2**63))
        self.policy = config.scheduler.build(config.node_count, random.Random(policy_seed))
        #: The open reads by id, oldest first.
        self.reads: OrderedDict[int, Read] = OrderedDict()
        #: Answers that the open reads still need.
        self.jobs = 0
        self.waste = Waste()
        #: Told of each block that a read finds missing or damaged.
        self.on_bad_block: Callable[[float, StoredObject, int], None] = lambda *_: None

        #: The event at the end of a job's service time.
        self.on_deadline = self._fetch if config.run.payload else self._on_answer

        self._effects = self.policy.effects
        self._ids = itertools.count()
        self._job_seconds = 0.0  # plus jobs * now, this is the integral of `jobs` over time
        self._policy_timers = 0
        self._timeout = config.workload.timeout
        self._timeout_is_set = False
        self._queue_limit = config.scheduler.queue_limit
        self._avoids_busy = config.degraded.when == "busy"
        self._n, self._node_count = self.code.n, config.node_count

    def job_seconds(self, now: float) -> float:
        return self._job_seconds + self.jobs * now

    def waiting(self) -> int:
        """Open reads with a job yet to start. Only those in service need a look."""
        in_service = {node.read for node in self.nodes if node.read}
        return len(self.reads) - sum(read.need > 0 and read.shortfall <= 0 for read in in_service)

    def submit(
        self,
        now: float,
        stored: StoredObject,
        block: int | None,
        done: Done,
        index: int = -1,
        purpose: Purpose = _CLIENT,
    ) -> int:
        """Start a read of an object, or of one block, and return its id. `done` is called once."""
        policy, id = self.policy, next(self._ids)
        plan, eligible, refusal = self.planner.usual(stored.size), stored.good, None
        healthy = len(policy.up) == self._node_count and len(eligible) == self._n
        if block is not None or purpose or not healthy:
            busy = (
                self._avoids_busy and block is not None and stored.nodes[block] not in policy.idle
            )
            if choice := self.planner.choose(stored, block, policy.up, purpose, busy):
                plan, eligible = choice
            else:
                refusal = Outcome.UNAVAILABLE
        if len(self.reads) >= self._queue_limit and not purpose:
            refusal = refusal or Outcome.REJECTED
        read = Read(id, now, stored, block, plan, eligible, index, done, purpose)
        read.jobs_seen = self.jobs
        if refusal:
            done(now, read, refusal, None)
            return id
        self.reads[id] = read
        self.jobs += plan.jobs
        self._job_seconds -= plan.jobs * now
        policy.arrive(read)
        read.waited = read.shortfall > 0
        if self._effects:
            self.carry_out(now)
        if self._timeout and not self._timeout_is_set:
            self._time_out(now, self._timeout)
        return id

    def carry_out(self, now: float) -> None:
        """Do what the policy has decided."""
        clock = self.clock
        read: Read
        for kind, target, read in self._effects:  # type: ignore[assignment]
            if kind is START:
                node = self.nodes[target]
                if read.plan is not node.plan:
                    node.adopt(read.plan)
                node.read, node.started = read, now
                node.deadline = deadline = now + node.draw() * node.mean_seconds
                heappush(clock.heap, (deadline, next(clock.order), self.on_deadline, node))
            elif kind is CANCEL:
                self.drop_job(now, self.nodes[target])
            else:
                self._policy_timers += 1
                clock.at(now + target, self._on_policy_timer, read)
        self._effects.clear()

    def _fetch(self, now: float, node: Node) -> None:
        read = node.read
        if read is None or not read.need or node.deadline != now:
            self._on_answer(now, node)
            return
        assert self.transport is not None
        part = node.part = next_part(read, node.number)
        data = self.transport.fetch(now, node, read, part, self._on_bytes)
        if data is False:
            node.deadline = math.nan
        else:
            self._on_bytes(now, node, data)

    def _on_bytes(self, now: float, node: Node, data: Answer) -> None:
        read, part = node.read, node.part
        assert read is not None
        assert part is not None
        if data is None and read.need:
            self.drop_job(now, node)
            self.on_bad_block(now, read.stored, node.number)
            self.policy.reject(node.number)
            self.carry_out(now)
            self.review(now, read)
            return
        if data is not None and read.need:
            read.answers[part.block if part.piece is None else part.piece] = data
        node.deadline, node.part = now, None
        self._on_answer(now, node)

    def _on_answer(self, now: float, node: Node) -> None:
        read = node.read
        if node.deadline != now or read is None:
            return  # the job was cancelled, lost or slowed down
        if not read.need:
            self.drop_job(now, node, answered=True)
            self.policy.finish(node.number)
            self.carry_out(now)
            return
        node.read = None
        node.busy_seconds += now - node.started
        node.answers += 1
        self.jobs -= 1
        self._job_seconds += now
        self.policy.finish(node.number)
        if self._effects:
            self.carry_out(now)
        if read.need:
            return
        del self.reads[read.id]
        if not self.transport:
            read.done(now, read, _OK, None)
        elif self.clock.real and read.stored.size > INLINE_BYTES:
            work = asyncio.get_running_loop().run_in_executor(None, assemble, self.code, read)
            work.add_done_callback(
                lambda _: self.clock.inject(lambda now, _: self._deliver(now, read, *work.result()))
            )
        else:
            self._deliver(now, read, *assemble(self.code, read))

    @staticmethod
    def _deliver(now: float, read: Read, data: BytesLike, right: bool) -> None:
        read.done(now, read, _OK if right else Outcome.CORRUPT, data)
        read.answers.clear()  # a policy's queue may hold on to the read for a while

    def drop_job(self, now: float, node: Node, answered: bool = False) -> None:
        """End the node's job, if it has one, to no use. The caller tells the policy."""
        read = node.read
        if read is None:
            return
        if node.part and self.transport:
            self.transport.abandon(node.number)
            if node.part.piece is not None and read.unfetched is not None:
                read.unfetched.append(node.part.piece)
        node.read, node.part, node.deadline = None, None, math.nan
        seconds = now - node.started
        read_bytes, sent_bytes = (
            (read.plan.read_bytes, read.plan.sent_bytes) if answered else (0, 0)
        )
        node.busy_seconds += seconds
        node.answers += answered
        if read.index >= 0:
            self.waste.jobs += 1
            self.waste.seconds += seconds
            self.waste.read_bytes += read_bytes
            self.waste.sent_bytes += sent_bytes

    def review(self, now: float, read: Read) -> None:
        """Keep the read's plan if it can still be met; otherwise find another, or fail the read."""
        if not read.need:
            return
        policy, stored = self.policy, read.stored
        eligible = self.planner.eligible(read.plan.method, stored, read.block)
        unanswered = sum(
            node not in read.asked or policy.running[node] is read for node in eligible & policy.up
        )
        if unanswered >= read.need:
            if eligible != read.eligible:
                read.eligible = eligible
                policy.retry(read)
        elif choice := self.planner.choose(stored, read.block, policy.up, read.purpose):
            self._withdraw(now, read)
            new = Read(
                read.id,
                read.arrival,
                stored,
                read.block,
                *choice,
                read.index,
                read.done,
                read.purpose,
            )
            new.earlier_bytes, new.waited, new.jobs_seen = (
                read.earlier_bytes,
                read.waited,
                read.jobs_seen,
            )
            self.reads[read.id] = new
            self.jobs += new.need
            self._job_seconds -= new.need * now
            policy.retry(new)
        else:
            self.abort(now, read.id, Outcome.UNAVAILABLE)
        self.carry_out(now)

    def abort(self, now: float, id: int, outcome: Outcome) -> None:
        """End a read without its bytes, unless it has ended already."""
        if read := self.reads.pop(id, None):
            self._withdraw(now, read)
            read.done(now, read, outcome, None)

    def _withdraw(self, now: float, read: Read) -> None:
        read.earlier_bytes = read.plan.plus(read.earlier_bytes, read.plan.jobs - read.need)
        read.answers.clear()
        self.jobs -= read.need
        self._job_seconds += read.need * now
        self.policy.withdraw(read)
        self.carry_out(now)

    def _time_out(self, now: float, timeout: float) -> None:
        """All reads have one timeout, so one timer, for the oldest, serves them all."""
        while oldest := next((read for read in self.reads.values() if not read.purpose), None):
            if oldest.arrival + timeout > now:
                self.clock.at(oldest.arrival + timeout, self._time_out, timeout)
                break
            self.abort(now, oldest.id, Outcome.TIMEOUT)
        self._timeout_is_set = oldest is not None

    def _on_policy_timer(self, now: float, read: Read) -> None:
        self._policy_timers -= 1
        self.policy.expire(read)
        self.carry_out(now)

    def check_progress(self) -> None:
        """Raise if reads are open and nothing is under way that could end them."""
        if self.reads and not self._policy_timers and not any(node.read for node in self.nodes):
            raise PolicyError(
                f"{type(self.policy).__name__} stranded request {next(iter(self.reads))}: "
                "it waits while every node is idle"
            )

"""One node, as the front end sees it."""

from collections.abc import Callable, Iterator
from enum import Enum
from typing import Final

from mypy_extensions import i64

from emulator.engine.events import Event
from emulator.engine.plans import Plan
from emulator.engine.reads import Read

# A node's states. The dispatcher makes every move:
#     IDLE -> SERVING -> (FETCHING) -> IDLE; any of them -> DOWN -> IDLE
IDLE: Final = 0
SERVING: Final = 1  # until the job's deadline
FETCHING: Final = 2  # the modelled time is over, and the bytes are on their way
DOWN: Final = 3


class Outage(Enum):
    """Why a node is down. It comes back when every reason is gone."""

    FAILED = "failed"  # on purpose
    UNREACHABLE = "unreachable"  # its process does not answer


class Speed:
    """A job's mean time, which follows its size."""

    def __init__(self, per_job: float, per_block: float, per_byte: float) -> None:
        self.seconds_per_job = per_job
        self.seconds_per_block = per_block
        self.seconds_per_byte = per_byte

    def mean_seconds(self, plan: Plan) -> float:
        by_size = (
            self.seconds_per_block * plan.cost_blocks + self.seconds_per_byte * plan.cost_bytes
        )
        return self.seconds_per_job + by_size


class Foreman:
    """Is told when a node's alarm rings."""

    def on_alarm(self, now: float, node: "Node") -> None:
        raise NotImplementedError


#: For a node's number: its next draws of the service time, with mean 1, and how many they are.
Refill = Callable[[int], tuple[Iterator[float], int]]


class Node(Event):
    """It is its own alarm: the dispatcher puts it on the agenda for each deadline."""

    def __init__(self, number: i64, speed: Speed, refill: Refill) -> None:
        # What every job needs comes first, so that it shares lines of the cache.
        self.foreman = Foreman()
        self.number: Final = number
        self.state: i64 = IDLE
        #: The present job.
        self.read: Read | None = None
        self.started = 0.0
        self.deadline = 0.0
        #: Of the last plan that the node worked for: its mean time for a job, and its answers.
        self.plan_key: i64 = 0
        self.mean_seconds = 0.0
        self.answers: i64 = 0
        self.busy_seconds = 0.0
        self._draws: Iterator[float] = iter(())
        self._draws_left: i64 = 0

        self.plan: Plan | None = None
        self.speed = speed
        self._refill = refill
        self.slowdown = 1.0
        self.outages: set[Outage] = set()
        #: The bytes moved under earlier plans.
        self._read_before = 0
        self._sent_before = 0

    def fire(self, now: float) -> None:
        self.foreman.on_alarm(now, self)

    def begin(self, now: float, read: Read) -> None:
        if read.plan.key != self.plan_key:
            self.adopt(read.plan)
        if not self._draws_left:
            self._draws, self._draws_left = self._refill(self.number)
        self._draws_left -= 1
        for draw in self._draws:  # one turn: mypyc compiles a loop, but not `next`
            self.deadline = now + draw * self.mean_seconds
            break
        self.state = SERVING
        self.read = read
        self.started = now

    @property
    def is_up(self) -> bool:
        return self.state != DOWN

    @property
    def read_bytes(self) -> int:
        return self._read_before + (int(self.answers) * self.plan.read_bytes if self.plan else 0)

    @property
    def sent_bytes(self) -> int:
        return self._sent_before + (int(self.answers) * self.plan.sent_bytes if self.plan else 0)

    def adopt(self, plan: Plan) -> None:
        self._read_before = self.read_bytes
        self._sent_before = self.sent_bytes
        self.answers = 0
        self.plan = plan
        self.plan_key = plan.key
        self.mean_seconds = self.speed.mean_seconds(plan) * self.slowdown

    def busy_until(self, now: float) -> float:
        """Seconds of work so far, the present job included."""
        return self.busy_seconds + (0.0 if self.read is None else max(now - self.started, 0.0))

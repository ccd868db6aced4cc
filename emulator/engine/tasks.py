"""What the dispatcher finds nodes for: a read, or some blocks of a write."""

from enum import IntEnum
from typing import TYPE_CHECKING, Final

from mypy_extensions import i64

from emulator.engine.plans import Plan
from schedulers.port import Ticket
from schedulers.request import Layout

if TYPE_CHECKING:
    from emulator.engine.nodes import Node, Worker

# These are a task's states. It leaves OPEN once, and never returns to it.
OPEN: Final = 0
ANSWERED: Final = 1
FAILED: Final = 2
REPLANNED: Final = 3  # its successor has taken its place


class Outcome(IntEnum):
    OK = 0
    CORRUPT = 1  # completed, with the wrong bytes
    UNAVAILABLE = 2  # too few good blocks, or for a write too few nodes, are up
    TIMEOUT = 3
    REJECTED = 4  # the queue was full
    CANCELLED = 5  # the client left


class Owner:
    """Submits tasks, and is told what becomes of their jobs."""

    def on_served(self, now: float, worker: "Worker") -> None:
        """The job's service time is over. The owner ends it, now or later."""
        raise NotImplementedError

    def on_moved(self, now: float, worker: "Worker", is_done: bool) -> None:
        """The courier has moved the job's bytes, or has failed to."""
        raise NotImplementedError

    def on_dropped(self, now: float, worker: "Worker") -> None:
        """The worker's job is about to end with no answer: it was cancelled, lost or refused."""
        raise NotImplementedError

    def on_node_change(self, now: float, node: "Node") -> None:
        """The node has gone down or come back."""
        raise NotImplementedError


class Task(Ticket):
    #: If this is true, the task is served only when no client's job is waiting.
    gives_way: bool = False

    def __init__(self, id: i64, owner: Owner, plan: Plan, layout: Layout, eligible: int) -> None:
        super().__init__(id, plan.jobs, layout, eligible)
        self.state: i64 = OPEN
        self.owner: Final = owner
        self.plan: Final = plan


class Rules:
    """What holds for every client's request."""

    def __init__(
        self, queue_limit: i64, timeout: float | None, overhead: float, min_up: i64
    ) -> None:
        self.queue_limit: Final = queue_limit
        #: This time is added to a request's latency at the end, outside every queue.
        self.overhead: Final = overhead
        #: How long a request may take before it times out, not counting the overhead.
        self.patience: Final = None if timeout is None else timeout - overhead
        #: An object with fewer good blocks up is unavailable, even if they would decode.
        self.min_up: Final = min_up

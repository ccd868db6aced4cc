"""One node, as the front end sees it."""

import math
from collections.abc import Callable

from emulator.cluster.reads import Part, Plan, Read
from emulator.cluster.service import Speed


class Node:
    def __init__(self, number: int, speed: Speed, draw: Callable[[], float]) -> None:
        self.number, self.speed, self.draw = number, speed, draw
        #: Taken down on purpose, and found not to answer. It is up when it is neither.
        self.failed = self.unreachable = False
        self.slowdown = 1.0
        #: Goes up each time that the node loses its blocks.
        self.generation = 0

        self.read: Read | None = None
        self.part: Part | None = None
        self.started = 0.0
        #: When the job's service ends; NaN while its bytes are being fetched.
        self.deadline = math.nan
        #: The last plan that the node worked for, and its mean time a job under that plan.
        self.plan: Plan | None = None
        self.mean_seconds = 0.0

        self.busy_seconds = 0.0
        #: Answers under `plan`, and the bytes (read, sent) under the plans before it.
        self.answers = 0
        self._earlier_bytes = (0, 0)

    def adopt(self, plan: Plan) -> None:
        self._earlier_bytes, self.answers = self.bytes_moved(), 0
        self.plan, self.mean_seconds = plan, self.speed.mean_seconds(plan) * self.slowdown

    def bytes_moved(self) -> tuple[int, int]:
        """(read, sent) so far."""
        return self.plan.plus(self._earlier_bytes, self.answers) if self.plan else (0, 0)

    @property
    def up(self) -> bool:
        return not (self.failed or self.unreachable)

    def busy_until(self, now: float) -> float:
        """Seconds of work so far, the present job included."""
        return self.busy_seconds + (max(now - self.started, 0) if self.read else 0)

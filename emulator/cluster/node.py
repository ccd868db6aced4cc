"""One node, as the front end sees it."""

import math
from collections.abc import Callable

from emulator.cluster.blocks import Part
from emulator.cluster.reads import Plan, Read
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
        #: When the job's service ends; NaN with no job, or once it is over and the bytes are due.
        self.deadline = math.nan
        #: The last plan that the node worked for, and its mean time a job under that plan.
        self.plan: Plan | None = None
        self.mean_seconds = 0.0

        self.busy_seconds = 0.0
        self.read_bytes = self.sent_bytes = 0

    @property
    def up(self) -> bool:
        return not (self.failed or self.unreachable)

    def busy_until(self, now: float) -> float:
        """Seconds of work so far, the present job included."""
        return self.busy_seconds + (max(now - self.started, 0) if self.read else 0)

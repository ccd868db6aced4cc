"""Some steps for each stripe of an operation, with a window of stripes in flight.

Each place in the window is a strand, which takes the next stripe whenever it has finished one. So
the memory that an operation needs does not depend on how many stripes it has.
"""

from typing import Final

from mypy_extensions import i64

from emulator.engine.operations import OPEN, Operation
from emulator.engine.strands import Round, Step, Strand
from emulator.engine.tasks import Task


class _Progress:
    def __init__(self, first: i64) -> None:
        self.next: i64 = first
        self.first_whole = 0.0
        self.strands: Final[list[Strand]] = []


def _unfinished(operation: Operation) -> i64:
    return operation.stop - operation.stripe - operation.stripes_whole


class _Rest(Step):
    """The end of a stripe. Its strand stays here for as long as no other stripe may start."""

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        progress: _Progress = operation.work
        if strand.stripe == operation.stripe:
            progress.first_whole = now
        operation.stripes_whole += 1
        if _unfinished(operation):
            self.review(now, operation, strand)
        else:
            operation.take_path_of(strand)
            operation.streaming_seconds = now - progress.first_whole
            operation.advance(now, operation)

    def review(self, now: float, operation: Operation, strand: Strand) -> None:
        progress: _Progress = operation.work
        if progress.next < operation.stop and progress.next < operation.allowed:
            strand.stripe = progress.next
            progress.next += 1
            strand.position = 0
            strand.step = strand.steps[0]
            strand.step.start(now, operation, strand)


class Repeat(Step):
    """It belongs among an operation's own steps, and not within another `Repeat`. At least one of
    its steps must wait for a later event."""

    def __init__(self, steps: tuple[Step, ...], stripe_bytes: int, window: i64) -> None:
        self._rest: Final = _Rest()
        self._steps: Final[tuple[Step, ...]] = (*steps, self._rest)
        self._stripe_bytes: Final = stripe_bytes
        self._window: Final = window

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        operation.work = progress = _Progress(operation.stripe)
        for _ in range(min(self._window, _unfinished(operation))):
            each = Strand(self._steps, self._rest)
            each.take_path_of(operation)
            progress.strands.append(each)
        self.review(now, operation, strand)

    def review(self, now: float, operation: Operation, strand: Strand) -> None:
        progress: _Progress = operation.work
        for each in progress.strands:
            if operation.state == OPEN and _unfinished(operation):
                each.step.review(now, operation, each)

    def on_node_leaving(self, now: float, strand: Strand, node: i64) -> None:
        progress: _Progress = strand.work
        for each in progress.strands:
            each.step.on_node_leaving(now, each, node)

    def abandon(self, now: float, operation: Operation, strand: Strand) -> None:
        progress: _Progress = operation.work
        for each in progress.strands:
            each.step.abandon(now, operation, each)
            each.work = each.cargo = None

    def turn_away(self, operation: Operation) -> bool:
        return self._steps[0].turn_away(operation)

    def tasks(self, strand: Strand) -> list[Task]:
        progress: _Progress = strand.work
        return [task for each in progress.strands for task in each.step.tasks(each)]

    def rounds(self, size: int) -> list[Round]:
        whole, rest = divmod(size, self._stripe_bytes)
        return [
            Round(each.step, each.size, first, count)
            for length, first, count in [(self._stripe_bytes, 0, whole), (rest, whole, 1)]
            if length and count
            for step in self._steps
            for each in step.rounds(length)
        ]

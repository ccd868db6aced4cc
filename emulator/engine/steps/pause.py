"""The step in which nothing happens for a fixed time."""

from typing import Final

from emulator.engine.events import Call
from emulator.engine.operations import Operation
from emulator.engine.strands import Step, Strand


class Pause(Step):
    def __init__(self, seconds: float) -> None:
        self._seconds: Final = seconds

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        operation.traffic.dispatcher.agenda.add(
            now + self._seconds, Call(operation.advance, strand)
        )

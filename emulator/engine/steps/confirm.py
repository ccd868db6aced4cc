"""The step at which a cluster's own bookkeeping has its say."""

from emulator.engine.operations import Operation, Outcome
from emulator.engine.strands import Step, Strand


class Confirm(Step):
    """It asks the overseer of the operation's class, and fails the operation if that objects."""

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        overseer = operation.traffic.overseer
        if overseer is None or overseer.approves(now, operation, strand):
            operation.advance(now, strand)
        else:
            operation.fail(now, Outcome.UNAVAILABLE)

"""The steps that write a stripe's blocks."""

from collections.abc import Callable
from typing import Final

from emulator.engine.courier import Moved
from emulator.engine.operations import Operation, Outcome
from emulator.engine.plans import Demand, Plan
from emulator.engine.strands import Round, Step, Strand
from emulator.engine.uploads import Quorum, Sending, Upload
from schedulers.request import Layout


class Scatter(Step):
    """Send the blocks to every holder that is up, and wait for as many as the quorum says. The
    operation's cargo has the blocks of each stripe, if there are any bytes."""

    def __init__(self, plan_for: Callable[[int], Plan], quorum: Quorum) -> None:
        self._plan_for = plan_for
        self._quorum: Final = quorum

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        extent, upload = operation.stored.extent_of(strand.stripe), operation.trailer
        if not isinstance(upload, Upload) or upload.extent is not extent:
            upload = Upload(operation, extent.layout, extent, self._quorum)
        blocks = None if operation.cargo is None else operation.cargo[strand.stripe]
        upload.send(now, strand, self.plan(operation, strand), blocks)

    def abandon(self, now: float, operation: Operation, strand: Strand) -> None:
        sending: Sending = strand.work
        sending.upload.abandon(now)

    def turn_away(self, operation: Operation) -> bool:
        holders = operation.traffic.dispatcher.up_in(operation.stored.layout)
        return self._quorum.is_met(operation.stored.recipe.usual.size, holders)

    def rounds(self, size: int) -> list[Round]:
        return [Round(self, size)]

    def demand(self, size: int, block: int | None, up: int) -> Demand | None:
        is_met = self._quorum.is_met(size, up)
        return Demand(self._plan_for(size), up.bit_count(), up) if is_met else None

    def plan(self, operation: Operation, strand: Strand) -> Plan:
        return self._plan_for(operation.stored.recipe.plan_for(strand.stripe).size)


class ScatterToTarget(Scatter):
    """Write the strand's cargo, a block that the operation's target has rebuilt, as a job there."""

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        assert operation.target is not None
        upload = Upload(operation, Layout([operation.target.number]), None, self._quorum)
        blocks = None if strand.cargo is None else [strand.cargo]
        upload.send(now, strand, self.plan(operation, strand), blocks)


class Deposit(Step):
    """Write the same block in no modelled time."""

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        assert operation.target is not None
        courier, moved = operation.traffic.dispatcher.courier, Moved.DONE
        waiter = _Depositing(operation, strand)
        if courier is not None:
            number = operation.stored.number + int(strand.stripe)
            moved = courier.store(now, operation.target.number, number, strand.cargo, waiter)
        if moved is not Moved.PENDING:
            waiter.on_moved(now, moved is Moved.DONE)


class _Depositing:
    def __init__(self, operation: Operation, strand: Strand) -> None:
        self._operation: Final = operation
        self._strand: Final = strand

    def on_moved(self, now: float, is_done: bool) -> None:
        if is_done:
            self._operation.advance(now, self._strand)
        else:
            self._operation.fail(now, Outcome.UNAVAILABLE)

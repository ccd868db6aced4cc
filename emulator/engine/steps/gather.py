"""The paper's read: any `need` of these nodes, as the policy sees fit.

Whenever it may have lost what it needs, `review` keeps its plan, gives it another, or fails the
operation at once. It leaves its task in the strand's cargo, if that has gathered any bytes.
"""

from typing import Final

from mypy_extensions import i64

from emulator.engine.fetches import Fetch
from emulator.engine.nodes import Worker
from emulator.engine.objects import Extent
from emulator.engine.operations import Operation, Outcome
from emulator.engine.plans import Choose, Demand, Plan, Purpose
from emulator.engine.strands import Round, Step, Strand
from emulator.engine.tasks import Task


class Gather(Step):
    def __init__(self, choose: Choose, purpose: Purpose, min_up: int, avoids_busy: bool) -> None:
        """With fewer than `min_up` good blocks up, a stripe is unavailable even if they would
        decode. With `avoids_busy`, a block is not read from its own node while that is busy."""
        self._choose = choose
        self._purpose: Final = purpose
        self._is_for_a_client: Final = purpose is Purpose.CLIENT
        self._min_up: Final = min_up
        self._avoids_busy: Final = avoids_busy

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        dispatcher, extent = operation.traffic.dispatcher, operation.stored.extent_of(strand.stripe)
        id = dispatcher.new_id()
        is_healthy = not dispatcher.nodes_down and extent.good == extent.layout.everywhere
        if is_healthy and operation.block is None and self._is_for_a_client:
            plan = operation.stored.recipe.plan_for(strand.stripe)
            _open(now, id, plan, operation, strand, extent, False)
        elif (chosen := self._plan(operation, strand, extent, self._avoids_busy)) is not None:
            _open(now, id, chosen, operation, strand, extent, False)
        else:
            self.plan_again(now, id, operation, strand, None)

    def review(self, now: float, operation: Operation, strand: Strand) -> None:
        task: _Gathering = strand.work
        dispatcher = task.dispatcher
        eligible, usable = task.plan.places & task.good_in_place(), dispatcher.usable(task.extent)
        if usable.bit_count() < self._min_up or task.yet_to_answer(eligible & usable) < task.need:
            self.plan_again(now, task.id, operation, strand, task)
        elif eligible != task.eligible_places():
            dispatcher.policy_of(task).restrict(task, eligible)
            dispatcher.carry_out(now)

    def abandon(self, now: float, operation: Operation, strand: Strand) -> None:
        task: _Gathering | None = strand.work
        if task is not None:
            task.withdraw(now)

    def turn_away(self, operation: Operation) -> bool:
        operation.traffic.dispatcher.new_id()  # so that a policy can count the arrivals by them
        extent = operation.stored.extent_of(operation.stripe)
        plan = self._plan(operation, operation, extent, self._avoids_busy)
        if plan is not None:
            operation.note_plan(plan)
        return plan is not None

    def tasks(self, strand: Strand) -> list[Task]:
        return [strand.work]

    def rounds(self, size: int) -> list[Round]:
        return [Round(self, size)]

    def demand(self, size: int, block: int | None, up: int) -> Demand | None:
        plan = self._choose(size, block, up, self._purpose, False)
        return None if plan is None else Demand(plan, int(plan.jobs), plan.places & up)

    def _plan(
        self, operation: Operation, strand: Strand, extent: Extent, avoids_busy: bool
    ) -> Plan | None:
        dispatcher, block = operation.traffic.dispatcher, operation.block
        is_busy = (
            avoids_busy
            and block is not None
            and not dispatcher.policy.has_free_worker(extent.layout.nodes[block])
        )
        size = operation.stored.recipe.plan_for(strand.stripe).size
        return self._choose(size, block, dispatcher.usable(extent), self._purpose, is_busy)

    def plan_again(
        self, now: float, id: i64, operation: Operation, strand: Strand, old: Fetch | None
    ) -> None:
        version = operation.newest_version()
        extent = version.extent_of(strand.stripe)
        plan = self._plan(operation, strand, extent, False)
        if plan is None:
            operation.fail(now, Outcome.UNAVAILABLE)
            return
        if old is not None:
            old.withdraw(now)
        operation.move_to(version)
        _open(now, id, plan, operation, strand, extent, old is not None)


def _open(
    now: float,
    id: i64,
    plan: Plan,
    operation: Operation,
    strand: Strand,
    extent: Extent,
    replaces: bool,
) -> None:
    task = _Gathering(id, plan.jobs, plan, plan.places & extent.good, operation, strand, extent)
    strand.work = task
    operation.note_plan(plan)
    task.open(now, replaces)


class _Gathering(Fetch):
    def on_whole(self, now: float, node: i64, started: float, served: float) -> None:
        strand = self.strand
        strand.note_answer(now, node, started, served)
        if self.cargo is not None:
            strand.cargo = self
        self.operation.note_whole(self.plan)
        self.operation.advance(now, strand)

    def on_bad_block(self, now: float, worker: Worker) -> None:
        self.dispatcher.reject(now, worker, self)
        self.strand.step.review(now, self.operation, self.strand)

    def yet_to_answer(self, mask: int) -> i64:
        """How many answers it can still get, from the network and from the nodes in the mask."""
        count, asked = self.in_flight, self.asked_places()
        for node in self.layout().nodes:
            if mask & 1 and (not asked & 1 or self.dispatcher.is_serving(node, self)):
                count += 1
            mask >>= 1
            asked >>= 1
        return count

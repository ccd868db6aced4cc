"""The steps that take a stripe through its primary, as Ceph does.

After `Hop`, the strand's jobs are the primary's: their bytes travel to it or from it, and each of
their answers waits for one of its threads.
"""

from typing import Final

from mypy_extensions import i64

from emulator.engine.events import Event
from emulator.engine.fetches import Fetch
from emulator.engine.links import Link, Transfer
from emulator.engine.operations import Operation
from emulator.engine.primaries import Visit
from emulator.engine.steps.gather import Gather
from emulator.engine.strands import Step, Strand


class Hop(Step):
    """Wait for a thread of the primary. Once a node of the group has hung for `lease`, the primary
    serves nothing more until that node is back or down."""

    def __init__(self, lease: float) -> None:
        self._lease: Final = lease

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        layout = operation.stored.extent_of(strand.stripe).layout
        strand.is_at_primary = True
        dispatcher = operation.traffic.dispatcher
        visit = Visit(dispatcher, layout, _Admitted(now, operation, strand))
        for number in layout.nodes:
            node = dispatcher.nodes[number]
            if node.is_hung and now - node.hung_since >= self._lease:
                visit.begin_after(now, node)
                return
        visit.begin(now)


class _Admitted(Event):
    def __init__(self, now: float, operation: Operation, strand: Strand) -> None:
        self._since: Final = now
        self._operation: Final = operation
        self._strand: Final = strand

    def fire(self, now: float) -> None:
        self._strand.thread_seconds += now - self._since
        self._operation.advance(now, self._strand)


class GatherAtPrimary(Gather):
    """When a group loses a node its reads are sent again, and the answers so far are wasted."""

    def on_node_leaving(self, now: float, strand: Strand, node: i64) -> None:
        task: Fetch = strand.work
        if task.layout().bit_of(node):
            task.withdraw(now)

    def review(self, now: float, operation: Operation, strand: Strand) -> None:
        task: Fetch = strand.work
        if task.is_open:
            super().review(now, operation, strand)
        else:
            self.plan_again(now, task.id, operation, strand, task)


class Carry(Step):
    """Carry the stripe's own bytes over the links between the primary and the front end."""

    def __init__(self, is_to_primary: bool) -> None:
        self._is_to_primary: Final = is_to_primary

    def start(self, now: float, operation: Operation, strand: Strand) -> None:
        dispatcher, recipe = operation.traffic.dispatcher, operation.stored.recipe
        host = dispatcher.primary_of(operation.stored.extent_of(strand.stripe).layout).host
        size = float(recipe.plan_for(strand.stripe).size)
        if operation.block is not None and recipe.size:
            size *= float(recipe.piece_bytes) / float(recipe.size)
        route = host.from_front_end if self._is_to_primary else host.to_front_end
        dispatcher.under_way += 1
        _Carried(route, size, operation, strand).fire(now)


class _Carried(Transfer):
    def __init__(
        self, route: list[Link], size: float, operation: Operation, strand: Strand
    ) -> None:
        super().__init__(operation.traffic.dispatcher.agenda, route, size)
        self._operation: Final = operation
        self._strand: Final = strand

    def arrive(self, now: float) -> None:
        self._operation.traffic.dispatcher.under_way -= 1
        self._strand.last_answered = now
        self._operation.advance(now, self._strand)

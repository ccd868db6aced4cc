"""The way through a placement group's *primary*, which is the first of its nodes that is up."""

from typing import Final

from emulator.engine.dispatcher import Dispatcher
from emulator.engine.events import Event
from emulator.engine.nodes import Node
from emulator.engine.threads import Caller
from schedulers.request import Layout


class Visit(Caller):
    """Waits for a thread of the primary, and then fires an event. If the primary goes down
    meanwhile, it waits at the next one."""

    def __init__(self, dispatcher: Dispatcher, layout: Layout, then: Event) -> None:
        self._dispatcher: Final = dispatcher
        self._layout: Final = layout
        self._then: Final = then

    def begin(self, now: float) -> None:
        dispatcher = self._dispatcher
        primary = dispatcher.primary_of(self._layout)
        dispatcher.under_way += 1
        if primary.is_up:
            dispatcher.queue_of(primary.number, self._layout).enter(now, self)
        else:
            self.on_thread(now)

    def begin_after(self, now: float, hung: Node) -> None:
        """Begin once this node is back or down."""
        self._dispatcher.under_way += 1
        self._dispatcher.queue_of(hung.number, self._layout).enter(now, _Laggard(self))

    def on_thread(self, now: float) -> bool:
        self._dispatcher.under_way -= 1
        self._then.fire(now)
        return False

    def on_node_down(self, now: float) -> None:
        self.begin_again(now)

    def begin_again(self, now: float) -> None:
        self._dispatcher.under_way -= 1
        self.begin(now)


class _Laggard(Caller):
    """A visit that waits for another node than the primary."""

    def __init__(self, visit: Visit) -> None:
        self._visit: Final = visit

    def on_thread(self, now: float) -> bool:
        self._visit.begin_again(now)
        return False

    def on_node_down(self, now: float) -> None:
        self._visit.begin_again(now)

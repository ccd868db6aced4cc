"""Events, and the agenda that fires them in order of time, ties in order of scheduling."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, Final

from mypy_extensions import i64

Action = Callable[[float, Any], object]


class Event:
    """Something that happens at a time. One event may be on the agenda any number of times."""

    def fire(self, now: float) -> None:
        raise NotImplementedError


class Call(Event):
    """An event that calls any function. It is for what is too rare to need an event class of its
    own."""

    def __init__(self, action: Action, argument: Any = None) -> None:
        self._action = action
        self._argument = argument

    def fire(self, now: float) -> None:
        self._action(now, self._argument)


_NOTHING: Final = Event()
_LAST: Final = 2**62


class _Slot:
    """A place in the heap. An empty one is later than any event."""

    def __init__(self, ticket: i64) -> None:
        self.time = math.inf
        self.order: i64 = _LAST
        #: The place of its event in `Agenda._events`. In an empty slot, it is a place there that is
        #: free.
        self.ticket = ticket
        self.left: _Slot = self
        self.right: _Slot = self
        self.parent: _Slot = self


class Agenda:
    """A binary heap in the first `_size` of `_slots`. They are linked to each other, since in
    compiled code a field costs less to read than an item of a list. Only numbers move between them.

    Most events schedule another. So the top slot stays vacant while its event fires, and the next
    event to be added sinks from there: that is one pass through the heap, and not two.
    """

    def __init__(self, start: float) -> None:
        #: The time of the latest event.
        self.now = start
        self.is_stopped = False
        self._scheduled: i64 = 0
        self._top: Final = _Slot(0)
        self._slots: Final = [self._top]
        self._events: Final = [_NOTHING]
        self._size: i64 = 0
        self._top_is_vacant = False

    def add(self, time: float, event: Event) -> None:
        self._scheduled += 1
        if self._top_is_vacant:
            self._events[self._top.ticket] = event
            self._sink(time, self._scheduled, self._top.ticket)
            return
        slot = self._slots[self._size]
        self._size += 1
        if slot.left is slot:
            self._grow_under(slot)
        ticket = slot.ticket
        self._events[ticket] = event
        while time < slot.parent.time and slot is not self._top:
            parent = slot.parent
            slot.time = parent.time
            slot.order = parent.order
            slot.ticket = parent.ticket
            slot = parent
        slot.time = time
        slot.order = self._scheduled
        slot.ticket = ticket

    def next_time(self) -> float:
        """The time of the next event, or infinity if there is none."""
        if self._top_is_vacant:
            self._fill_top()
        return self._top.time

    def run(self, until: float, most: i64) -> None:
        """Fire the events up to that time, or the first `most` of them, unless it is stopped."""
        while most and self.next_time() <= until and self._size and not self.is_stopped:
            self.now = self._top.time
            self._top_is_vacant = True
            event = self._events[self._top.ticket]
            event.fire(self.now)
            most -= 1

    def _grow_under(self, slot: _Slot) -> None:
        slot.left, slot.right = _Slot(len(self._events)), _Slot(len(self._events) + 1)
        slot.left.parent = slot.right.parent = slot
        self._slots.extend([slot.left, slot.right])
        self._events.extend([_NOTHING, _NOTHING])

    def _fill_top(self) -> None:
        self._size -= 1
        last = self._slots[self._size]
        time, order, ticket = last.time, last.order, last.ticket
        last.time, last.order, last.ticket = math.inf, _LAST, self._top.ticket
        self._events[last.ticket] = _NOTHING
        self._top_is_vacant = False
        if self._size:
            self._sink(time, order, ticket)

    def _sink(self, time: float, order: i64, ticket: i64) -> None:
        slot = self._top
        while True:
            left_first = _is_before(
                slot.left.time, slot.left.order, slot.right.time, slot.right.order
            )
            child = slot.left if left_first else slot.right
            if _is_before(time, order, child.time, child.order):
                break
            slot.time = child.time
            slot.order = child.order
            slot.ticket = child.ticket
            slot = child
        slot.time = time
        slot.order = order
        slot.ticket = ticket
        self._top_is_vacant = False


def _is_before(time: float, order: i64, other_time: float, other_order: i64) -> bool:
    return order < other_order if time == other_time else time < other_time


class HeapqAgenda(Agenda):
    """The agenda for the interpreted engine, where `heapq` is several times as fast as our own
    heap."""

    def __init__(self, start: float) -> None:
        super().__init__(start)
        self._heap: list[tuple[float, int, Event]] = []

    def add(self, time: float, event: Event) -> None:
        self._scheduled = order = self._scheduled + 1
        heappush(self._heap, (time, order, event))

    def next_time(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def run(self, until: float, most: i64) -> None:
        heap = self._heap
        for _ in range(most):
            if not heap or heap[0][0] > until or self.is_stopped:
                return
            now, _order, event = heappop(heap)
            self.now = now
            event.fire(now)


class Stop(Event):
    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda

    def fire(self, now: float) -> None:
        self._agenda.is_stopped = True

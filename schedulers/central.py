"""The paper's policies, which share one central buffer.

The buffer is never scanned. Each node has a line of the waiting requests that it could serve,
oldest first. Nothing is removed from the middle of a line: a node drops stale entries when they
reach its head, so an event costs the same whatever the backlog. Nor is the cluster scanned. An idle
node has nothing in its line, so a request can concern only the nodes that hold its object.
"""

import random
from typing import Any, ClassVar, Final

from mypy_extensions import i64, mypyc_attr

from schedulers.books import Seat, insert_by_idle_time
from schedulers.line import Line
from schedulers.policy import Count, Ignored, Policy, checked_count
from schedulers.request import Request

_TRIM_EVERY: Final = 4096


@mypyc_attr(allow_interpreted_subclasses=True)
class MDS(Policy):
    """A free node serves the oldest waiting request that it has not served yet."""

    def __init__(self, nodes: i64, rng: random.Random) -> None:
        super().__init__(nodes, rng)
        self._waiting_requests: i64 = 0

    def on_request(self, request: Request) -> Ignored:
        books = self._node_books
        if not request.id % _TRIM_EVERY:
            # A node that is down, or stuck in a long job, does not get to its own line.
            for seat in books.seats:
                seat.trim()
        mask = request._eligible_mask
        if books.idle_count:
            for seat in books.idle_among(request, mask):
                self.start(seat.node, request)
                if not request.shortfall:
                    return None
            mask &= ~request._asked_mask
        self._begin_wait(request)
        request._lined_mask = mask
        for node in request._layout.nodes:
            if mask & 1:
                books.seats[node].append(request)
            mask >>= 1
        return None

    def on_idle(self, node: i64) -> Ignored:
        if (found := self._node_books.seats[node].take_servable()) is not None:
            request: Request = found
            self.start(node, request)
            if not request.shortfall:
                self._end_wait(request)

    def on_retry(self, request: Request) -> Ignored:
        if request.shortfall:
            self._begin_wait(request)
            unasked = request._eligible_mask & ~request._asked_mask
            for node in request._layout.nodes_in(unasked & ~request._lined_mask):
                self._node_books.seats[node].insert(request)
            request._lined_mask = unasked
            self._wake(request)
        else:
            self._end_wait(request)

    def on_end(self, request: Request) -> Ignored:
        self._end_wait(request)

    def _begin_wait(self, request: Request) -> None:
        if not request._is_waiting:
            request._is_waiting = True
            self._waiting_requests += 1

    def _end_wait(self, request: Request) -> None:
        if request._is_waiting:
            request._is_waiting = False
            self._waiting_requests -= 1

    def _wake(self, request: Request) -> None:
        if self._node_books.idle_count:
            for seat in self._seats_to_wake(request):
                self._offer_workers(seat)

    def _seats_to_wake(self, request: Request) -> list[Seat]:
        """The idle nodes that may have work now that this request waits, longest idle first."""
        return self._node_books.idle_among(request, request._layout.everywhere)


@mypyc_attr(allow_interpreted_subclasses=True)
class Reservation(MDS):
    """MDS for the first t waiting requests; the others wait their turn.

    With t = 0 the oldest request waits until all its jobs can start together.
    """

    def __init__(self, nodes: i64, rng: random.Random, t: Count = 1) -> None:
        super().__init__(nodes, rng)
        self._t = checked_count("t", t)
        self._held = Line()
        #: Requests with a lower id have been among the first t.
        self._admitted_before: i64 = 0

    def on_request(self, request: Request) -> Ignored:
        self._held.append(request)
        self._admit()

    def on_idle(self, node: i64) -> Ignored:
        super().on_idle(node)
        self._admit()

    def on_retry(self, request: Request) -> Ignored:
        # A request that has been among the first t is not sent back to wait again.
        if self._t and request.id < self._admitted_before:
            super().on_retry(request)
        else:
            self._held.insert(request)
        self._admit()

    def on_end(self, request: Request) -> Ignored:
        super().on_end(request)
        self._admit()

    def _admit(self) -> None:
        held = self._held
        while (request := held.first()) is not None:
            if not request.shortfall:
                held.take()
            elif self._waiting_requests < self._t:
                self._admitted_before = request.id + 1
                held.take()
                super().on_request(request)
            elif self._t or not self._start_together(request):
                return

    def _start_together(self, request: Request) -> bool:
        books, jobs = self._node_books, request.shortfall
        if books.idle_count < jobs:
            return False
        seats = books.idle_among(request, request._layout.everywhere)
        free = [seat for seat in seats if self.may_serve(seat.node, request)]
        if len(free) < jobs:
            return False
        for seat in free[:jobs]:
            self.start(seat.node, request)
        return True


@mypyc_attr(allow_interpreted_subclasses=True)
class MkMn(MDS):
    """M^k/M/n(t): MDS while at most t requests wait. With more, a free node serves the oldest,
    even one that it has served before."""

    distinct: ClassVar[Any] = False

    def __init__(self, nodes: i64, rng: random.Random, t: Count = 1) -> None:
        super().__init__(nodes, rng)
        self._t = checked_count("t", t)
        # These are like the nodes' own lines, but a request stays in them after the node has served
        # it.
        self._overflow_lines = [Line() for _ in range(nodes)]
        #: Nodes that went idle with a request in their overflow line.
        self._stalled_seats: list[Seat] = []

    def on_request(self, request: Request) -> Ignored:
        self._begin_wait(request)
        mask = request._lined_mask = request._eligible_mask
        for node in request._layout.nodes:
            if mask & 1:
                line, overflow = self._node_books.seats[node], self._overflow_lines[node]
                line.trim()
                line.append(request)
                overflow.trim()
                overflow.append(request)
            mask >>= 1
        self._wake(request)

    def on_idle(self, node: i64) -> Ignored:
        line, seat = self._overflow_lines[node], self._node_books.seats[node]
        if self._waiting_requests <= self._t:
            super().on_idle(node)
            if seat.free and not seat.is_stalled and self._waiting_requests:
                line.trim()
                if line.length():
                    seat.is_stalled = True
                    self._stalled_seats.append(seat)
            return None
        while (request := line.first()) is not None:
            if request.shortfall and request._eligible_mask & seat.bit_in(request._layout):
                self.start(node, request)
                if not request.shortfall:
                    self._end_wait(request)
                break
            line.take()
        return None

    def on_retry(self, request: Request) -> Ignored:
        for node in request._layout.nodes_in(request._eligible_mask & ~request._lined_mask):
            self._overflow_lines[node].insert(request)
        super().on_retry(request)

    def _seats_to_wake(self, request: Request) -> list[Seat]:
        seats = super()._seats_to_wake(request)
        if self._waiting_requests > self._t:
            while self._stalled_seats:
                seat = self._stalled_seats.pop()
                seat.is_stalled = False
                if seat.free and not seat.bit_in(request._layout):
                    insert_by_idle_time(seats, seat)
        return seats

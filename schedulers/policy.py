"""The contract between a cluster and a policy.

A policy has no clock and no I/O. The cluster reports an *event* (`arrive`, `finish`, ...). The
base class updates its books and calls the subclass's *hooks* (`on_request`, `on_idle`, ...). The
hooks decide, through three *actions*: `start`, `cancel` and `set_timer`. Each action is checked
against the rules and appended to `effects`, which the cluster carries out and clears.

A request says how many answers it needs and which nodes are eligible, and that is all that a
policy knows of whole reads, block reads, repairs and placement. The cluster withdraws a request
that can no longer be served, so a policy only has to bear with one for the length of an event.

This module is compiled, and plug-ins are not. So a node is an `i64`, which unlike a compiled `int`
also takes numpy's integers, and whatever a plug-in's hook or action returns is `Ignored`.
"""

import math
import random
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Final

from mypy_extensions import i64, mypyc_attr

from schedulers.books import CANCELS, SETS_TIMER, STARTS, Books, Seat
from schedulers.request import Request

#: Marks an option as a duration, so that a config may give it with a unit.
Seconds = Annotated[float, "seconds"]

#: Marks an option as a whole number. From Python, it may be any kind of number, or infinite.
Count = Annotated[Any, "count"]

START: Final = "start"
CANCEL: Final = "cancel"
TIMER: Final = "timer"

#: (START, node, request), (CANCEL, node, request) or (TIMER, seconds, request)
Effect = tuple[str, Any, Request]

Ignored = Any


def checked_count(name: str, value: Count) -> i64:
    if value < 0:
        raise ValueError(f"{name} must be 0 or more; got {value}")
    return int(min(value, 2**53))


@mypyc_attr(native_class=False)
class PolicyError(RuntimeError):
    """A policy broke the rules."""


@mypyc_attr(allow_interpreted_subclasses=True)
class Policy(ABC):
    """Subclass this. Constructor arguments after `rng` are options in a config's `[scheduler]`."""

    #: False if one node may serve a request more than once, which only replicas can honour.
    distinct: ClassVar[bool] = True

    def __init__(self, nodes: i64, rng: random.Random) -> None:
        # A compiled class skips the check that Python makes.
        for hook in "on_request", "on_idle":
            if getattr(type(self), hook) is getattr(Policy, hook):
                raise TypeError(f"{type(self).__name__} is abstract: it must define {hook}")
        self.rng = rng
        self.up: set[int] = set(range(nodes))
        self.effects: list[Effect] = []
        self._node_books: Final = Books(nodes)

    @property
    def idle(self) -> dict[int, None]:
        """The nodes that are up and free, as an ordered set: the longest idle comes first."""
        self._node_books.make_views()
        return self._node_books.idle_view

    @property
    def running(self) -> list[Request | None]:
        """For each node, the request that it is serving."""
        self._node_books.make_views()
        return self._node_books.running_view

    # Hooks

    @abstractmethod
    def on_request(self, request: Request) -> Ignored:
        """A request has arrived, and is the newest."""

    @abstractmethod
    def on_idle(self, node: i64) -> Ignored:
        """A node is free: its job has ended or been cancelled, or it has come back."""

    def on_retry(self, request: Request) -> Ignored:
        """A request of any age lost a job, has new eligible nodes, or replaces a withdrawn one."""
        self.on_request(request)

    def on_end(self, request: Request) -> Ignored:  # noqa: B027
        """A request has all its answers, or was withdrawn."""

    def on_fail(self, node: i64) -> Ignored:  # noqa: B027
        """A node has gone down. `on_retry` has run for the job that it was serving."""

    def on_recover(self, node: i64) -> Ignored:  # noqa: B027
        """A node has come back. `on_idle` follows, if it is still free."""

    def on_timer(self, request: Request) -> Ignored:  # noqa: B027
        """A timer has fired, for a request that is still open."""

    # Actions

    def may_serve(self, node: i64, request: Request) -> bool:
        """Whether the node is up, eligible, and not yet asked."""
        bit = request._layout.bit_of(node)
        unasked = request._eligible_mask & bit and not request._asked_mask & bit
        return bool(unasked) and self._node_books.seats[node].is_up

    def start(self, node: i64, request: Request) -> Ignored:
        books = self._node_books
        if not 0 <= node < books.count:
            raise self._breach(node, request, "is not eligible for it")
        seat = books.seats[node]
        bit = seat.bit if seat.layout_key == request._layout.key else seat.bit_in(request._layout)
        if not request._eligible_mask & bit:
            raise self._breach(node, request, "is not eligible for it")
        if not seat.is_idle:
            raise self._breach(node, request, "is busy" if seat.is_up else "is down")
        if request._asked_mask & bit and self.distinct:
            raise self._breach(node, request, "has served it already")
        seat.is_idle = False
        seat.request = request
        books.idle_count -= 1
        request._asked_mask |= bit
        request.shortfall -= 1
        if books.has_views:
            books.show(seat)
        if request._asked_set is not None:
            request._asked_set.add(node)
        if books.is_read_by_engine:
            books.decide(STARTS, node, request)
        else:
            self.effects.append((START, node, request))

    def cancel(self, node: i64) -> Ignored:
        """Call back the job on `node`. `on_idle` runs before this returns."""
        books = self._node_books
        if not 0 <= node < books.count or books.seats[node].request is None:
            raise PolicyError(f"{type(self).__name__} cancelled on node {node}, which has no job")
        request = self._take_back(books.seats[node])
        if books.is_read_by_engine:
            books.decide(CANCELS, node, request)
        else:
            self.effects.append((CANCEL, node, request))
        self.on_idle(node)

    def set_timer(self, seconds: float, request: Request) -> Ignored:
        if not 0 <= seconds < math.inf:
            raise PolicyError(f"{type(self).__name__} set a timer for {seconds} seconds")
        books = self._node_books
        if books.is_read_by_engine:
            books.decide(SETS_TIMER, 0, request)
            books.decisions[books.decided - 1].seconds = seconds
        else:
            self.effects.append((TIMER, seconds, request))

    # Events

    def arrive(self, request: Request) -> None:
        self.on_request(request)

    def finish(self, node: i64) -> None:
        """The job on `node` has answered."""
        seat = self._node_books.seats[node]
        assert seat.request is not None
        request: Request = seat.request
        self._node_books.set_idle(seat)
        if request.need:
            request.need -= 1
            if not request.need:
                self.on_end(request)
        if seat.is_idle:
            self.on_idle(node)

    def reject(self, node: i64) -> None:
        """The job on `node` ended without an answer, and the node is no longer eligible for it."""
        request = self._take_back(self._node_books.seats[node])
        request._set_eligible(request._eligible_mask & ~request._layout.bit_of(node))
        self.on_idle(node)
        self.retry(request)

    def retry(self, request: Request) -> None:
        if request.need:
            self.on_retry(request)

    def withdraw(self, request: Request) -> None:
        request.need = request.shortfall = 0
        self.on_end(request)

    def fail(self, node: i64) -> None:
        books = self._node_books
        seat = books.seats[node]
        lost = None if seat.request is None else self._take_back(seat)
        self.up.remove(node)
        seat.is_up = seat.is_idle = False
        books.idle_count -= 1
        if books.has_views:
            books.show(seat)
        if lost is not None:
            self.retry(lost)
        self.on_fail(node)

    def recover(self, node: i64) -> None:
        self.up.add(node)
        seat = self._node_books.seats[node]
        if not seat.is_up:
            seat.is_up = True
            self._node_books.set_idle(seat)
        self.on_recover(node)
        if seat.is_idle:
            self.on_idle(node)

    def expire(self, request: Request) -> None:
        if request.need:
            self.on_timer(request)

    def _take_back(self, seat: Seat) -> Request:
        """Leaves the node idle."""
        request = seat.request
        assert request is not None
        self._node_books.set_idle(seat)
        request._lined_mask = 0
        request._asked_mask &= ~seat.bit_in(request._layout)
        if request._asked_set is not None:
            request._asked_set.discard(seat.node)
        if request.need:
            request.shortfall += 1
        return request

    def _breach(self, node: i64, request: Request, problem: str) -> PolicyError:
        name = type(self).__name__
        return PolicyError(f"{name} started request {request.id} on node {node}, which {problem}")

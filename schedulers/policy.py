"""The contract between a cluster and a policy.

A policy has no clock and no I/O. The cluster reports an *event* (`arrive`, `finish`, ...). The
base class updates its books and calls the subclass's *hooks* (`on_request`, `on_idle`, ...). The
hooks decide, through *actions*: `start`, `cancel` and `set_timer`. Each action is checked
against the rules and appended to `effects`, which the cluster carries out and clears.

A request says how many answers it needs and which nodes are eligible, and that is all that a
policy knows of whole reads, block reads, repairs and placement. The cluster withdraws a request
that can no longer be served, so a policy only has to bear with one for the length of an event.

This module is compiled, and plug-ins are not. So a node is an `i64`, which unlike a compiled `int`
also takes numpy's integers, and whatever a plug-in's override returns is `Ignored`.
"""

import math
import random
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Final

from mypy_extensions import i64, mypyc_attr

from schedulers.books import CANCELS, SETS_TIMER, STARTS, Books, Seat
from schedulers.extensible import Extensible
from schedulers.request import Request

#: Marks an option as a duration, so that a config may give it with a unit.
Seconds = Annotated[float, "seconds"]

#: Marks an option as a whole number. From Python, it may be any kind of number, or infinite.
Count = Annotated[Any, "count"]

START: Final = "start"
CANCEL: Final = "cancel"
TIMER: Final = "timer"

#: An effect is (START, node, request), (CANCEL, node, request) or (TIMER, seconds, request).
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
class Policy(Extensible):
    """Subclass this. Constructor arguments after `rng` are options in a config's `[scheduler]`."""

    #: This is false if one node may serve a request more than once, which works only with replicas.
    distinct: ClassVar[Any] = True

    def __init__(self, nodes: i64, rng: random.Random) -> None:
        # The class is not an ABC, because compiled ABCs share one cache, and `isinstance` then
        # mixes them up.
        for hook in "on_request", "on_idle":
            if getattr(type(self), hook) is getattr(Policy, hook):
                raise TypeError(f"{type(self).__name__} is abstract: it must define {hook}")
        self.rng = rng
        self.up: set[int] = set(range(nodes))
        self.effects: list[Effect] = []
        self._node_books = Books(nodes)

    @property
    def idle(self) -> dict[int, None]:
        """The nodes that are up and have a free worker, as an ordered set, longest idle first."""
        self._node_books.make_views()
        return self._node_books.idle_view

    @property
    def running(self) -> list[Request | None]:
        """For each node, the request that it is serving."""
        self._node_books.is_running_read = True
        self._check_workers()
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

    def on_end(self, request: Request) -> Ignored:
        """A request has all its answers, or was withdrawn."""

    def on_fail(self, node: i64) -> Ignored:
        """A node has gone down. `on_retry` has run for the job that it was serving."""

    def on_recover(self, node: i64) -> Ignored:
        """A node has come back. `on_idle` follows, if it is still free."""

    def on_timer(self, request: Request) -> Ignored:
        """A timer has fired, for a request that is still open."""

    # Actions

    def may_serve(self, node: i64, request: Request) -> Any:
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
        if not seat.free:
            raise self._breach(node, request, "is busy" if seat.is_up else "is down")
        if request._asked_mask & bit and self.distinct:
            raise self._breach(node, request, "has served it already")
        if books.workers == 1:
            seat.request = request
            seat.free = 0
            books.idle_count -= 1
            if books.has_views:
                books.show(seat)
        else:
            if seat.request is not None:
                seat.others.append(seat.request)
            seat.request = request
            books.set_free(seat, seat.free - 1)
        request._asked_mask |= bit
        request.shortfall -= 1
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
        seat = books.seats[node]
        if books.workers > 1 and not seat.is_pointed and seat.others:
            raise PolicyError(
                f"{type(self).__name__} cancelled on node {node}, which has several jobs; "
                "set nodes.workers = 1, or have it use `cancel_job`"
            )
        request = self._take_back(seat)
        if books.is_read_by_engine:
            books.decide(CANCELS, node, request)
        else:
            self.effects.append((CANCEL, node, request))
        self.on_idle(node)

    def cancel_job(self, node: i64, request: Request) -> Ignored:
        """Call back this request's job on `node`, if it has one there."""
        if self._node_books.seats[node].point_at(request):
            self.cancel(node)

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

    def arrive(self, request: Request) -> Ignored:
        self.on_request(request)

    def finish(self, node: i64) -> Ignored:
        """The job on `node` has answered."""
        seat = self._node_books.seats[node]
        request: Request = seat.request
        self._node_books.end_job(seat)
        if request.need:
            request.need -= 1
            if not request.need:
                self.on_end(request)
        if seat.free:
            self.on_idle(node)

    def reject(self, node: i64) -> Ignored:
        """The job on `node` ended without an answer, and the node is no longer eligible for it."""
        request = self._take_back(self._node_books.seats[node])
        request._set_eligible(request._eligible_mask & ~request._layout.bit_of(node))
        self.on_idle(node)
        self.retry(request)

    def retry(self, request: Request) -> Ignored:
        if request.need:
            self.on_retry(request)

    def withdraw(self, request: Request) -> Ignored:
        request.need = request.shortfall = 0
        self.on_end(request)

    def fail(self, node: i64) -> Ignored:
        books = self._node_books
        seat = books.seats[node]
        lost = []
        while seat.request is not None:
            lost.append(self._take_back(seat))
        self.up.remove(node)
        seat.is_up = False
        books.set_free(seat, 0)
        for request in lost:
            self.retry(request)
        self.on_fail(node)

    def recover(self, node: i64) -> Ignored:
        self.up.add(node)
        books = self._node_books
        seat = books.seats[node]
        if not seat.is_up:
            seat.is_up = True
            books.set_free(seat, books.workers)
        self.on_recover(node)
        self._offer_workers(seat)

    def expire(self, request: Request) -> Ignored:
        if request.need:
            self.on_timer(request)

    # Events that only a `Port` reports

    def _set_workers(self, workers: i64) -> None:
        """Set the number of workers of each node. This comes before any other event."""
        self._node_books.set_workers(workers)
        self._check_workers()

    def _on_job_left(self, node: i64) -> None:
        """The first half of `finish`: the node is done, and its answer has a network to cross."""
        self._node_books.end_job(self._node_books.seats[node])
        self.on_idle(node)

    def _on_answer_came(self, request: Request) -> None:
        """The second half of `finish`: the answer has crossed the network."""
        request.need -= 1
        if not request.need:
            self.on_end(request)

    def _on_node_excused(self, node: i64, request: Request) -> None:
        """The request needed every eligible node, and will do without this one, which is down."""
        request._set_eligible(request._eligible_mask & ~request._layout.bit_of(node))
        request.shortfall -= 1
        self._on_answer_came(request)
        self.retry(request)

    def _on_worker_lent(self, node: i64) -> None:
        """A free worker takes background work, of which the policy knows nothing."""
        seat = self._node_books.seats[node]
        self._node_books.set_free(seat, seat.free - 1)

    def _on_worker_returned(self, node: i64) -> None:
        seat = self._node_books.seats[node]
        self._node_books.set_free(seat, seat.free + 1)
        self.on_idle(node)

    def _offer_workers(self, seat: Seat) -> None:
        """Call `on_idle` for as long as the node is idle and takes a job."""
        before = seat.free + 1
        while 0 < seat.free < before:
            before = seat.free
            self.on_idle(seat.node)

    def _take_back(self, seat: Seat) -> Request:
        """End the seat's job without an answer, free its worker, and return its request."""
        request: Request = seat.request
        self._node_books.end_job(seat)
        request._lined_mask = 0
        request._asked_mask &= ~seat.bit_in(request._layout)
        if request._asked_set is not None:
            request._asked_set.discard(seat.node)
        if request.need:
            request.shortfall += 1
        return request

    def _check_workers(self) -> None:
        if self._node_books.workers > 1 and self._node_books.is_running_read:
            raise PolicyError(
                f"{type(self).__name__} reads `running`, which holds one job for each node; "
                "set nodes.workers = 1, or have it use `cancel_job`"
            )

    def _breach(self, node: i64, request: Request, problem: str) -> PolicyError:
        name = type(self).__name__
        return PolicyError(f"{name} started request {request.id} on node {node}, which {problem}")

"""Runs an ordinary policy for a port: any plug-in, and a built-in one that a program has changed.

Each ticket gets a `Request` of its own, and each event is passed on by the policy's public method.
Then the policy's `effects` become decisions. The adapter keeps its own books of the workers, so a
policy that has tampered with `idle` gets an error, and cannot give one worker two jobs.
"""

import math
import random
from typing import Any, Final

from mypy_extensions import i64

from schedulers.books import CANCELS, STARTS
from schedulers.plain_request import ClusterRequest
from schedulers.policy import CANCEL, START, TIMER, OneWorkerError, PolicyError
from schedulers.policy import Policy as PlainPolicy
from schedulers.request import Ticket
from schedulers.twins.policy import Policy
from schedulers.twins.seats import Books, Seat


def is_look_alike(policy: object) -> bool:
    """Whether it has the public events of a policy without deriving from `Policy`."""
    return not hasattr(policy, "_on_job_left")


class Adapter(Policy):
    def __init__(self, policy: PlainPolicy, books: Books) -> None:
        """No worker in the books may be busy."""
        super().__init__(0, random.Random(0))
        self._node_books = books
        self._plain: Final[Any] = policy
        self._name: Final = type(policy).__name__
        #: The request of each timer that has yet to expire, which may outlast its ticket's link.
        self._timed: Final[dict[Ticket, list[Any]]] = {}
        if books.workers > 1:
            if is_look_alike(policy):
                raise OneWorkerError(self._not_derived("nodes.workers"))
            policy._set_workers(len(books.seats), books.workers)

    def is_idle(self, node: i64) -> bool:
        return node in self._plain.idle

    # Events

    def on_request(self, request: Ticket) -> None:
        self._plain.arrive(self._request_of(request))
        self._collect(request)

    def retry(self, request: Ticket) -> None:
        self._plain.retry(self._request_of(request))
        self._collect(request)

    def restrict(self, request: Ticket, eligible: int) -> None:
        request._set_eligible(eligible)
        self._request_of(request).eligible = frozenset(request._layout.nodes_in(eligible))
        self.retry(request)

    def excuse(self, node: i64, request: Ticket) -> None:
        request._set_eligible(request._eligible_mask & ~request._layout.bit_of(node))
        self._derived("writes")._on_node_excused(node, self._request_of(request))
        self._collect(request)

    def withdraw(self, request: Ticket) -> None:
        self._plain.withdraw(self._request_of(request))
        self._collect(request)

    def expire(self, request: Ticket) -> None:
        timed = self._timed.get(request)
        plain = timed.pop() if timed else self._request_of(request)
        if not timed:
            self._timed.pop(request, None)
        self._plain.expire(plain)
        self._collect(request)

    def finish(self, node: i64) -> None:
        ticket = self._point(node)
        self._node_books.end_job(self._node_books.seats[node])
        self._plain.finish(node)
        self._collect(ticket)

    def release(self, node: i64) -> None:
        ticket = self._point(node)
        self._node_books.end_job(self._node_books.seats[node])
        self._derived("network links")._on_job_left(node)
        self._collect(ticket)

    def answer(self, request: Ticket) -> None:
        self._plain._on_answer_came(self._request_of(request))
        self._collect(request)

    def reject(self, node: i64) -> None:
        ticket = self._point(node)
        self._take_back(self._node_books.seats[node])
        ticket._set_eligible(ticket._eligible_mask & ~ticket._layout.bit_of(node))
        self._plain.reject(node)
        self._collect(ticket)

    def fail(self, node: i64) -> None:
        lost = self._take_down(self._node_books.seats[node])
        self._plain.fail(node)
        self._carry_over()
        for ticket in lost:
            _update(ticket)

    def recover(self, node: i64) -> None:
        self._bring_up(self._node_books.seats[node])
        self._plain.recover(node)
        self._carry_over()

    def lend(self, node: i64) -> None:
        super().lend(node)
        self._derived("a rebuild of low priority")._on_worker_lent(node)

    def give_back(self, node: i64) -> None:
        seat = self._node_books.seats[node]
        self._node_books.set_free(seat, seat.free + 1)
        self._plain._on_worker_returned(node)
        self._carry_over()

    # From tickets to requests

    def _request_of(self, ticket: Ticket) -> Any:
        if ticket._plain_request is None:
            layout = ticket._layout
            eligible = frozenset(layout.nodes_in(ticket._eligible_mask))
            request = ClusterRequest(ticket.id, ticket.need, layout.nodes, eligible)
            if ticket._asked_mask:
                request.shortfall = ticket.shortfall
                request.asked.update(layout.nodes_in(ticket._asked_mask))
            request._ticket = ticket
            ticket._plain_request = request
        return ticket._plain_request

    def _point(self, node: i64) -> Ticket:
        """Tell the policy which of the node's jobs is ending, and return its ticket."""
        ticket: Ticket = self._node_books.seats[node].request
        if self._node_books.workers > 1:
            crew = self._plain._node_crews[node]
            for request in crew.jobs:
                if request._ticket is ticket:
                    crew.point_at(request)
                    break
        return ticket

    def _derived(self, feature: str) -> Any:
        if is_look_alike(self._plain):
            raise PolicyError(self._not_derived(feature))
        return self._plain

    def _not_derived(self, feature: str) -> str:
        return f"{self._name} must derive from schedulers.Policy to run with {feature}"

    # From effects to decisions

    def _collect(self, ticket: Ticket) -> None:
        """Call this after an event that was about this ticket."""
        self._carry_over()
        _update(ticket)

    def _carry_over(self) -> None:
        effects = self._plain.effects
        if not effects:
            return
        for effect in effects:
            kind, argument, request = effect[0], effect[1], effect[2]
            found = getattr(request, "_ticket", None)
            if not isinstance(found, Ticket):
                raise PolicyError(f"{self._name} acted on a request that the cluster did not make")
            if kind == START:
                self._start_job(self._seat(argument), found)
            elif kind == CANCEL:
                self._cancel_job(self._seat(argument), found)
            elif kind == TIMER and 0 <= argument < math.inf:
                self.set_timer(float(argument), found)
                self._timed.setdefault(found, []).append(request)
            else:
                raise PolicyError(f"{self._name} put ({kind!r}, {argument!r}, ...) in `effects`")
            _update(found)
        effects.clear()

    def _seat(self, node: i64) -> Seat:
        if not 0 <= node < len(self._node_books.seats):
            raise PolicyError(f"{self._name} acted on node {node}, which does not exist")
        return self._node_books.seats[node]

    def _start_job(self, seat: Seat, ticket: Ticket) -> None:
        if not seat.free:
            raise PolicyError(
                f"{self._name} started request {ticket.id} on node {seat.node}, "
                f"which is {'busy' if seat.is_up else 'down'}"
            )
        self._node_books.begin_job(seat, ticket)
        ticket._asked_mask |= seat.bit_in(ticket._layout)
        self._node_books.decide(STARTS, seat.node, ticket)

    def _cancel_job(self, seat: Seat, ticket: Ticket) -> None:
        if not seat.point_at(ticket):
            raise PolicyError(
                f"{self._name} cancelled request {ticket.id} on node {seat.node}, "
                "which is not serving it"
            )
        self._node_books.decide(CANCELS, seat.node, self._take_back(seat))


def _update(ticket: Ticket) -> None:
    """Copy the counts from the ticket's request."""
    request = ticket._plain_request
    if request is not None:
        ticket.need = request.need
        ticket.shortfall = request.shortfall
        if not ticket.need:
            ticket._plain_request = None  # or the two would wait for the garbage collector

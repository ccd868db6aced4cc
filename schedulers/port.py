"""All that a cluster may do with a policy. The engine uses nothing else of this package's insides.

The cluster makes a `Ticket` for each request, and reports each event through a `Port`. After an
event it carries out the port's `decisions`, and clears them. A set of a request's nodes is a mask
over its layout.
"""

from typing import Final

from mypy_extensions import i64

from schedulers.books import Decisions
from schedulers.policy import Policy
from schedulers.request import Layout, Request


class Ticket(Request):
    """A request that a cluster has made. It needs `need` answers from the nodes in `eligible`."""

    def __init__(self, id: i64, need: i64, layout: Layout, eligible: int) -> None:
        self._begin(id, need, layout, eligible)

    def layout(self) -> Layout:
        return self._layout

    def eligible_places(self) -> int:
        return self._eligible_mask

    def asked_places(self) -> int:
        return self._asked_mask


class Port:
    def __init__(self, policy: Policy, workers: i64) -> None:
        """The policy must have seen no event yet. Each node serves `workers` jobs at once."""
        self._policy: Final = policy
        self._books: Final = policy._node_books
        self.name: Final = type(policy).__name__
        #: False if the policy may ask one node twice for the same request.
        self.is_distinct: Final = bool(policy.distinct)
        self.decisions: Final[Decisions] = self._books
        self._books.is_read_by_engine = True
        policy._set_workers(workers)

    def has_free_worker(self, node: i64) -> bool:
        return self._books.seats[node].free > 0

    # Requests

    def arrive(self, ticket: Ticket) -> None:
        """The request has a higher id than any before it."""
        self._policy.arrive(ticket)

    def replace(self, ticket: Ticket) -> None:
        """The request takes the place of one with the same id, which has been withdrawn."""
        self._policy.retry(ticket)

    def restrict(self, ticket: Ticket, eligible: int) -> None:
        """Other nodes are eligible for the request from now on."""
        ticket._set_eligible(eligible)
        self._policy.retry(ticket)

    def excuse(self, node: i64, ticket: Ticket) -> None:
        """The request needed every eligible node, and will do without this one, which is down."""
        self._policy._on_node_excused(node, ticket)

    def withdraw(self, ticket: Ticket) -> None:
        self._policy.withdraw(ticket)

    def expire(self, ticket: Ticket) -> None:
        self._policy.expire(ticket)

    # Jobs. If a node has several, `point_at` must first say which of them has ended.

    def point_at(self, node: i64, ticket: Ticket) -> None:
        self._books.seats[node].point_at(ticket)

    def finish(self, node: i64) -> None:
        """The job has answered."""
        self._policy.finish(node)

    def release(self, node: i64) -> None:
        """The job is done, and its answer has a network to cross."""
        self._policy._on_job_left(node)

    def answer(self, ticket: Ticket) -> None:
        """The answer of a job that was released has arrived, and the request is still open."""
        self._policy._on_answer_came(ticket)

    def reject(self, node: i64) -> None:
        """The job has no answer, and its node is no longer eligible for the request."""
        self._policy.reject(node)

    # Nodes

    def fail(self, node: i64) -> None:
        """The node is down, and its jobs are lost."""
        self._policy.fail(node)

    def recover(self, node: i64) -> None:
        self._policy.recover(node)

    def lend(self, node: i64) -> None:
        """A free worker takes work of which the policy knows nothing."""
        self._policy._on_worker_lent(node)

    def give_back(self, node: i64) -> None:
        """A worker that was lent is free again."""
        self._policy._on_worker_returned(node)

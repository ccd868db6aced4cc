"""The policy for work that gives way to the clients'."""

import random

from mypy_extensions import i64

from schedulers.request import Ticket
from schedulers.twins.policy import Policy


class Background(Policy):
    """It starts nothing until it is offered a worker that the clients' policy has left idle. That
    worker takes the oldest request that its node can serve."""

    def __init__(self, nodes: i64, rng: random.Random) -> None:
        super().__init__(nodes, rng)
        #: The engine empties these lists. They hold the nodes that are worth offering a worker, and
        #: the nodes whose borrowed worker is done.
        self.wanted: list[int] = []
        self.returned: list[int] = []

    def on_request(self, request: Ticket) -> None:
        for node in request._layout.nodes_in(request._eligible_mask & ~request._asked_mask):
            seat = self._node_books.seats[node]
            seat.trim()  # a node that is down does not get to its own line
            seat.insert(request)
            self.wanted.append(node)

    def on_idle(self, node: i64) -> None:
        self.returned.append(node)

    def on_recover(self, node: i64) -> None:
        self.wanted.append(node)

    def _offer_workers(self, node: i64) -> None:
        """Do nothing, since the workers of a node that comes back belong to the clients' policy."""

    def expect_worker(self, node: i64) -> None:
        """One of the node's workers may be about to fall idle."""
        if self._node_books.seats[node].first() is not None:
            self.wanted.append(node)

    def offer(self, node: i64) -> bool:
        """Start a job on the node if there is one for it, and return whether there was."""
        request: Ticket | None = self._node_books.seats[node].take_servable()
        if request is not None:
            self.start(node, request)
        return request is not None

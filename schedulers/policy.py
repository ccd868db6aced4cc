"""The contract between a cluster and a policy.

A policy has no clock and no I/O. The cluster reports an *event* (`arrive`, `finish`, ...). The
base class updates its books and calls the subclass's *hooks* (`on_request`, `on_idle`, ...). The
hooks decide, through three *actions*: `start`, `cancel` and `set_timer`. Each action is checked
against the rules and appended to `effects`, which the cluster carries out and clears.

A request says how many answers it needs and which nodes are eligible, and that is all that a
policy knows of whole reads, block reads, repairs and placement. The cluster withdraws a request
that can no longer be served, so a policy only has to bear with one for the length of an event.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Final

#: Marks an option as a duration, so that a config may give it with a unit.
Seconds = Annotated[float, "seconds"]

START: Final = "start"
CANCEL: Final = "cancel"
TIMER: Final = "timer"


class PolicyError(RuntimeError):
    """A policy broke the rules."""


class Request:
    """A read as a policy sees it. A policy writes to `note` and only reads the rest."""

    __slots__ = ("asked", "eligible", "id", "need", "nodes", "note", "shortfall")

    def __init__(self, id: int, need: int, nodes: Sequence[int], eligible: frozenset[int]) -> None:
        #: Grows with the time of arrival.
        self.id = id
        #: Answers still missing; 0 once the request has ended.
        self.need = need
        #: Jobs that have yet to start for `need` to be met.
        self.shortfall = need
        #: The nodes that hold the object, data blocks first.
        self.nodes = nodes
        #: Those of them that can serve this request when they are up.
        self.eligible = eligible
        #: The nodes that have answered, or are working on it.
        self.asked: set[int] = set()
        self.note: Any = None


#: (START, node, request), (CANCEL, node, request) or (TIMER, seconds, request)
Effect = tuple[str, Any, Request]


class Policy(ABC):
    """Subclass this. Constructor arguments after `rng` are options in a config's `[scheduler]`."""

    #: False if one node may serve a request more than once, which only replicas can honour.
    distinct: ClassVar[bool] = True

    def __init__(self, nodes: int, rng: random.Random) -> None:
        self.rng = rng
        self.up = set(range(nodes))
        #: The nodes that are up and free, as an ordered set: the longest idle comes first.
        self.idle = dict.fromkeys(range(nodes))
        self.running: list[Request | None] = [None] * nodes
        self.effects: list[Effect] = []

    # Hooks

    @abstractmethod
    def on_request(self, request: Request) -> None:
        """A request has arrived, and is the newest."""

    @abstractmethod
    def on_idle(self, node: int) -> None:
        """A node is free: its job has ended or been cancelled, or it has come back."""

    def on_retry(self, request: Request) -> None:
        """A request of any age lost a job, has new eligible nodes, or replaces a withdrawn one."""
        self.on_request(request)

    def on_end(self, request: Request) -> None:  # noqa: B027
        """A request has all its answers, or was withdrawn."""

    def on_fail(self, node: int) -> None:  # noqa: B027
        """A node has gone down. `on_retry` has run for the job that it was serving."""

    def on_recover(self, node: int) -> None:  # noqa: B027
        """A node has come back. `on_idle` follows, if it is still free."""

    def on_timer(self, request: Request) -> None:  # noqa: B027
        """A timer has fired, for a request that is still open."""

    # Actions

    def may_serve(self, node: int, request: Request) -> bool:
        """Whether the node is up, eligible, and not yet asked."""
        return node in self.up and node in request.eligible and node not in request.asked

    def start(self, node: int, request: Request) -> None:
        idle, asked = self.idle, request.asked
        if node not in idle or node not in request.eligible or (node in asked and self.distinct):
            raise self._breach(node, request)
        del idle[node]
        asked.add(node)
        request.shortfall -= 1
        self.running[node] = request
        self.effects.append((START, node, request))

    def cancel(self, node: int) -> None:
        """Call back the job on `node`. `on_idle` runs before this returns."""
        if node not in self.up or node in self.idle:
            raise PolicyError(f"{type(self).__name__} cancelled on node {node}, which has no job")
        self.effects.append((CANCEL, node, self._take_back(node)))
        self.idle[node] = None
        self.on_idle(node)

    def set_timer(self, seconds: float, request: Request) -> None:
        if not 0 <= seconds < float("inf"):
            raise PolicyError(f"{type(self).__name__} set a timer for {seconds} seconds")
        self.effects.append((TIMER, seconds, request))

    # Events

    def arrive(self, request: Request) -> None:
        self.on_request(request)

    def finish(self, node: int) -> None:
        """The job on `node` has answered."""
        request = self.running[node]
        assert request is not None
        self.running[node] = self.idle[node] = None
        if request.need:
            request.need -= 1
            if not request.need:
                self.on_end(request)
                if node not in self.idle:
                    return
        self.on_idle(node)

    def reject(self, node: int) -> None:
        """The job on `node` ended without an answer, and the node is no longer eligible for it."""
        request = self._take_back(node)
        request.eligible -= {node}
        self.idle[node] = None
        self.on_idle(node)
        self.retry(request)

    def retry(self, request: Request) -> None:
        if request.need:
            self.on_retry(request)

    def withdraw(self, request: Request) -> None:
        request.need = request.shortfall = 0
        self.on_end(request)

    def fail(self, node: int) -> None:
        lost = self._take_back(node) if self.running[node] else None
        self.up.remove(node)
        self.idle.pop(node, None)
        if lost:
            self.retry(lost)
        self.on_fail(node)

    def recover(self, node: int) -> None:
        self.up.add(node)
        self.idle[node] = None
        self.on_recover(node)
        if node in self.idle:
            self.on_idle(node)

    def expire(self, request: Request) -> None:
        if request.need:
            self.on_timer(request)

    def _take_back(self, node: int) -> Request:
        request = self.running[node]
        assert request is not None
        self.running[node] = None
        request.asked.discard(node)
        if request.need:
            request.shortfall += 1
        return request

    def _breach(self, node: int, request: Request) -> PolicyError:
        if node not in request.eligible:
            problem = "is not eligible for it"
        elif node not in self.up:
            problem = "is down"
        elif node not in self.idle:
            problem = "is busy"
        else:
            problem = "has served it already"
        name = type(self).__name__
        return PolicyError(f"{name} started request {request.id} on node {node}, which {problem}")

"""The contract between a cluster and a policy.

A policy has no clock and no I/O. The cluster reports an *event* (`arrive`, `finish`, ...). The
base class updates its books and calls the subclass's *hooks* (`on_request`, `on_idle`, ...). The
hooks decide, through *actions*: `start`, `cancel` and `set_timer`. Each action is checked
against the rules and appended to `effects`, which the cluster carries out and clears.

A request says how many answers it needs and which nodes are eligible, and that is all that a
policy knows of whole reads, block reads, repairs and placement. The cluster withdraws a request
that can no longer be served, so a policy only has to bear with one for the length of an event.

This module is never compiled, so a program may do with these classes whatever Python allows. The
public attributes are the state itself. They are looked up afresh at each use, and nothing is
derived from them and kept.
"""

import math
import random
from abc import ABC, ABCMeta, abstractmethod
from typing import Annotated, Any, ClassVar, Final

from schedulers.crew import Crew
from schedulers.plain_request import Request
from schedulers.seats import BooksAttribute

__all__ = [
    "CANCEL",
    "START",
    "TIMER",
    "Count",
    "Node",
    "OneWorkerError",
    "Policy",
    "PolicyError",
    "Request",
    "Seconds",
    "checked_count",
]

#: Marks an option as a duration, so that a config may give it with a unit.
Seconds = Annotated[float, "seconds"]

# The built-in policies use these names, which are machine integers in their twins.
Node = int
Count = int

START: Final = "start"
CANCEL: Final = "cancel"
TIMER: Final = "timer"

#: An effect is (START, node, request), (CANCEL, node, request) or (TIMER, seconds, request).
Effect = tuple[str, Any, Request]


def checked_count(name: str, value: float) -> int:
    """From Python, a count may be any kind of number, or infinite."""
    if value < 0:
        raise ValueError(f"{name} must be 0 or more; got {value}")
    return int(min(value, 2**53))


class PolicyError(RuntimeError):
    """A policy broke the rules."""


class OneWorkerError(PolicyError):
    """A policy did something that has a meaning only if each node has one worker."""

    @classmethod
    def of(cls, policy: object, deed: str) -> "OneWorkerError":
        fix = "set nodes.workers = 1, or have it use `cancel_job`"
        return cls(f"{type(policy).__name__} {deed}; {fix}")


# It is registered with ABC and not derived from it, so that a subclass may list both in any order.
@ABC.register
class Policy(metaclass=ABCMeta):
    """Subclass this. Constructor arguments after `rng` are options in a config's `[scheduler]`."""

    #: This is false if one node may serve a request more than once, which works only with replicas.
    distinct: ClassVar[bool] = True

    #: Where nodes have several workers, these hold the jobs in place of `running`.
    _node_crews: list[Crew] | None = None
    _is_running_used = False
    # Each family of built-in policies has its own lines, since a class may derive from both.
    _central_books = BooksAttribute()
    _queue_books = BooksAttribute()

    def __init__(self, nodes: int, rng: random.Random) -> None:
        self.rng = rng
        self.up = set(range(nodes))
        #: The nodes that are up and have a free worker, as an ordered set, longest idle first.
        self.idle: dict[int, None] = dict.fromkeys(range(nodes))
        self.running = [None] * nodes
        self.effects: list[Effect] = []
        self._is_running_used = False
        self._cluster_size = nodes
        self._books_by_family: dict[str, Any] = {}

    @property
    def running(self) -> list[Request | None]:
        """For each node, the request that it is serving."""
        if self._node_crews is not None:
            raise self._running_is_ambiguous()
        self._is_running_used = True
        try:
            return self.__dict__["running"]  # type: ignore[no-any-return]
        except KeyError:
            raise AttributeError("running is not set until Policy.__init__ has run") from None

    @running.setter
    def running(self, requests: list[Request | None]) -> None:
        self._is_running_used = True
        self.__dict__["running"] = requests

    @running.deleter
    def running(self) -> None:
        del self.__dict__["running"]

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
        """Start a job for the request on `node`, which must be idle and eligible."""
        idle, asked = self.idle, request.asked
        if node not in idle or node not in request.eligible or (node in asked and self.distinct):
            raise self._breach(node, request)
        del idle[node]
        asked.add(node)
        request.shortfall -= 1
        if self._node_crews is None:
            self.running[node] = request
        elif self._node_crews[node].begin(request):
            idle[node] = None
        self.effects.append((START, node, request))

    def cancel(self, node: int) -> None:
        """Call back the job on `node`. `on_idle` runs before this returns."""
        crews = self._node_crews
        if node not in self.up or not (crews[node].jobs if crews else self._has_one_job(node)):
            raise PolicyError(f"{type(self).__name__} cancelled on node {node}, which has no job")
        if crews and len(crews[node].jobs) > 1 and not crews[node].is_pointed:
            raise OneWorkerError.of(self, f"cancelled on node {node}, which has several jobs")
        self.effects.append((CANCEL, node, self._take_back(node)))
        self.idle[node] = None
        self.on_idle(node)

    def cancel_job(self, node: int, request: Request) -> None:
        """Call back this request's job on `node`, if it has one there."""
        if self._point_at_job(node, request):
            self.cancel(node)

    def set_timer(self, seconds: float, request: Request) -> None:
        """Have `on_timer` called after this time, if the request is still open then."""
        if not 0 <= seconds < math.inf:
            raise PolicyError(f"{type(self).__name__} set a timer for {seconds} seconds")
        self.effects.append((TIMER, seconds, request))

    # Events

    def arrive(self, request: Request) -> None:
        self.on_request(request)

    def finish(self, node: int) -> None:
        """The job on `node` has answered."""
        request = self._end_job_on(node)
        self.idle[node] = None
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
        request.eligible = request.eligible - {node}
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
        crews = self._node_crews
        jobs = len(crews[node].jobs) if crews else int(self.running[node] is not None)
        lost = [self._take_back(node) for _ in range(jobs)]
        self.up.discard(node)
        self.idle.pop(node, None)
        for request in lost:
            self.retry(request)
        self.on_fail(node)

    def recover(self, node: int) -> None:
        self.up.add(node)
        if self._node_crews:
            self._node_crews[node].lent = 0
        self.idle[node] = None
        self.on_recover(node)
        self._offer_workers(node)

    def expire(self, request: Request) -> None:
        if request.need:
            self.on_timer(request)

    # Events that only a `Port` reports

    def _set_workers(self, nodes: int, workers: int) -> None:
        """Give each node several workers. This comes before any other event."""
        if self._is_running_used or type(self).running is not Policy.running:
            raise self._running_is_ambiguous()
        self._node_crews = [Crew(workers) for _ in range(nodes)]

    def _on_job_left(self, node: int) -> None:
        """The first half of `finish`: the node is done, and its answer has a network to cross."""
        self._end_job_on(node)
        self.idle[node] = None
        self.on_idle(node)

    def _on_answer_came(self, request: Request) -> None:
        """The second half of `finish`: the answer has crossed the network."""
        request.need -= 1
        if not request.need:
            self.on_end(request)

    def _on_node_excused(self, node: int, request: Request) -> None:
        """The request needed every eligible node, and will do without this one, which is down."""
        request.eligible = request.eligible - {node}
        request.shortfall -= 1
        self._on_answer_came(request)
        self.retry(request)

    def _on_worker_lent(self, node: int) -> None:
        """A free worker takes background work, of which the policy knows nothing."""
        del self.idle[node]
        if self._node_crews:
            self._node_crews[node].lent += 1
            if self._node_crews[node].free():
                self.idle[node] = None

    def _on_worker_returned(self, node: int) -> None:
        if self._node_crews:
            self._node_crews[node].lent -= 1
        self.idle.pop(node, None)
        self.idle[node] = None
        self.on_idle(node)

    # The books

    def _free_workers_of(self, node: int) -> int:
        if node not in self.idle:
            return 0
        return self._node_crews[node].free() if self._node_crews else 1

    def _offer_workers(self, node: int) -> None:
        """Call `on_idle` for as long as the node is idle and takes a job."""
        before = math.inf
        while 0 < (free := self._free_workers_of(node)) < before:
            before = free
            self.on_idle(node)

    def _has_one_job(self, node: int) -> bool:
        return node not in self.idle and self.running[node] is not None

    def _point_at_job(self, node: int, request: Request) -> bool:
        """Whether the node is serving the request. If so, that is the job that ends next there."""
        if self._node_crews:
            return self._node_crews[node].point_at(request)
        return self.running[node] is request

    def _end_job_on(self, node: int) -> Request:
        if self._node_crews:
            return self._node_crews[node].end()
        running = self.running
        request = running[node]
        assert request is not None, f"node {node} has no job"
        running[node] = None
        return request

    def _take_back(self, node: int) -> Request:
        """End the node's job without an answer, and return its request."""
        request = self._end_job_on(node)
        request.asked.discard(node)
        if request.need:
            request.shortfall += 1
        return request

    def _running_is_ambiguous(self) -> OneWorkerError:
        return OneWorkerError.of(self, "reads `running`, which holds one job for each node")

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

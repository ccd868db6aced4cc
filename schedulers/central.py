"""The paper's policies, which share one central buffer.

The buffer is never scanned. Each node has a line of the waiting requests that it could serve,
oldest first. Nothing is removed from the middle of a line: a node drops stale entries when they
reach its head, so an event costs the same whatever the backlog.
"""

import random
from bisect import bisect_left
from collections import deque
from operator import attrgetter

from schedulers.policy import Policy, Request

_ID = attrgetter("id")
_TRIM_EVERY = 4096


def _insert(line: deque[Request], request: Request) -> None:
    """Put a request in its place by age, unless it is there."""
    place = bisect_left(line, request.id, key=_ID)
    if place == len(line) or line[place] is not request:
        line.insert(place, request)


def _trim(line: deque[Request]) -> None:
    while line and line[0].shortfall <= 0:
        line.popleft()


def _checked(t: int) -> int:
    if t < 0:
        raise ValueError(f"t must be 0 or more; got {t}")
    return t


class MDS(Policy):
    """A free node serves the oldest waiting request that it has not served yet."""

    def __init__(self, nodes: int, rng: random.Random) -> None:
        super().__init__(nodes, rng)
        self._waiting: set[Request] = set()
        self._lines: list[deque[Request]] = [deque() for _ in range(nodes)]

    def on_request(self, request: Request) -> None:
        lines = self._lines
        if not request.id % _TRIM_EVERY:
            # A node that is down, or stuck in a long job, does not get to its own line.
            for line in lines:
                _trim(line)
        eligible = request.eligible
        if self.idle:
            for node in list(self.idle):
                if node in eligible:
                    self.start(node, request)
                    if not request.shortfall:
                        return
            eligible = eligible - request.asked
        self._waiting.add(request)
        for node in eligible:
            lines[node].append(request)

    def on_idle(self, node: int) -> None:
        line = self._lines[node]
        while line:
            request = line.popleft()
            if request.shortfall and node in request.eligible and node not in request.asked:
                self.start(node, request)
                if not request.shortfall:
                    self._waiting.remove(request)
                return

    def on_retry(self, request: Request) -> None:
        if request.shortfall:
            self._waiting.add(request)
            for node in request.eligible - request.asked:
                _insert(self._lines[node], request)
            self._wake()

    def on_end(self, request: Request) -> None:
        self._waiting.discard(request)

    def _wake(self) -> None:
        for node in list(self.idle):
            if node in self.idle:
                self.on_idle(node)


class Reservation(MDS):
    """MDS for the first t waiting requests; the others wait their turn.

    With t = 0 the oldest request waits until all its jobs can start together.
    """

    def __init__(self, nodes: int, rng: random.Random, t: int = 1) -> None:
        super().__init__(nodes, rng)
        self._t = _checked(t)
        self._held: deque[Request] = deque()
        self._admitted_id = -1

    def on_request(self, request: Request) -> None:
        self._held.append(request)
        self._admit()

    def on_idle(self, node: int) -> None:
        super().on_idle(node)
        self._admit()

    def on_retry(self, request: Request) -> None:
        # A request that has been among the first t is not sent back to wait again.
        if self._t and request.id <= self._admitted_id:
            super().on_retry(request)
        else:
            _insert(self._held, request)
            self._admit()

    def on_end(self, request: Request) -> None:
        super().on_end(request)
        self._admit()

    def _admit(self) -> None:
        held = self._held
        while held:
            request = held[0]
            if not request.shortfall:
                held.popleft()
            elif len(self._waiting) < self._t:
                self._admitted_id = request.id
                super().on_request(held.popleft())
            elif self._t or not self._start_together(request):
                return

    def _start_together(self, request: Request) -> bool:
        if len(self.idle) < request.shortfall:
            return False
        free = [node for node in self.idle if self.may_serve(node, request)]
        if len(free) < request.shortfall:
            return False
        for node in free[: request.shortfall]:
            self.start(node, request)
        return True


class MkMn(MDS):
    """M^k/M/n(t): MDS while at most t requests wait. With more, a free node serves the oldest,
    even one that it has served before."""

    distinct = False

    def __init__(self, nodes: int, rng: random.Random, t: int = 1) -> None:
        super().__init__(nodes, rng)
        self._t = _checked(t)
        # Like the lines, but a request stays in these after the node has served it.
        self._overflow_lines: list[deque[Request]] = [deque() for _ in range(nodes)]

    def on_request(self, request: Request) -> None:
        self._waiting.add(request)
        for node in request.eligible:
            for line in self._lines[node], self._overflow_lines[node]:
                _trim(line)
                line.append(request)
        self._wake()

    def on_idle(self, node: int) -> None:
        if len(self._waiting) <= self._t:
            super().on_idle(node)
            return
        line = self._overflow_lines[node]
        while line:
            request = line[0]
            if request.shortfall and node in request.eligible:
                self.start(node, request)
                if not request.shortfall:
                    self._waiting.remove(request)
                return
            line.popleft()

    def on_retry(self, request: Request) -> None:
        for node in request.eligible:
            _insert(self._overflow_lines[node], request)
        super().on_retry(request)

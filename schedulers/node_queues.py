"""The policies of production stores: a request is sent to its nodes, and queues at each."""

import random
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import Literal

from schedulers.policy import Policy, Request, Seconds

#: A node that has this many jobs queued drops its oldest if nobody waits for it any more.
MAX_ABANDONED_JOBS = 100_000

Cancel = Literal["all", "queued", "none"]


class _NodeQueues(Policy):
    """A request's note has bit i set while it is queued at node i. A job is called back by clearing
    its bit, and the node skips the entry when it gets to it.

    A set would read better, but under a backlog each is one more cache miss for every job.
    """

    def __init__(self, nodes: int, rng: random.Random) -> None:
        super().__init__(nodes, rng)
        self._queues: list[deque[Request]] = [deque() for _ in range(nodes)]
        #: Each queue's length, without the entries to be skipped.
        self._queued = [0] * nodes

    @abstractmethod
    def _choose(self, nodes: list[int], count: int) -> list[int]:
        """Which `count` of these nodes to ask. There are more than `count`."""

    def _jobs_wanted(self, request: Request) -> int:
        return request.need

    def on_request(self, request: Request) -> None:
        request.note = 0
        up, eligible = self.up, request.eligible
        spare = [node for node in request.nodes if node in up and node in eligible]
        self._ask(request, spare, self._jobs_wanted(request))

    def on_retry(self, request: Request) -> None:
        if request.note is None:
            self.on_request(request)
            return
        usable = request.eligible & self.up
        queued = [node for node in request.nodes if request.note >> node & 1]
        self._unqueue(request, [node for node in queued if node not in usable])
        running = request.need - request.shortfall
        count = self._jobs_wanted(request) - running - len(usable.intersection(queued))
        if count > 0:
            spare = usable.difference(request.asked, queued)
            self._ask(request, [node for node in request.nodes if node in spare], count)

    def on_idle(self, node: int) -> None:
        queue, bit = self._queues[node], 1 << node
        while queue:
            request = queue.popleft()
            if request.note & bit:
                request.note ^= bit
                self._queued[node] -= 1
                self.start(node, request)
                return

    def on_end(self, request: Request) -> None:
        if request.note:
            self._unqueue(request, request.nodes)

    def on_fail(self, node: int) -> None:
        orphans, self._queues[node] = self._queues[node], deque()
        for request in orphans:
            if request.note >> node & 1:
                self._unqueue(request, [node])
                self.retry(request)

    def _ask(self, request: Request, spare: list[int], count: int) -> None:
        for node in self._choose(spare, count) if count < len(spare) else spare:
            if node in self.idle:
                self.start(node, request)
                continue
            queue = self._queues[node]
            queue.append(request)
            request.note |= 1 << node
            self._queued[node] += 1
            if len(queue) > MAX_ABANDONED_JOBS and not queue[0].need:
                self._unqueue(queue.popleft(), [node])

    def _unqueue(self, request: Request, nodes: Iterable[int]) -> None:
        for node in nodes:
            if request.note >> node & 1:
                request.note ^= 1 << node
                self._queued[node] -= 1


class Systematic(_NodeQueues):
    """The k data blocks, and parity only in place of those that are lost."""

    def _choose(self, nodes: list[int], count: int) -> list[int]:
        return nodes[:count]


class Random(_NodeQueues):
    """Any k nodes, drawn on arrival."""

    def _choose(self, nodes: list[int], count: int) -> list[int]:
        return self.rng.sample(nodes, count)


class LeastLoaded(_NodeQueues):
    """The k nodes with the fewest jobs on arrival; ties are drawn."""

    def _choose(self, nodes: list[int], count: int) -> list[int]:
        draw, queued, idle = self.rng.random, self._queued, self.idle
        nodes.sort(key=lambda node: queued[node] + (node not in idle) + draw())
        return nodes[:count]


class ForkJoin(Random):
    """Ask k + `extra` nodes (all, by default), and call back the rest at the k-th answer.

    `cancel` says what can be called back: `all` jobs, only the `queued` ones, or `none`.
    """

    def __init__(
        self, nodes: int, rng: random.Random, extra: int | None = None, cancel: Cancel = "all"
    ) -> None:
        super().__init__(nodes, rng)
        if extra is not None and extra < 0:
            raise ValueError(f"extra must be 0 or more; got {extra}")
        if cancel not in ("all", "queued", "none"):
            raise ValueError(f"cancel must be all, queued or none; got {cancel!r}")
        self._extra = nodes if extra is None else extra
        self._cancel = cancel

    def _jobs_wanted(self, request: Request) -> int:
        return request.need + self._extra

    def on_end(self, request: Request) -> None:
        if self._cancel != "none":
            super().on_end(request)
        if self._cancel == "all":
            for node in request.nodes:
                if self.running[node] is request:
                    self.cancel(node)


class Hedged(ForkJoin):
    """Ask k nodes, and `extra` more (all, by default) if it is still open after `delay`."""

    def __init__(
        self,
        nodes: int,
        rng: random.Random,
        delay: Seconds = 0.01,
        extra: int | None = None,
        cancel: Cancel = "all",
    ) -> None:
        super().__init__(nodes, rng, extra, cancel)
        if not 0 <= delay < float("inf"):
            raise ValueError(f"delay must be 0 or more; got {delay}")
        self._delay = delay
        self._hedged_bit = 1 << nodes

    def _jobs_wanted(self, request: Request) -> int:
        return super()._jobs_wanted(request) if request.note & self._hedged_bit else request.need

    def on_request(self, request: Request) -> None:
        self.set_timer(self._delay, request)
        super().on_request(request)

    def on_timer(self, request: Request) -> None:
        request.note |= self._hedged_bit
        self.on_retry(request)

"""The policies of production stores: a request is sent to its nodes, and queues at each."""

import math
import random
from typing import Final, Literal

from mypy_extensions import i64, mypyc_attr

from schedulers.books import Seat
from schedulers.policy import Count, Ignored, Policy, Seconds, checked_count
from schedulers.request import Request

#: A node that has this many jobs queued drops its oldest if nobody waits for it any more.
MAX_ABANDONED_JOBS: Final = 100_000

_RANDOM: Final = random.Random

Cancel = Literal["all", "queued", "none"]


@mypyc_attr(allow_interpreted_subclasses=True)
class _NodeQueues(Policy):
    """A request's `_queued_mask` says where it is queued. A job is called back by clearing its
    bit, and the node skips the entry when it gets to it."""

    def _choose(self, seats: list[Seat], count: i64) -> list[Seat]:
        """Which `count` of these nodes to ask. There are more than `count`."""
        return seats[:count]

    def _jobs_wanted(self, request: Request) -> i64:
        return request.need

    def on_request(self, request: Request) -> Ignored:
        request._queued_mask = 0
        request._rounds = 1
        self._ask(request, request._eligible_mask, self._jobs_wanted(request))

    def on_retry(self, request: Request) -> Ignored:
        if request._rounds:
            self._ask_for_shortfall(request)
        else:
            self.on_request(request)

    def on_idle(self, node: i64) -> Ignored:
        seat = self._node_books.seats[node]
        while (request := seat.take()) is not None:
            if self._unqueue(request, seat):
                self.start(node, request)
                break

    def on_end(self, request: Request) -> Ignored:
        for node in request._layout.nodes:
            if not request._queued_mask:
                break
            self._unqueue(request, self._node_books.seats[node])

    def on_fail(self, node: i64) -> Ignored:
        seat = self._node_books.seats[node]
        while (request := seat.take()) is not None:
            if self._unqueue(request, seat):
                self.retry(request)

    def _ask_for_shortfall(self, request: Request) -> None:
        """Call back the queued jobs that cannot be served, and make up the shortfall elsewhere."""
        count = self._jobs_wanted(request) - (request.need - request.shortfall)
        queued, eligible = request._queued_mask, request._eligible_mask
        spare = eligible & ~(request._asked_mask | queued)
        for node in request._layout.nodes:
            if queued & 1:
                if eligible & 1 and self._node_books.seats[node].is_up:
                    count -= 1
                else:
                    self._unqueue(request, self._node_books.seats[node])
            queued >>= 1
            eligible >>= 1
        if count > 0:
            self._ask(request, spare, count)

    def _ask(self, request: Request, mask: int, count: i64) -> None:
        """Send jobs to `count` of the nodes in the mask that are up."""
        spare: list[Seat] = []
        for node in request._layout.nodes:
            if mask & 1 and self._node_books.seats[node].is_up:
                spare.append(self._node_books.seats[node])
            mask >>= 1
        for seat in self._choose(spare, count) if count < len(spare) else spare:
            if seat.free:
                self.start(seat.node, request)
                continue
            seat.append(request)
            request._queued_mask |= seat.bit_in(request._layout)
            seat.queued_jobs += 1
            if seat.length() > MAX_ABANDONED_JOBS:
                oldest = seat.first()
                if oldest is not None and not oldest.need:
                    seat.take()
                    self._unqueue(oldest, seat)

    def _unqueue(self, request: Request, seat: Seat) -> bool:
        """Take the request out of the node's queue, and return whether it was there."""
        if not request._queued_mask:
            return False
        bit = seat.bit_in(request._layout)
        if not request._queued_mask & bit:
            return False
        request._queued_mask ^= bit
        seat.queued_jobs -= 1
        return True


@mypyc_attr(allow_interpreted_subclasses=True)
class Systematic(_NodeQueues):
    """Ask for the k data blocks, and for parity only in place of those that are lost."""


@mypyc_attr(allow_interpreted_subclasses=True)
class Random(_NodeQueues):
    """Ask k nodes, which are drawn at random when the request arrives."""

    def _choose(self, seats: list[Seat], count: i64) -> list[Seat]:
        left: i64 = len(seats)
        if left > 21 or type(self.rng) is not _RANDOM:
            return self.rng.sample(seats, count)
        # These are the very draws that `sample` makes from a short list, without its Python calls.
        draw_bits, chosen = self.rng.getrandbits, []
        for _ in range(count):
            bits = int(left).bit_length()
            place: i64 = draw_bits(bits)
            while place >= left:
                place = draw_bits(bits)
            chosen.append(seats[place])
            left -= 1
            seats[place] = seats[left]
        return chosen


@mypyc_attr(allow_interpreted_subclasses=True)
class LeastLoaded(_NodeQueues):
    """Ask the k nodes that have the fewest jobs when the request arrives. Ties are broken at
    random."""

    def _choose(self, seats: list[Seat], count: i64) -> list[Seat]:
        draw, workers = self.rng.random, self._node_books.workers
        # This is an insertion sort, since compiled code would call a sort key through Python.
        for end in range(len(seats)):
            seat = seats[end]
            seat.rank = rank = float(seat.queued_jobs + workers - seat.free) + draw()
            place: i64 = end
            while place and seats[place - 1].rank > rank:
                seats[place] = seats[place - 1]
                place -= 1
            seats[place] = seat
        return seats[:count]


@mypyc_attr(allow_interpreted_subclasses=True)
class ForkJoin(Random):
    """Ask k + `extra` nodes (all, by default), and call back the rest at the k-th answer.

    `cancel` says what can be called back: `all` jobs, only the `queued` ones, or `none`.
    """

    def __init__(
        self, nodes: i64, rng: random.Random, extra: Count | None = None, cancel: Cancel = "all"
    ) -> None:
        super().__init__(nodes, rng)
        if cancel not in ("all", "queued", "none"):
            raise ValueError(f"cancel must be all, queued or none; got {cancel!r}")
        self._extra: i64 = nodes if extra is None else checked_count("extra", extra)
        self._cancels_queued = cancel != "none"
        self._cancels_running = cancel == "all"

    def _jobs_wanted(self, request: Request) -> i64:
        return request.need + self._extra

    def on_end(self, request: Request) -> Ignored:
        if self._cancels_queued:
            super().on_end(request)
        if self._cancels_running:
            for node in request._layout.nodes:
                if self._node_books.seats[node].point_at(request):
                    self.cancel(node)


@mypyc_attr(allow_interpreted_subclasses=True)
class Hedged(ForkJoin):
    """Ask k nodes, and `extra` more (all, by default) if it is still open after `delay`.

    With `step`, it asks only that many more at a time, after each `delay`.
    """

    def __init__(
        self,
        nodes: i64,
        rng: random.Random,
        delay: Seconds = 0.01,
        extra: Count | None = None,
        cancel: Cancel = "all",
        step: Count | None = None,
    ) -> None:
        super().__init__(nodes, rng, extra, cancel)
        if not 0 <= delay < math.inf:
            raise ValueError(f"delay must be 0 or more; got {delay}")
        if step is not None and step < 1:
            raise ValueError(f"step must be 1 or more; got {step}")
        self._delay = delay
        self._hedge_step: i64 = self._extra if step is None else checked_count("step", step)

    def _jobs_wanted(self, request: Request) -> i64:
        return request.need + min(self._hedge_step * (request._rounds - 1), self._extra)

    def on_request(self, request: Request) -> Ignored:
        self.set_timer(self._delay, request)
        super().on_request(request)

    def on_timer(self, request: Request) -> Ignored:
        extras = self._hedge_step * request._rounds
        request._rounds += 1
        if extras < self._extra and extras < len(request._layout.nodes) - request.need:
            self.set_timer(self._delay, request)
        self.on_retry(request)

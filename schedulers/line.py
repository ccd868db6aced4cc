"""A queue of requests. This file is also loaded as a twin: see `twins/__init__.py`."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Final

from mypy_extensions import i64

if TYPE_CHECKING:
    from .policy import Request

_ID: Final = attrgetter("id")
_LEAST_ROOM: Final = 64


class Line:
    """A queue, kept as the part of a list from `_head` to `_tail`. It is not a deque, because
    compiled code reaches one only through Python calls."""

    def __init__(self) -> None:
        self._requests: list[Any] = [None] * 4
        self._room: i64 = 4
        self._head: i64 = 0
        self._tail: i64 = 0
        self._latecomers: list[Request] | None = None

    def length(self) -> i64:
        return self._tail - self._head

    def append(self, request: Request) -> None:
        if self._tail == self._room:
            self._refill(self._requests[self._head :])
        self._requests[self._tail] = request
        self._tail += 1

    def first(self) -> Request | None:
        if self._latecomers is not None:
            self._merge(self._latecomers)
        if self._head == self._tail:
            return None
        request: Request = self._requests[self._head]
        return request

    def take(self) -> Request | None:
        """Remove the first request, and return it."""
        request = self.first()
        if request is None:
            self._head = self._tail = 0
        else:
            self._requests[self._head] = None
            self._head += 1
        return request

    def trim(self) -> None:
        """Drop the requests at the front that have no job left to start."""
        while (request := self.first()) is not None and request.shortfall <= 0:
            self.take()

    def insert(self, request: Request) -> None:
        """Put a request in its place by age, unless it is there.

        A fault may do this to a whole backlog. Placing each one would take quadratic time, so they
        are merged in together when the line is next read.
        """
        if self._latecomers is None:
            self._latecomers = []
        self._latecomers.append(request)

    def _merge(self, latecomers: list[Request]) -> None:
        self._latecomers = None
        requests = self._requests
        start = bisect_left(requests, min(map(_ID, latecomers)), self._head, self._tail, key=_ID)
        stop = bisect_right(requests, max(map(_ID, latecomers)), start, self._tail, key=_ID)
        merged = sorted(dict.fromkeys(requests[start:stop] + latecomers), key=_ID)
        requests[start:stop] = merged
        self._tail += len(merged) - (stop - start)
        self._room = len(requests)

    def _refill(self, requests: list[Any]) -> None:
        self._head = 0
        self._tail = len(requests)
        self._requests = requests + [None] * (len(requests) + _LEAST_ROOM)
        self._room = len(self._requests)

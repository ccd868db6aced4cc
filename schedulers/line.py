"""A queue of requests."""

from bisect import bisect_left, bisect_right
from operator import attrgetter
from typing import Any, Final

from mypy_extensions import i64

from schedulers.request import Request

_ID: Final = attrgetter("id")
_LEAST_TO_DROP: Final = 16


class Line:
    """A list with a head index, since compiled code reaches a deque only through Python calls.

    New requests are appended to `requests`. What lies before `head` has been taken.
    """

    def __init__(self) -> None:
        self.requests: list[Request | None] = []
        self.head: i64 = 0
        self._latecomers: list[Request] | None = None

    def length(self) -> i64:
        return len(self.requests) - self.head

    def first(self) -> Request | None:
        if self._latecomers is not None:
            self._merge(self._latecomers)
        return self.requests[self.head] if self.head < len(self.requests) else None

    def take(self) -> Request | None:
        """Remove the first request, and return it."""
        if self._latecomers is not None:
            self._merge(self._latecomers)
        requests, head = self.requests, self.head
        if head == len(requests):
            return None
        request = requests[head]
        requests[head] = None
        head += 1
        if head >= _LEAST_TO_DROP and 2 * head >= len(requests):
            del requests[:head]
            head = 0
        self.head = head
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
        requests: list[Any] = self.requests
        start = bisect_left(requests, min(map(_ID, latecomers)), self.head, key=_ID)
        stop = bisect_right(requests, max(map(_ID, latecomers)), start, key=_ID)
        requests[start:stop] = sorted(dict.fromkeys(requests[start:stop] + latecomers), key=_ID)

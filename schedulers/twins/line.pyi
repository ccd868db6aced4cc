# For the type checker, which cannot see that `schedulers/line.py` is also this module.

from typing import Any

from mypy_extensions import i64

from schedulers.request import Ticket

class Line:
    _requests: list[Any]
    _head: i64
    _tail: i64
    _latecomers: list[Ticket] | None
    def append(self, request: Ticket) -> None: ...
    def insert(self, request: Ticket) -> None: ...
    def first(self) -> Ticket | None: ...
    def trim(self) -> None: ...
    def _merge(self, latecomers: list[Ticket]) -> None: ...

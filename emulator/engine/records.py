"""One flat record for each measured request, packed in chunks for numpy to read."""

import struct
from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from emulator.engine.operations import Operation, Outcome

#: The fields are those of `measure.records.Records`, in its order.
ROW_TYPES: Final = "qddddqqqddqqqqqq"
# The last six fields are the same for most requests, so they are packed apart and used again.
_KIND: Final = struct.Struct(ROW_TYPES[-6:])
_ROW: Final = struct.Struct(f"{ROW_TYPES[:-6]}{_KIND.size}s")
_ROW_BYTES: Final = _ROW.size
_pack_into: Final = _ROW.pack_into


class Recorder:
    def __init__(
        self, on_chunk: Callable[[memoryview], object], rows: i64, wall: Callable[[], float] | None
    ) -> None:
        """`wall` tells the real clock's time, at which a read's bytes are in fact ready."""
        self._on_chunk = on_chunk
        self._wall = wall
        self._chunk = memoryview(bytearray(rows * _ROW_BYTES))
        self._capacity: i64 = len(self._chunk)
        self._used: i64 = 0
        self._kind = b""
        #: `_kind` was packed from this operation.
        self._example: Operation | None = None

    def add(self, operation: Operation) -> None:
        if self._example is None or not _are_alike(operation, self._example):
            self._example = operation
            self._kind = _KIND.pack(
                operation.outcome,
                operation.method,
                operation.stored.size,
                operation.read_bytes,
                operation.sent_bytes,
                operation.client_bytes,
            )
        end = operation.end if self._wall is None else self._wall()
        _pack_into(
            self._chunk,
            self._used,
            operation.number,
            operation.arrival,
            operation.end,
            end,
            end - operation.streaming_seconds,
            operation.waited,
            operation.jobs_seen,
            operation.last_node,
            operation.last_started,
            operation.last_served,
            self._kind,
        )
        self._count_row()

    def add_timing(
        self,
        number: int,
        arrival: float,
        modelled_end: float,
        end: float,
        outcome: Outcome,
        size: int,
        first_byte: float | None = None,
    ) -> None:
        """Record a request of which only the timing is known, such as one to another server."""
        kind = _KIND.pack(outcome, 0, size, 0, 0, size)
        times = arrival, modelled_end, end, end if first_byte is None else first_byte
        _pack_into(self._chunk, self._used, number, *times, 0, 0, 0, 0, 0, kind)
        self._count_row()

    def _count_row(self) -> None:
        self._used += _ROW_BYTES
        if self._used == self._capacity:
            self.flush()

    def flush(self) -> None:
        used, self._used = self._used, 0
        if used:
            self._on_chunk(self._chunk[:used])


def _are_alike(one: Operation, other: Operation) -> bool:
    return (
        one.outcome is other.outcome
        and one.method == other.method
        and one.stored.size == other.stored.size
        and one.read_bytes == other.read_bytes
        and one.sent_bytes == other.sent_bytes
        and one.client_bytes == other.client_bytes
    )

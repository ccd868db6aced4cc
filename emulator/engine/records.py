"""One flat record for each measured request, packed in chunks for numpy to read."""

import struct
from collections.abc import Callable
from typing import Final

from mypy_extensions import i64

from emulator.engine.plans import Plan
from emulator.engine.reads import Read
from emulator.engine.tasks import Outcome
from emulator.engine.writer import Write

#: The fields are those of `measure.records.Records`, in its order.
ROW_TYPES: Final = "qddddqqqddqqqqqq"
# The last six fields are the same for most reads, so they are packed apart and used again.
_KIND: Final = struct.Struct(ROW_TYPES[-6:])
_ROW: Final = struct.Struct(f"{ROW_TYPES[:-6]}{_KIND.size}s")
_ROW_BYTES: Final = _ROW.size
_pack_into: Final = _ROW.pack_into
_OK: Final = Outcome.OK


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
        #: `_kind` is kept for the successful reads of the plan with this key.
        self._plain_key: i64 = 0
        self._plan: Plan | None = None  # so that its key cannot pass to another

    def add(self, read: Read, outcome: Outcome) -> None:
        is_plain = outcome is _OK and read.bytes_before is None
        if not is_plain or read.plan.key != self._plain_key:
            self._plain_key, self._plan = read.plan.key if is_plain else 0, read.plan
            self._kind = _KIND.pack(
                outcome,
                read.plan.method,
                read.plan.object_bytes,
                *read.bytes_moved(),
                read.plan.object_bytes,
            )
        end = read.end if self._wall is None else self._wall()
        _pack_into(
            self._chunk,
            self._used,
            read.number,
            read.arrival,
            read.end,
            end,
            end,
            read.waited,
            read.jobs_seen,
            read.last_node,
            read.last_started,
            read.last_served,
            self._kind,
        )
        self._count_row()

    def add_write(self, write: Write, outcome: Outcome) -> None:
        end = write.end if self._wall is None else self._wall()
        self.add_timing(write.number, write.arrival, write.end, end, outcome, write.stored.size)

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
        """Record a request of which only the timing is known, such as a write, or a read of another
        server."""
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

"""One flat record a request. They are gathered in chunks, and all statistics come from those."""

import struct
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.cluster.clock import Clock
from emulator.cluster.reads import Method, Outcome, Read

Column = NDArray[np.float64]


class Records(NamedTuple):
    """A chunk of records, by column."""

    request: Column
    arrival: Column
    #: When the model had the request end, and when its bytes were in fact ready.
    modelled_end: Column
    end: Column
    outcome: Column
    method: Column
    waited: Column
    jobs_seen: Column
    size: Column
    read_bytes: Column
    sent_bytes: Column

    @property
    def latency(self) -> Column:
        return self.end - self.arrival

    @property
    def completed(self) -> NDArray[np.bool_]:
        return self.outcome <= Outcome.CORRUPT

    def where(self, mask: NDArray[np.bool_]) -> "Records":
        return Records(*(column[mask] for column in self))


Sink = Callable[[Records], None]

_TYPES = "qdddqqqqqqq"
#: Packs one record. That is cheaper than having numpy convert a list of mixed numbers.
ROW = struct.Struct(_TYPES)
_COLUMNS = np.dtype(list(zip(Records._fields, _TYPES, strict=True)))


class Recorder:
    def __init__(self, clock: Clock, sinks: list[Sink]) -> None:
        self.sinks = sinks
        self._wall = clock.now if clock.real else None
        # On the real clock a chunk's work holds up the timers, so it is kept short.
        self._chunk = 128 if clock.real else 2048
        self._rows: list[bytes] = []

    def add(self, now: float, read: Read, outcome: Outcome) -> None:
        plan = read.plan
        read_bytes, sent_bytes = plan.plus(read.earlier_bytes, plan.jobs if outcome <= 1 else 0)
        self.add_row(
            ROW.pack(
                read.index,
                read.arrival,
                now,
                self._wall() if self._wall else now,
                outcome,
                plan.method,
                read.waited,
                read.jobs_seen,
                read.stored.size,
                read_bytes,
                sent_bytes,
            )
        )

    def add_row(self, row: bytes) -> None:
        self._rows.append(row)
        if len(self._rows) >= self._chunk:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            table = np.frombuffer(b"".join(self._rows), _COLUMNS)
            self._rows.clear()
            records = Records(*(table[name].astype(float) for name in Records._fields))
            for sink in self.sinks:
                sink(records)


def csv_sink(file: IO[bytes]) -> Sink:
    """Writes rows in the order in which requests end."""
    file.write(
        b"request,arrival_seconds,latency_seconds,lag_seconds,outcome,method,waited,"
        b"jobs_on_arrival,object_bytes,read_bytes,sent_bytes\n"
    )
    outcomes, methods = ([member.name.lower() for member in kind] for kind in (Outcome, Method))

    def write(records: Records) -> None:
        rows = np.column_stack(records).tolist()
        lines = [
            f"{index:.0f},{arrival:.9f},{end - arrival:.9f},{end - modelled:.9f},"
            f"{outcomes[int(outcome)]},{methods[int(method)]},"
            f"{','.join(str(int(n)) for n in counts)}\n"
            for index, arrival, modelled, end, outcome, method, *counts in rows
        ]
        file.write("".join(lines).encode())

    return write

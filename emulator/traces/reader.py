"""Streams a trace's requests in order of time, and accounts for every other line."""

import heapq
import itertools
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from pydantic import BaseModel

from emulator.config.schema import Trace
from emulator.errors import InputError
from emulator.files import read_lines
from emulator.limits import MAX_REORDER_ROWS, MAX_SECONDS
from emulator.traces import formats
from emulator.traces.cells import AmbiguousError, is_comment

_SAMPLE_LINES = 2000
_MAX_REASONS = 20
_BURST_READS = 50


class TraceSummary(BaseModel):
    format: str
    reads: int = 0
    #: Those that were replayed.
    writes: int = 0
    #: Rows that were not replayed, by reason.
    skipped: dict[str, int] = {}
    #: The first few bad rows, when they are skipped.
    bad_rows: list[str] = []
    title_lines: int = 0
    reads_without_size: int = 0
    reads_reordered: int = 0
    most_reads_at_once: int = 0
    #: From the earliest row to the latest, reads or not, before `speed`.
    span_seconds: float = 0.0

    def warnings(self) -> list[str]:
        found = [f"skipped {row}" for row in self.bad_rows]
        if self.most_reads_at_once >= _BURST_READS:
            found.append(
                f"up to {self.most_reads_at_once:,} reads of the trace share one time stamp, "
                "and replay turns them into a burst"
            )
        if self.reads_without_size:
            found.append(
                f"{self.reads_without_size:,} reads of the trace have no size, "
                "and take objects.size"
            )
        return found


class TraceReader:
    def __init__(self, trace: Trace, default_size: int) -> None:
        self._trace, self._path, self._default_size = trace, Path(trace.path), default_size
        with closing(read_lines(self._path)) as lines:
            head = list(itertools.islice(lines, _SAMPLE_LINES))
        try:
            layout = formats.recognise(head, trace)
            if layout is None:
                raise ValueError(self._unrecognised(head))
            self._layout = layout
            self._read_row = layout.fit(list(formats.split(head[layout.skip :], layout.delimiter)))
        except AmbiguousError as error:
            raise InputError(
                f"{self._path}: {error}; set workload.trace.{error.setting} = {error.choices}"
            ) from None
        except ValueError as error:
            raise InputError(f"{self._path}: {error}") from None
        self._header = head[layout.skip - 1] if layout.skip > layout.titles else None
        self._title_lines = sum(bool(line.strip()) for line in head[: layout.titles])
        #: Of the last pass over the file, as far as it has got.
        self.summary = TraceSummary(format=layout.format)

    def _unrecognised(self, head: list[str]) -> str:
        if not "".join(head).strip():
            return "it is empty; give a trace with at least one read"
        if self._trace.format in ("ibm", "msr", "warp"):
            return (
                f"it does not start like the {self._trace.format} format; "
                'try workload.trace.format = "auto"'
            )
        return (
            "found no ibm, msr or warp rows, and no header with the time column; name the columns, "
            'as in workload.trace.columns = { time = "when", key = "object", size = "bytes" }, '
            "or number them from 1"
        )

    def reads(self) -> Iterator[tuple[float, str, int]]:
        return ((time, key, size) for time, key, size, writes in self.requests() if not writes)

    def requests(self) -> Iterator[tuple[float, str, int, bool]]:
        """(seconds since the first, key, size, whether it is a write), with `speed` applied."""
        self.summary = summary = TraceSummary(
            format=self._layout.format, title_lines=self._title_lines
        )
        first = previous = None
        count = writes = at_once = most_at_once = 0
        try:
            for time, line, key, size, is_write in self._sorted(summary):
                if previous is not None and time < previous:
                    raise InputError(
                        f"{self._path}, line {line}: over {MAX_REORDER_ROWS:,} reads out of order; "
                        "sort the trace by time"
                    )
                first = time if first is None else first
                seconds = (time - first) / 1e9 / self._trace.speed
                if seconds > MAX_SECONDS:
                    raise InputError(
                        f"{self._path}, line {line}: years after the first read; check the times, "
                        "workload.trace.time_unit and speed"
                    )
                at_once = at_once + 1 if time == previous else 1
                count, previous, most_at_once = count + 1, time, max(most_at_once, at_once)
                writes += is_write
                yield seconds, key, size, is_write
        finally:
            summary.reads, summary.writes = count - writes, writes
            summary.most_reads_at_once = most_at_once
        if not count:
            seen = ", ".join(f"{rows:,} {reason}" for reason, rows in summary.skipped.items())
            hint = " or set workload.trace.read_ops to the operations that read" * (
                summary.format == "csv"
            )
            raise InputError(
                f"{self._path}: it holds no reads ({seen or 'no rows'}); give another trace{hint}"
            )

    def _sorted(self, summary: TraceSummary) -> Iterator[tuple[int, int, str, int, bool]]:
        pending: list[tuple[int, int, str, int, bool]] = []
        earliest = latest = latest_read = None
        for line, (time, op, key, size) in self._rows(summary):
            earliest = time if earliest is None else min(earliest, time)
            latest = time if latest is None else max(latest, time)
            if op not in (formats.READ, formats.WRITE):
                self._skip(summary, op[:40])
                continue
            if size is None:
                summary.reads_without_size += 1
            if latest_read is not None and time < latest_read:
                summary.reads_reordered += 1
            else:
                latest_read = time
            entry = (
                time,
                line,
                key or str(line),
                self._default_size if size is None else size,
                op == formats.WRITE,
            )
            heapq.heappush(pending, entry)
            if len(pending) > MAX_REORDER_ROWS:
                summary.span_seconds = (latest - earliest) / 1e9
                yield heapq.heappop(pending)
        summary.span_seconds = ((latest or 0) - (earliest or 0)) / 1e9
        yield from sorted(pending)

    def _rows(self, summary: TraceSummary) -> Iterator[tuple[int, formats.Row]]:
        layout = self._layout
        header = next(formats.split([self._header or ""], layout.delimiter))
        lines = itertools.islice(read_lines(self._path), layout.skip, None)
        for line, row in enumerate(formats.split(lines, layout.delimiter), layout.skip + 1):
            if not any(row):
                continue
            try:
                parsed = self._read_row(row)
            except ValueError as error:
                if row == header or is_comment(row[0]):
                    self._skip(summary, "comment or repeated header")
                    continue
                problem = f"{self._path}, line {line}: {error}"
                if self._trace.bad_rows == "stop":
                    raise InputError(
                        f'{problem}; mend it, or set workload.trace.bad_rows = "skip"'
                    ) from None
                self._skip(summary, "bad row")
                summary.bad_rows += [problem][: _MAX_REASONS - len(summary.bad_rows)]
            else:
                yield line, parsed

    @staticmethod
    def _skip(summary: TraceSummary, reason: str) -> None:
        skipped = summary.skipped
        if reason not in skipped and len(skipped) >= _MAX_REASONS and reason != "bad row":
            reason = "other"
        skipped[reason] = skipped.get(reason, 0) + 1

"""The trace formats: how to recognise each from its first lines, and how to read one row."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from emulator.config.schema import Columns, Trace
from emulator.errors import quote
from emulator.traces import cells

#: How far down a header, or the first row, is looked for.
MAX_TITLE_LINES = 30

#: (nanoseconds, operation, key, size). Only a row to be replayed has its size looked at.
Row = tuple[int, str, str | None, int | None]
#: The operations of the rows that are to be replayed.
READ, WRITE = "read", "a write to replay"

_DELIMITERS = ",;\t| "
_READ_OPS = ("read", "r", "get", "getobject", "rest.get.object", "s3:getobject")
_WRITE_OPS = ("write", "w", "put", "putobject", "rest.put.object", "s3:putobject")
_OPERATION = re.compile(r"\w(?:[\w .:/-]*\w)?")
_WHOLE = re.compile(r"(-?\d{1,19})(?:[.,]0)?", re.ASCII)
_NAMES = {
    "time": (
        "time",
        "timestamp",
        "ts",
        "datetime",
        "date time",
        "start",
        "start time",
        "arrival",
        "date",
    ),
    "key": (
        "key",
        "object",
        "object id",
        "obj id",
        "file",
        "path",
        "name",
        "url",
        "lbn",
        "lba",
        "offset",
        "id",
    ),
    "size": ("size", "bytes", "length", "object size", "obj size"),
    "op": ("op", "operation", "method", "opcode", "rw", "type"),
}


@dataclass(frozen=True)
class Layout:
    format: str
    delimiter: str
    #: How many lines come before the first row, and how many of them are not the header.
    skip: int
    titles: int
    #: Fitted to a sample of the rows, it gives the function that reads one.
    fit: Callable[[Sequence[list[str]]], Callable[[list[str]], Row]]


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """One row a line, so that a stray quote spoils its own line and swallows no others."""
    for line in lines:
        if '"' in line:
            row = next(
                csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True), []
            )
        else:
            row = line.split(None if delimiter == " " else delimiter)
        yield [cell.strip() for cell in row]


def recognise(head: Sequence[str], trace: Trace) -> Layout | None:
    wanted = "csv" if trace.format == "auto" and trace.columns != Columns() else trace.format
    for name, matcher in _MATCHERS.items():
        if wanted not in ("auto", name):
            continue
        for number, line in enumerate(head[:MAX_TITLE_LINES]):
            for delimiter in () if line.startswith("#") and name != "csv" else _DELIMITERS:
                if layout := matcher(
                    next(split([line], delimiter)), delimiter, number, head, trace
                ):
                    return layout
    return None


def _headless_start(head: Sequence[str], number: int, delimiter: str) -> int:
    """A line above the first good row that holds numbers as rows do is a bad row, not a title."""
    for place, row in enumerate(split(head[:number], delimiter)):
        numbers = sum(map(cells.is_numeric, row))
        like_a_row = numbers >= 3 or any(cell.upper().startswith("REST.") for cell in row)
        if numbers and like_a_row and not cells.is_comment(row[0]):
            return place
    return number


def _whole(cell: str, what: str) -> int:
    if not (match := _WHOLE.fullmatch(cell)):
        raise ValueError(f"{what} {quote(cell)} is not a whole number in full")
    return int(match[1])


def _need(row: list[str], count: int) -> None:
    if len(row) < count:
        raise ValueError(f"it has {len(row)} of the {count} fields that a row needs")


def _ibm(
    row: list[str], delimiter: str, number: int, head: Sequence[str], trace: Trace
) -> Layout | None:
    if len(row) < 3 or not row[0].isdigit() or not row[1].upper().startswith("REST."):
        return None
    start = _headless_start(head, number, delimiter)
    replayed = {"REST.GET.OBJECT": READ} | ({"REST.PUT.OBJECT": WRITE} if trace.writes else {})
    return Layout(
        "ibm", delimiter, start, start, lambda sample: functools.partial(_ibm_row, replayed)
    )


def _ibm_row(replayed: dict[str, str], row: list[str]) -> Row:
    row = [cell for cell in row if cell]
    _need(row, 3)
    time, op, key = _whole(row[0], "the time") * 10**6, row[1].upper(), row[2]
    if not op.startswith("REST."):
        raise ValueError(f"{quote(row[1])} is not an operation like REST.GET.OBJECT")
    if op not in replayed:
        return time, op, key, None
    numbers = [_whole(cell, "the size or range") for cell in row[3:]]
    if len(numbers) not in (0, 1, 3):
        raise ValueError("a range needs a size, a first byte and a last byte")
    size = numbers[2] - numbers[1] + 1 if len(numbers) == 3 else numbers[0] if numbers else None
    if size is not None and not 0 <= size <= 2**50:
        raise ValueError("its size is negative or too large")
    return time, replayed[op], key, size


def _msr(
    row: list[str], delimiter: str, number: int, head: Sequence[str], trace: Trace
) -> Layout | None:
    if (
        len(row) < 7
        or row[3].lower() not in ("read", "write")
        or not re.match(r"\d{17}|\d[.,]\d+E\+17", row[0])
    ):
        return None
    start, size = _headless_start(head, number, delimiter), cells.size_parser("", ".")

    def read_row(row: list[str]) -> Row:
        _need(row, 6)
        time, op = _whole(row[0], "the time") * 100, row[3].lower()
        if op not in ("read", "write"):
            raise ValueError(f"{quote(row[3])} is neither Read nor Write")
        op = WRITE if op == "write" and trace.writes else op
        return time, op, f"{row[1]}/{row[2]}/{row[4]}", None if op == "write" else size(row[5])

    return Layout("msr", delimiter, start, start, lambda sample: read_row)


def _warp(
    row: list[str], delimiter: str, number: int, head: Sequence[str], trace: Trace
) -> Layout | None:
    if not {"op", "start", "bytes", "file", "duration_ns"} <= {cell.lower() for cell in row}:
        return None
    columns = Columns(time="start", key="file", size="bytes", op="op")
    return _table("warp", row, delimiter, number, trace.model_copy(update={"columns": columns}))


def _csv(
    row: list[str], delimiter: str, number: int, head: Sequence[str], trace: Trace
) -> Layout | None:
    time = trace.columns.time
    if isinstance(time, int):
        if len(row) < time or not (row[time - 1][:1].isdigit() and _is_time(row[time - 1])):
            return None
        if any(len(row) < place for _, place in trace.columns if isinstance(place, int)):
            return None
        above = next(split([head[number - 1]], delimiter)) if number else []
        header = above if len(above) == len(row) else [""] * len(row)
        return _table("csv", header, delimiter, number - 1, trace)
    place = _find(row, "time", time)
    if place is None:
        return None
    # A title can hold the word "time" too, but then the header, and not a time, comes below it.
    rows = (r for r in split(head[number + 1 :], delimiter) if any(r) and not r[0].startswith("#"))
    below = list(itertools.islice(rows, 3))
    if below and below[0] != row and _find(below[0], "time", time) is not None:
        return None
    if below and not any(_is_time(each[place]) for each in below if len(each) > place):
        return None
    return _table("csv", row, delimiter, number, trace)


def _is_time(cell: str) -> bool:
    """Roughly: enough to tell a cell from a line that was split at the wrong character."""
    return cells.is_numeric(cell) or bool(
        re.fullmatch(r"[^,;|\t]*\d[^,;|\t]*(,\d+\S*|, [^,]*)?", cell)
    )


def _find(header: list[str], role: str, given: str | int | None) -> int | None:
    if isinstance(given, int):
        return given - 1
    names = [" ".join(cells.words(cell)) for cell in header]
    if given is not None:
        wanted = " ".join(cells.words(given))
        return names.index(wanted) if wanted in names else None
    for place, cell in enumerate(header):
        *rest, last = cells.words(cell) or [""]
        if rest and (cells.unit_in(cell) or last in (*cells.SIZE_UNITS, "utc")):
            names[place] = " ".join(rest)
    return next((names.index(name) for name in _NAMES[role] if name in names), None)


def _table(name: str, header: list[str], delimiter: str, number: int, trace: Trace) -> Layout:
    places = {role: _find(header, role, given) for role, given in trace.columns}
    for role, given in trace.columns:
        if given is not None and (places[role] is None or (places[role] or 0) >= len(header)):
            raise ValueError(
                f"no column {quote(given)}, which columns.{role} names; "
                f"the header has {quote(header)}"
            )
    time, key, size, op = places["time"] or 0, places["key"], places["size"], places["op"]
    lowered = [cell.lower() for cell in header]
    error = lowered.index("error") if name == "warp" and "error" in lowered else None
    date = lowered.index("date") if "date" in lowered and lowered[time] == "time" else None
    write_ops = (trace.write_ops or _WRITE_OPS) if trace.writes else ()
    replayed = {str(each).lower(): WRITE for each in write_ops}
    replayed |= {str(each).lower(): READ for each in trace.read_ops or _READ_OPS}
    width = 1 + max(place for place in (*places.values(), error, date) if place is not None)

    def time_cell(row: list[str]) -> str:
        return f"{row[date]} {row[time]}" if date is not None and ":" in row[time] else row[time]

    def fit(sample: Sequence[list[str]]) -> Callable[[list[str]], Row]:
        times = [time_cell(row) for row in sample if len(row) >= width]
        mark = trace.decimal or cells.decimal_mark(times, delimiter)
        if 2 * sum(map(cells.is_numeric, times)) > len(times):
            parse_time = cells.number_time_parser(
                times, trace.time_unit or cells.unit_in(header[time]), mark
            )
        else:
            parse_time = cells.date_time_parser(times, trace.date_order)
        parse_size = cells.size_parser("" if size is None else header[size], mark)

        def read_row(row: list[str]) -> Row:
            _need(row, width)
            if any(row[len(header) :]):
                raise ValueError(f"it has more fields than the {len(header)} of the first line")
            when = parse_time(time_cell(row))
            kind = READ if op is None else replayed.get(row[op].lower())
            if kind is None:
                assert op is not None
                if not _OPERATION.fullmatch(row[op]):
                    raise ValueError(f"{quote(row[op])} is not an operation")
                return when, row[op].upper(), None, None
            if error is not None and row[error]:
                return when, f"a {'GET' if kind == READ else 'PUT'} that failed", None, None
            length = parse_size(row[size]) if size is not None and row[size] else None
            return when, kind, None if key is None else row[key], length

        return read_row

    return Layout(name, delimiter, number + 1, max(number, 0), fit)


_MATCHERS = {"ibm": _ibm, "msr": _msr, "warp": _warp, "csv": _csv}

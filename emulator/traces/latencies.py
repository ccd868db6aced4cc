"""A file of measured latencies, in any of the forms that tools write them."""

import logging
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.arrays import Floats
from emulator.config.schema import Service
from emulator.errors import InputError, quote
from emulator.files import read_lines, read_start, read_text
from emulator.limits import MAX_RESULT_BYTES, MAX_SECONDS, MAX_SERVICE_SAMPLES
from emulator.traces import cells, histograms, table
from emulator.traces.columns import Columns, mostly
from emulator.traces.histograms import Histogram
from emulator.traces.layout import mark_of
from emulator.traces.operations import kind_of
from emulator.traces.questions import Answers, OpenError, Question, ask, choice
from emulator.traces.table import File, Table, Unreadable
from emulator.units import SECONDS, format_seconds

_log = logging.getLogger("mdsq")

SECTION = "nodes.service"

_IOPING = table.matching(
    r".*? (?P<op><<<|>>>|from|to) .*request=\d+ time=(?P<time>[\d.]+ ?\w+)(?P<warmup> \(warmup\))?"
)
_FIO_LOG = table.matching(
    r"\d+, (?P<latency_ns>\d+), (?P<op>[012]), (?P<size>\d+)(?:, \w+){0,3}\s*$"
)
_READS = {"ioping": ("<<<", "from"), "fio-log": ("0",)}
#: These formats can be recognised from the start of a file.
_SIGNS = {
    "fio-json": r'"fio version"\s*:',
    "hdrhistogram": r'Value"?[\s,]+"?Percentile"?[\s,]+"?TotalCount',
    "prometheus": r'(?m)^# (TYPE|HELP) \w|^\w+_bucket\{.*le="',
    "hdr-log": r",HIST[A-Za-z0-9+/]{8}",
}


class Latencies(NamedTuple):
    seconds: Floats
    #: How many requests had each latency. It is None if each is that of one request.
    counts: Floats | None
    format: str
    reading: str
    #: The histogram in seconds, if that is all that the file has.
    histogram: Histogram | None = None

    @property
    def mean(self) -> float:
        return float(np.average(self.seconds, weights=self.counts))

    @property
    def measurements(self) -> int:
        return len(self.seconds) if self.counts is None else round(self.counts.sum())


def tool_format(path: Path) -> str | None:
    """The name of the format, if the file is the output of a tool that measures latency."""
    file = File(path)
    start = "" if file.is_parquet else read_start(path, 2**16)
    if signed := next((name for name, sign in _SIGNS.items() if re.search(sign, start)), None):
        return signed
    is_fio_log = _FIO_LOG(file) and not cells.is_name(file.head[0])
    return "ioping" if _IOPING(file) else "fio-log" if is_fio_log else None


def read_latencies(settings: Service) -> Latencies:
    path, found = Path(settings.path or ""), None
    try:
        format = tool_format(path)
        if format in _SIGNS:
            latencies = _from_histogram(path, format or "", settings)
        else:
            format, found = _table_of(File(path), format, settings)
            latencies = _from_table(path, format, found, settings)
    except OpenError as error:
        raise ask(path, SECTION, [error.question], found) from None
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{path}: {error}; give a file of read latencies") from None
    if not latencies.measurements or not 0 < latencies.mean <= MAX_SECONDS:
        raise InputError(f"{path}: no measurement above zero; give one service time a line")
    return latencies


def _unit(given: str | None, typical: float) -> str:
    if given:
        return given
    means = {
        u: f"if {typical:g} is {format_seconds(typical * SECONDS[u])}" for u in cells.UNIT_NAMES
    }
    # Storage is rarely slower than a second, or faster than ten microseconds.
    ranked = sorted(means, key=lambda u: abs(np.log((typical or 1) * SECONDS[u] / 0.003)))
    raise choice("its numbers have no unit", "unit", {unit: means[unit] for unit in ranked})


def unit_of(values: list[str], given: str | None, mark: str) -> str | None:
    """The unit of the values. It may be None if the values carry their own."""
    if mostly(values, cells.is_duration):
        return given
    numbers = (float(cells.parse_number(each, mark)) for each in values if cells.is_numeric(each))
    return _unit(given, next(numbers, 0))


def _from_histogram(path: Path, format: str, settings: Service) -> Latencies:
    if format == "hdr-log":
        raise ValueError(
            "it is a log of encoded histograms, which HistogramLogProcessor makes a table of"
        )
    if format == "fio-json":
        found = histograms.fio(read_text(path, MAX_RESULT_BYTES))
    elif format == "prometheus":
        found = histograms.prometheus(read_lines(path), str(settings.column or ""))
    else:
        found = histograms.hdr(read_lines(path))
    values, counts = found.spread()
    typical = float(f"{np.average(values, weights=counts):.3g}")
    unit = _unit(found.unit if format == "fio-json" else settings.unit or found.unit, typical)
    length = SECONDS[unit]
    in_seconds = found._replace(
        upper_edges=found.upper_edges * length, mean=found.mean and found.mean * length
    )
    return Latencies(
        values * length, counts, format, f"{format}, from {found.source} ({unit})", in_seconds
    )


def _table_of(file: File, format: str | None, settings: Service) -> tuple[str, Table]:
    if format == "fio-log" and re.search(r"_(bw|iops|clat_hist)\.", file.path.name):
        raise ValueError("by its name it is not a log of latencies, as write_lat_log writes")
    readers = {"ioping": _IOPING, "fio-log": _FIO_LOG}
    generic = {
        "parquet": table.parquet,
        "jsonl": table.json_lines,
        "w3c": table.w3c,
        "csv": table.delimited,
    }
    tables = (
        (name, read(file))
        for name, read in ({format: readers[format]} if format else generic).items()
    )
    name, found = next(((name, found) for name, found in tables if found), ("", None))
    if not found:
        raise ValueError("it holds no numbers")
    rows = [",".join(row) for row in found.sample]
    is_pairs = found.header == ["", ""] and found.delimiter == "," and not settings.column
    if (
        is_pairs
        and mostly(rows, re.compile(r"\d+,\d+").fullmatch)
        and not Columns(found).is_counter(0)
    ):
        if settings.commas == "ask" and not settings.decimal:
            answers: Answers = [
                (f"if {rows[0]} is one number", {"decimal": ","}),
                (
                    "if each row is a latency and how often it came",
                    {"column": 1, "count_column": 2},
                ),
                ("if the second column is the latency", {"column": 2}),
            ]
            raise OpenError(Question("its commas may part decimals or columns", answers))
        above = next(found.rows())[0] - 1
        return name, file.table([""], ";", above, above)
    return name, found


def _from_table(path: Path, format: str, found: Table, settings: Service) -> Latencies:
    keys = {"latency": "column", "count": "count_column"}
    columns = Columns(found, lambda role: keys.get(role, role))
    columns.give({"latency": settings.column, "count": settings.count_column})
    if format in _READS:
        columns.give({"op": "op", "latency": "time" if format == "ioping" else "latency_ns"})
    else:
        columns.take_operation(has_read_ops=False)
        columns.take_status()
    columns.take_frequency()
    columns.take_latency()
    if columns.questions:
        raise OpenError(columns.questions[0])
    column = columns.roles["latency"] or 0
    values, name = found.values(column), found.header[column]
    mark = mark_of(
        list(map(cells.number_in, values)),
        settings.decimal,
        found.delimiter * (len(found.header) > 1),
    )
    unit = unit_of(
        values, "ns" if format == "fio-log" else settings.unit or cells.unit_in(name), mark
    )
    seconds, counts, count = array("d"), array("d"), columns.roles.get("count")
    for line, row in _reads(path, format, found, columns):
        try:
            seconds.append(cells.parse_duration(row[column], unit, mark))
            if count is not None:
                counts.append(cells.parse_duration(row[count], "s", mark))
        except ValueError as error:
            raise InputError(
                f"{path}, line {line}: {error}; give one service time a line"
            ) from None
        if len(seconds) > MAX_SERVICE_SAMPLES:
            raise InputError(
                f"{path}: over {MAX_SERVICE_SAMPLES:,} measurements; give a sample of them"
            )
    _check_titles(path, found)
    if format == "fio-log" and set(found.values(found.header.index("size"))) == {"0"}:
        _log.warning(
            "%s: fio averaged these latencies, which hides their spread; unset log_avg_msec", path
        )
    reading = (
        f"{format}, from {quote(name) if name else f'column {column + 1}'} ({unit or 'with units'})"
    )
    reading += f", counted by {quote(found.name(count))}" if count is not None else ""
    reading += ", reads only" * (columns.roles.get("op") is not None)
    return Latencies(
        np.array(seconds), None if count is None else np.array(counts), format, reading
    )


def _reads(
    path: Path, format: str, found: Table, columns: Columns
) -> Iterator[tuple[int, list[str]]]:
    op, status = columns.roles.get("op"), columns.roles.get("status")
    named = _READS.get(format) or (columns.flag_values or [[]])[0]
    if op is not None and not named and not any(map(kind_of, found.values(op))):
        raise ValueError(f"it is not clear which values of {quote(found.name(op))} are reads")
    failures = [c for c in columns.named("error") if format == "csv"]
    outcomes = columns.named("outcome")
    for line, row in found.rows():
        if found.is_no_row(row) or (isinstance(row, Unreadable) and format == "ioping"):
            continue
        if (
            isinstance(row, Unreadable)
            or len(row) <= max(c or 0 for c in columns.roles.values())
            or any(row[len(found.header) :])
        ):
            raise InputError(
                f"{path}, line {line}: {quote(' '.join(row))} is not a row like the others; mend it"
            )
        row = [*row, *[""] * len(found.header)]
        is_read = op is None or (row[op].lower() in named if named else kind_of(row[op]) == "read")
        has_failed = any(row[c] for c in failures) or any(row[c] != "ok" for c in outcomes)
        has_failed |= status is not None and not row[status].startswith("2")
        if is_read and not has_failed and not (format == "ioping" and row[2]):
            yield line, row


def _check_titles(path: Path, found: Table) -> None:
    """Check the lines above the first value. With one column, a bad first value looks just like a
    title."""
    if len(found.header) == 1 and (first := next(found.rows(), None)):
        for number, line in enumerate(File(path).head[: first[0] - 1], 1):
            if (
                not cells.is_name(text := line.strip().strip('"'))
                and text.strip(",;")
                and not cells.is_comment(text)
            ):
                raise InputError(f"{path}, line {number}: {quote(text)} is not a number; mend it")
            if re.search(r"\d", text) and not cells.is_comment(text):
                _log.warning("%s, line %d: taken for a title, and not a measurement", path, number)

"""When a row happened: numbers, dates and times of day, as whole nanoseconds."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

from emulator.errors import quote
from emulator.traces.cells import SHORT_DATE, UNIT_NAMES, is_numeric, parse_number
from emulator.traces.questions import choice
from emulator.units import format_long_seconds

Parser = Callable[[str], int]

#: Windows counts ticks of 100 ns from 1601.
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1, "ticks": 100}
_EPOCH, _DAY = datetime(1970, 1, 1, tzinfo=UTC), 86_400 * 10**9
_COMPACT = re.compile(
    r"((?:19|20)\d\d[01]\d[0-3]\d)[-T_ ]?([0-2]\d):?([0-5]\d)"
    r"(?::?([0-5]\d)[.,]?(\d{0,9}))?(Z|[-+]\d{4})?",
    re.ASCII,
)
_APACHE = re.compile(
    r"\[?(\d\d)/(\w{3})/(\d{4}):(\d\d:\d\d:\d\d(?:\.\d+)?) ?([-+]\d{4})?\]?", re.ASCII
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?", re.ASCII)


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Whether the cell looks roughly like a date or a time."""
    if is_numeric(cell):
        return _is_compact(cell)
    return bool(re.search(r"\d:\d\d|\d{4}-\d\d-\d\d|^\d{8}[T_-]\d{4}", cell)) and len(cell) < 60


def _is_compact(cell: str) -> bool:
    return bool(_COMPACT.fullmatch(cell)) and len(re.split("[.,]", cell)[0]) in (12, 14, 17)


def unit_of_epoch(value: float) -> str | None:
    """The unit in which this number is a time from 2001 to 2096, if there is one."""
    if 1.26e17 <= value < 1.56e17:
        return "ticks"
    return next((u for u in UNIT_NAMES if 1e18 <= value * _NANOSECONDS[u] < 4e18), None)


def time_parser(
    sample: Sequence[str], unit: str | None, mark: str, order: str | None
) -> tuple[Callable[[], Parser], str]:
    """A function that makes a parser for each pass over the file, and words that say how it reads
    the times."""
    numbers = [cell for cell in sample if is_numeric(cell)]
    is_compact = not unit and 2 * sum(map(_is_compact, numbers)) > len(numbers)
    if 2 * len(numbers) > len(sample) and not is_compact:
        unit = unit or _unit_of(numbers, mark)
        parse = _from_number(_NANOSECONDS[unit], mark)
        return lambda: parse, unit
    parse = _from_date(_date_order(sample, order))
    if 2 * sum(map(is_time_of_day, sample)) > len(sample):
        return lambda: _across_midnight(parse), "times of day"
    return lambda: parse, "dates"


def _unit_of(numbers: Sequence[str], mark: str) -> str:
    first, last = (float(parse_number(cell, mark)) for cell in (numbers[0], numbers[-1]))
    if unit := unit_of_epoch(first):
        return unit
    spans = {
        unit: f"if the first {len(numbers):,} rows span "
        + format_long_seconds(abs(last - first) * _NANOSECONDS[unit] / 1e9)
        for unit in UNIT_NAMES
    }
    raise choice(f"the time {quote(numbers[0])} has no unit", "time_unit", spans)


def _from_number(nanoseconds: int, mark: str) -> Parser:
    def parse(cell: str) -> int:
        is_whole = cell.isascii() and cell.isdigit() and len(cell) < 30
        time = int(cell) * nanoseconds if is_whole else int(parse_number(cell, mark) * nanoseconds)
        if abs(time) > 10**21:
            raise ValueError(f"{quote(cell)} is too large for a time")
        return time

    return parse


def _date_order(sample: Sequence[str], order: str | None) -> str | None:
    dates = [match for cell in sample if (match := SHORT_DATE.match(cell))]
    if order or not dates:
        return order
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return "dmy"
    if any(int(date[3]) > 12 for date in dates):
        return "mdy"
    problem = f"{quote(dates[0][0])} may have the day or the month first"
    raise choice(problem, "date_order", {"dmy": "if the day is", "mdy": "if the month is"})


def _from_date(order: str | None) -> Parser:
    """A parser for dates. A date with no zone is taken as UTC."""

    def parse(cell: str) -> int:
        text = cell
        if (date := _APACHE.fullmatch(cell)) and date[2].lower() in _MONTHS:
            month = _MONTHS.index(date[2].lower()) + 1
            text = f"{date[3]}-{month:02}-{date[1]}T{date[4]}{date[5] or ''}"
        elif date := _COMPACT.fullmatch(cell):
            text = f"{date[1]}T{date[2]}{date[3]}{date[4] or '00'}.{date[5] or 0}{date[6] or ''}"
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = _parse_loosely(cell, order)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        return (moment - _EPOCH) // timedelta(microseconds=1) * 1000

    return parse


def _across_midnight(parse: Parser) -> Parser:
    """Each time is put on the day that brings it nearest to the one before."""
    previous: int | None = None

    def on_its_day(cell: str) -> int:
        nonlocal previous
        time = parse(cell)
        if previous is not None:
            earliest = previous - _DAY // 2
            time = earliest + (time - earliest) % _DAY
        previous = time
        return time

    return on_its_day


def _parse_loosely(cell: str, order: str | None) -> datetime:
    from dateutil import parser

    text = cell
    if order and (date := SHORT_DATE.match(cell)):
        # Left to itself, dateutil swaps day and month wherever one order does not fit.
        day, month = (date[1], date[3]) if order == "dmy" else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else f"20{date[4]}"
        text = f"{year}-{month}-{day}{cell[date.end() :]}" if int(month) <= 12 else ""
    try:
        if not (len(text) < 80 and re.search(r"\d:\d\d|\d{4}", text)) or SHORT_DATE.match(text):
            raise ValueError
        with warnings.catch_warnings(action="error"):
            return parser.parse(re.sub(r"(/\d{4}):", r"\1 ", text), default=datetime(2000, 1, 1))
    except (ValueError, ArithmeticError, Warning):
        raise ValueError(f"{quote(cell)} is not a time like 2026-01-31T12:00:00Z") from None

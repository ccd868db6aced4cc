"""Numbers and times as spreadsheets write them.

Each parser is fitted to a sample of its column, and raises `AmbiguousError` rather than guess.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from emulator.errors import quote
from emulator.units import SECONDS, parse_bytes

_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_NUMERIC = re.compile(rf"[-+]?[\d.,{_SPACES}]*\d[.,]?(?:[eE][-+]?\d+)?", re.ASCII)
_PLAIN = re.compile(r"[-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d\d?\d?)?", re.ASCII)
_GROUPED = re.compile(rf"[-+]?[1-9]\d{{0,2}}([.,{_SPACES}])\d{{3}}(?:\1\d{{3}})*", re.ASCII)
_SHORT_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIT_WORDS = {
    "ns": ("ns", "nsec", "nanos", "nanoseconds"),
    "us": ("us", "usec", "micros", "microseconds", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"),
    "ms": ("ms", "msec", "millis", "milliseconds"),
    "s": ("s", "sec", "secs", "seconds"),
}
SIZE_UNITS = ("b", "bytes", "kb", "kib", "mb", "mib", "gb", "gib")


class AmbiguousError(ValueError):
    """The column can be read in two ways. `setting` settles it."""

    def __init__(self, problem: str, setting: str, choices: str) -> None:
        super().__init__(problem)
        self.setting, self.choices = setting, choices


def words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", header.lower())


def unit_in(header: str) -> str | None:
    """The unit that a header such as `time_ms` or `Latency (ms)` ends in."""
    last = (words(header) or [""])[-1]
    return next((unit for unit, spellings in _UNIT_WORDS.items() if last in spellings), None)


def is_comment(cell: str) -> bool:
    """A spreadsheet's errors, such as #DIV/0! and #N/A, are bad values and not comments."""
    return cell.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|#{4,}", cell)


def is_numeric(cell: str) -> bool:
    return len(cell) < 80 and bool(_NUMERIC.fullmatch(cell)) and not _SHORT_DATE.fullmatch(cell)


def decimal_mark(sample: Sequence[str], delimiter: str) -> str:
    unsure = None
    for cell in filter(is_numeric, sample):
        marks = re.findall(r"[.,]", cell)
        if len(set(marks)) == 2 or (len(marks) == 1 and not _GROUPED.fullmatch(cell)):
            return str(marks[-1])
        if len(marks) > 1:
            return "," if marks[0] == "." else "."
        if marks:
            unsure = cell
    # Only values like 1.234 or 1,234. Semicolons go with decimal commas, and all else with points.
    usual = "," if delimiter == ";" else "."
    if unsure and usual not in unsure:
        raise AmbiguousError(
            f"{quote(unsure)} may have decimals or thousands", "decimal", '"." or ","'
        )
    return usual


def parse_number(cell: str, mark: str) -> Decimal:
    text = cell
    if mark != "." or not _PLAIN.fullmatch(text):
        whole, _, fraction = cell.partition(mark)
        if grouped := _GROUPED.fullmatch(whole):
            whole = whole.replace(grouped[1], "")
        text = f"{whole}.{fraction}" if fraction else whole
        if "." in whole or not _PLAIN.fullmatch(text):
            raise ValueError(f"{quote(cell)} is not a number like 1{mark}5")
    return Decimal(text)


def size_parser(header: str, mark: str) -> Callable[[str], int]:
    unit = next((word for word in words(header)[-1:] if word in SIZE_UNITS), "b")
    in_bytes = unit in ("b", "bytes")

    def parse(cell: str) -> int:
        if in_bytes and cell.isascii() and cell.isdigit() and len(cell) < 16:
            return int(cell)
        # There are no fractions of a byte, so 8.192 and 8,192 are both thousands.
        if in_bytes and (grouped := _GROUPED.fullmatch(cell)):
            size = parse_bytes(cell.replace(grouped[1], ""))
        elif is_numeric(cell):
            own_mark = decimal_mark([cell], ",") if in_bytes else mark
            size = parse_bytes(f"{parse_number(cell, own_mark)}{unit}")
        else:
            size = parse_bytes(cell.replace(mark, "."))
        if size > 2**50:
            raise ValueError(f"{quote(cell)} is too large for a size")
        return size

    return parse


def number_time_parser(sample: Sequence[str], unit: str | None, mark: str) -> Callable[[str], int]:
    """Nanoseconds from a number. Only a Unix time, from 2001 to 2096, gives its own unit away."""
    if unit is None:
        first = next(cell for cell in sample if is_numeric(cell))
        value = float(parse_number(first, mark))
        unit = next((u for u in _UNIT_WORDS if 1e9 <= value * SECONDS[u] < 4e9), None)
        if unit is None:
            problem = f"the time {quote(first)} has no unit"
            raise AmbiguousError(problem, "time_unit", '"s", "ms", "us" or "ns"')
    nanoseconds = round(SECONDS[unit] * 1e9)

    def parse(cell: str) -> int:
        time = parse_number(cell, mark) * nanoseconds
        if abs(time) > 10**21:
            raise ValueError(f"{quote(cell)} is too large for a time")
        return int(time)

    return parse


def date_time_parser(sample: Sequence[str], order: str | None) -> Callable[[str], int]:
    """Nanoseconds from a date and time. One with no zone is taken as UTC."""
    dates = [match for cell in sample if (match := _SHORT_DATE.match(cell))]
    if dates and order is None:
        if any(int(date[1]) > 12 or date[2] == "." for date in dates):
            order = "dmy"
        elif any(int(date[3]) > 12 for date in dates):
            order = "mdy"
        else:
            problem = f"{quote(dates[0][0])} may have the day or the month first"
            raise AmbiguousError(problem, "date_order", '"dmy" or "mdy"')

    def parse(cell: str) -> int:
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            moment = _parse_loosely(cell, order)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        return (moment - _EPOCH) // timedelta(microseconds=1) * 1000

    return parse


def _parse_loosely(cell: str, order: str | None) -> datetime:
    from dateutil import parser

    text = cell
    if order and (date := _SHORT_DATE.match(cell)):
        # Left to itself, dateutil swaps day and month wherever one order does not fit.
        day, month = (date[1], date[3]) if order == "dmy" else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else f"20{date[4]}"
        text = f"{year}-{month}-{day}{cell[date.end() :]}" if int(month) <= 12 else ""
    try:
        if not (len(text) < 80 and re.search(r"\d:\d\d|\d{4}", text)) or _SHORT_DATE.match(text):
            raise ValueError
        with warnings.catch_warnings(action="error"):
            return parser.parse(re.sub(r"(/\d{4}):", r"\1 ", text), default=datetime(2000, 1, 1))
    except (ValueError, ArithmeticError, Warning):
        raise ValueError(f"{quote(cell)} is not a time like 2026-01-31T12:00:00Z") from None

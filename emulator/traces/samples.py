"""A file of measured service times, one a line."""

import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from emulator.errors import InputError
from emulator.files import read_lines
from emulator.limits import MAX_SECONDS, MAX_SERVICE_SAMPLES
from emulator.traces import cells
from emulator.units import SECONDS

_log = logging.getLogger("mdsq")

_MAX_TITLE_LINES = 10
_TITLE = re.compile(r"(?!(nan|inf|infinity|n/?a|null|none)$)[^\W\d]", re.IGNORECASE)


def _cells(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_lines(path), 1):
        cell = line.strip().strip(",;").strip().strip('"').strip()
        if cell and not cells.is_comment(cell):
            yield number, cell


def read_samples(path: Path, unit: str | None) -> list[float]:
    """The measurements in seconds. A header such as `latency_ms` may give the unit."""
    rows = list(itertools.islice(_cells(path), MAX_SERVICE_SAMPLES + _MAX_TITLE_LINES + 1))
    titles = list(itertools.takewhile(lambda row: _TITLE.match(row[1]), rows[:_MAX_TITLE_LINES]))
    rows = rows[len(titles) :]
    for number, title in titles:
        if re.search(r"\d", title):
            _log.warning("%s, line %d: taken for a title, and not a measurement", path, number)
    if len(rows) > MAX_SERVICE_SAMPLES:
        raise InputError(
            f"{path}: over {MAX_SERVICE_SAMPLES:,} measurements; give a sample of them"
        )
    unit = unit or (cells.unit_in(titles[-1][1]) if titles else None)
    if unit is None:
        raise InputError(
            f'{path}: its numbers have no unit; set nodes.service.unit = "s", "ms", "us" or "ns"'
        )
    try:
        mark = cells.decimal_mark([cell for _, cell in rows], "")
    except cells.AmbiguousError as error:
        raise InputError(
            f"{path}: {error}; write decimals with a point, and no thousands"
        ) from None
    samples = []
    for number, cell in rows:
        try:
            samples.append(float(cells.parse_number(cell, mark)) * SECONDS[unit])
            if not 0 <= samples[-1] <= MAX_SECONDS:
                raise ValueError(f"{cell} is negative or too large")
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {error}; give one service time a line"
            ) from None
    if not any(samples):
        raise InputError(f"{path}: no measurement above zero; give one service time a line")
    return samples

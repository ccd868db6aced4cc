"""The text and the tables that report a sweep."""

from collections.abc import Iterator, Sequence

from emulator.config.loading import flatten
from emulator.experiments.sweeping.comparison import compared_key, contests
from emulator.experiments.sweeping.rows import Row
from emulator.report import answer, comparing, settings
from emulator.report.tables import Table
from emulator.units import format_seconds

_MOST_CONCLUSIONS, _MOST_TIES = 6, 4


def conclusions(rows: Sequence[Row]) -> Iterator[str]:
    """For each group of rows that compete, which is best, and whether that could be noise."""
    found = list(filter(None, (_conclusion(group, compared_key(rows)) for group in contests(rows))))
    yield from found[:_MOST_CONCLUSIONS]
    if others := found[_MOST_CONCLUSIONS:]:
        yield f"The table marks the best row of {len(others):,} more groups."


def _conclusion(group: Sequence[Row], key: str | None) -> str | None:
    best = next((row for row in group if row.standing == "best"), None)
    if not (best and best.result):
        return None
    tied = [str(r.values[key] if key else r.variant) for r in group if r.standing == "tied"]
    named = ", ".join(tied[:_MOST_TIES]) + f" and {len(tied[_MOST_TIES:]):,} more" * (
        len(tied) > _MOST_TIES
    )
    p99 = best.result.latency_seconds.p99
    is_lowest = all((r.result.latency_seconds.p99 or 0) >= (p99 or 0) for r in group if r.result)
    if tied:
        sure = f"These runs cannot tell it from {named}."
    elif is_lowest:
        sure = "Its lead is more than noise."
    else:
        sure = "Rows that are overloaded, or that fail more requests, do not count."
    edge = _edge(group, best, key) if key else ""
    unfair = (
        " The rows ran at different request rates; to compare them at one, set workload.rate."
        * comparing.rates_differ(row.result for row in group if row.result)
    )
    return f"Best: {best.label}, with a p99 of {format_seconds(p99)}. {sure}{edge}{unfair}"


def _edge(group: Sequence[Row], best: Row, key: str) -> str:
    """A hint if the best value is at one end of the range that was tried."""
    # The result's config has the value in seconds or bytes, however it was written.
    values = [flatten(r.result.config).get(key) if r.result else None for r in (best, *group)]
    numbers = [value for value in values if type(value) is int or type(value) is float]
    if len(numbers) < len(values) or len(set(numbers)) < 3 or not numbers[0]:
        return ""
    end = {min(numbers): "smallest", max(numbers): "largest"}.get(numbers[0])
    return f" It is the {end} value that was tried, so a better one may lie beyond." * bool(end)


def tables(rows: Sequence[Row]) -> list[Table]:
    named = rows[0].variant is not None
    entries = [
        ([row.variant or ""] * named + [str(value) for value in row.values.values()], row.result)
        for row in rows
    ]
    first, *others = comparing.side_by_side(["variant"] * named + list(rows[0].values), entries)
    if any(row.standing for row in rows):
        marked = [[row.standing or "", *cells] for row, cells in zip(rows, first.rows, strict=True)]
        first = Table(["", *first.columns], marked, (0, *(place + 1 for place in first.words)))
    return [first, *others]


def notes(rows: Sequence[Row]) -> Iterator[str]:
    first = rows[0]
    if first.result:
        yield f"The first row is {answer.title(first.result)}. {settings.hardware(first.result)}"
    key = next(iter(first.values), "")
    baseline = first.variant if first.variant is not None else f"{key}={first.values[key]}"
    is_repeated = any(row.result and row.result.repeats for row in rows)
    alike = " with the same other values" * (len(first.values) + (first.variant is not None) > 1)
    yield f"The p99 ratio is to {baseline}{alike}" + (
        ", with its 95% interval from paired seeds."
        if is_repeated
        else "; pass --repeats 5 to give it an interval."
    )
    if any(row.standing for row in rows):
        yield (
            f"Best has the lowest p99 of the rows{alike}, leaving out those that are overloaded or "
            "fail more. A row is tied if it cannot be told from the best, whatever its ratio."
        )
    if "seed" in first.values:
        yield "Each seed is a row of its own. To pool seeds, use --repeats and do not vary seed."
    yield from comparing.column_notes(tables(rows))

"""Several results side by side: a few saved runs, or the points of a sweep."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from emulator.config.loading import flatten
from emulator.experiments.sweeping.rows import Row
from emulator.measure.result import (
    Measurement,
    Result,
    ends_overloaded,
    failed_requests,
    longest_recovery_seconds,
    p99_in_recovery,
)
from emulator.report.answer import has_bounds, has_failures
from emulator.report.names import numbered
from emulator.report.tables import Table, has_phases, interval_text, number_text, span_text
from emulator.units import (
    format_bytes,
    format_seconds,
)

_LONGEST_SETTING = 60


def side_by_side(
    names: list[str], entries: Sequence[tuple[list[str], Measurement | None]]
) -> Table:
    results: list[Any] = [result for _, result in entries if result]
    are_runs = all(isinstance(result, Result) for result in results)
    figures: dict[str, Callable[[Any], str]] = {
        "mean": lambda result: format_seconds(result.latency_seconds.mean),
        "analytic mean": lambda result: span_text(result.bounds.mean_latency_seconds),
        "p99": lambda result: format_seconds(result.latency_seconds.p99),
        "95% interval": lambda result: interval_text(
            result.latency_seconds, "p99", not has_phases(result)
        ),
    }
    if not any(result.bounds.mean_latency_seconds.lower for result in results):
        del figures["analytic mean"]
    if are_runs and any(result.versus_baseline for result in results):
        figures["p99 ratio"] = _p99_ratio
    if any(result.writes for result in results):
        figures["write p99"] = lambda result: format_seconds(
            result.writes.latency_seconds.p99 if result.writes else None
        )
    if are_runs and len({(each.storage_overhead, each.repair_traffic) for each in results}) > 1:
        figures["storage"] = lambda result: _times(result.storage_overhead)
        figures["survives"] = lambda result: number_text(result.losses_survived)
        figures["repair"] = lambda result: _times(result.repair_traffic)
    if are_runs and any(result.healing.bytes.sent for result in results):
        figures["repair traffic"] = lambda result: (
            format_bytes(result.healing.bytes.sent)
            + " so far" * bool(result.healing.blocks_pending)
        )
    if are_runs and any(result.healing.recoveries for result in results):
        figures["recovery"] = _longest_recovery
        figures["p99 in it"] = lambda result: format_seconds(p99_in_recovery(result))
    figures["remarks"] = _remarks

    def cells(result: Measurement | None) -> list[str]:
        if result is None:
            return ["-"] * (len(figures) - 1) + ["failed"]
        return [figure(result) for figure in figures.values()]

    columns = [*names, *figures]
    return Table(
        columns,
        [start + cells(result) for start, result in entries],
        words=(*range(len(names)), len(columns) - 1),
    )


def _times(factor: float | None) -> str:
    return f"{factor:.2f}x" if factor else "-"


def _p99_ratio(result: Result) -> str:
    ratios = result.versus_baseline
    if not (ratios and ratios.p99_ratio):
        return "-"
    low, high = ratios.p99_ratio_ci95 or (0, 0)
    return f"{ratios.p99_ratio:.3f}" + f" ({low:.3f} to {high:.3f})" * (low < high)


def _longest_recovery(result: Result) -> str:
    seconds = longest_recovery_seconds(result)
    return (
        "unfinished" if seconds is None and result.healing.recoveries else format_seconds(seconds)
    )


def _remarks(result: Measurement) -> str:
    failed = failed_requests(result)
    is_over = getattr(result, "overloaded", False) and result.verdict.status != "unstable"
    remarks = [
        result.verdict.status * has_bounds(result),
        "overloaded" * is_over,
        f"{failed:,} failed" * bool(failed),
        f"{result.requests.corrupt:,} corrupt" * bool(result.requests.corrupt),
    ]
    return ", ".join(filter(None, remarks)) or "-"


def differences(runs: Mapping[str, Measurement]) -> Table | None:
    """The settings that are not the same in all of them."""
    settings = [flatten(settings_of(result)) for result in runs.values()]
    keys = dict.fromkeys(key for each in settings for key in each)
    rows = [[key, *(_setting(key, each.get(key)) for each in settings)] for key in keys]
    rows = [
        row for row in rows if any(each.get(row[0]) != settings[0].get(row[0]) for each in settings)
    ]
    return Table(["what differs", *runs], rows, range(len(runs) + 1)) if rows else None


def settings_of(result: Measurement) -> dict[str, Any]:
    return getattr(result, "config", None) or {"workload": getattr(result, "workload", {})}


def _setting(key: str, value: object) -> str:
    if value in (None, [], {}):
        return "-"
    if isinstance(value, list) and key.endswith("failed"):
        return numbered("node", value)
    text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}..."


def changes(runs: Mapping[str, Measurement]) -> Iterator[str]:
    """How the p99 of each compares with that of the first."""
    (base_name, base), *others = runs.items()
    for name, result in others:
        pair = base.latency_seconds, result.latency_seconds
        if ends_overloaded(result) or ends_overloaded(base):
            yield f"{name} cannot be compared with {base_name}: one of them ends overloaded."
        elif not (pair[0].p99 and pair[1].p99):
            yield f"{name} cannot be compared with {base_name}: one of them has no latency."
        else:
            ranges = [each.p99_ci95 for each in pair if each.p99_ci95]
            is_clear = len(ranges) == 2 and max(r[0] for r in ranges) > min(r[1] for r in ranges)
            yield (
                f"The p99 of {name} is {pair[1].p99 / pair[0].p99:.2f} times that of {base_name}: "
                f"{format_seconds(pair[1].p99)} against {format_seconds(pair[0].p99)}."
                + " These runs are too short to tell that from noise." * (not is_clear)
                + " Requests that failed are not in it."
                * (has_failures(result) or has_failures(base))
            )


def sweep(rows: Sequence[Row]) -> Table:
    named = rows[0].variant is not None
    entries = [
        ([row.variant or ""] * named + [str(value) for value in row.values.values()], row.result)
        for row in rows
    ]
    table = side_by_side(["variant"] * named + list(rows[0].values), entries)
    if not any(row.standing for row in rows):
        return table
    marked = [[row.standing or "", *cells] for row, cells in zip(rows, table.rows, strict=True)]
    return Table(["", *table.columns], marked, (0, *(place + 1 for place in table.words)))


def sweep_notes(rows: Sequence[Row]) -> Iterator[str]:
    first = rows[0]
    key = next(iter(first.values), "")
    baseline = first.variant if first.variant is not None else f"{key}={first.values[key]}"
    is_repeated = any(row.result and row.result.repeats for row in rows)
    alike = " with the same other values" * (len(first.values) + (first.variant is not None) > 1)
    yield f"The p99 ratio is to {baseline}{alike}" + (
        ", with its 95% interval from paired seeds."
        if is_repeated
        else "; pass --repeats 10 to give it an interval."
    )
    if any(row.standing for row in rows):
        yield (
            f"Best has the lowest p99 of the rows{alike}, leaving out those that are overloaded or "
            "fail more. Tied cannot be told from it."
        )

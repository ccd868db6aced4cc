"""What is said of a result, as plain text. The terminal and the page both show these."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from emulator.measure.result import (
    MEASURED_QUANTILES,
    QUANTILES,
    Bounds,
    Capacity,
    Latency,
    Measurement,
    Range,
    Rebuild,
    Recovery,
    Result,
    longest_recovery_seconds,
    p99_in_recovery,
)
from emulator.units import (
    format_bytes,
    format_long_seconds,
    format_number,
    format_seconds,
    time_unit,
)

if TYPE_CHECKING:
    from emulator.experiments.rows import Row

_NAMES = {"mean": "mean latency", "p999": "p99.9", "p9999": "p99.99"}


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[str]]
    #: The columns that hold words. The others hold numbers.
    words: Sequence[int] = (0,)


def _number(value: float | None) -> str:
    return "-" if value is None else format_number(value)


def _span(bound: Range) -> str:
    if bound.lower and bound.upper is None:
        return f"{format_seconds(bound.lower)} or more"
    return " to ".join(dict.fromkeys(format_seconds(value) for _, value in bound))


def headline(config: dict[str, Any], rate: float | None) -> str:
    code, scheduler = config["code"], config["scheduler"]
    shape = ",".join(str(code[key]) for key in "nkd" if key in code)
    policy = scheduler["policy"] + (f"({scheduler['t']})" if "t" in scheduler else "")
    pace = f", {format_number(rate)} requests/s" if rate else ""
    return f"{code['kind']} ({shape}), {policy} policy{pace}"


def title(result: Measurement) -> str:
    if not isinstance(result, Result):
        return f"load on {getattr(result, 'url', '')}"
    run = result.config["run"]
    return (
        f"{headline(result.config, result.offered_rate)}, {run['clock']} clock"
        + f", {result.kernel} kernel" * bool(run["payload"])
        + ", uncompiled engine" * (result.engine == "python")
    )


def _interval(latency: Latency, figure: str) -> str:
    if interval := latency.interval(figure):
        unit, length = time_unit(getattr(latency, figure))
        return " to ".join(format_number(end / length) for end in interval) + f" {unit}"
    needed = latency.requests_needed.get(figure)
    return f"needs {needed:,} requests" if needed else "-"


def _latency_columns(name: str, latency: Latency, count: int) -> dict[str, dict[str, str]]:
    """A quantile is left out if not even one request lies beyond it."""
    reached = [figure for figure, q in MEASURED_QUANTILES.items() if round(count * (1 - q), 6) >= 1]
    return {
        name: {figure: format_seconds(getattr(latency, figure)) for figure in ["mean", *reached]},
        f"{name}|95% interval": {
            figure: _interval(latency, figure) for figure in ["mean", *MEASURED_QUANTILES]
        },
    }


def _analytic_columns(bounds: Bounds) -> dict[str, dict[str, str]]:
    shown = bounds.prediction or bounds
    if not shown.queue:
        return {}
    names = {
        side: f"{side}: {getattr(shown, f'{side}_model') or 'none'}" for side in ("lower", "upper")
    }
    if shown.lower_model == shown.upper_model:
        names = {"upper": f"exact: {shown.upper_model}" if shown.upper_model else "analytic"}
    if bounds.prediction:
        names = {side: "predicted" + f" {side}" * (len(names) > 1) for side in names}
    return {
        name: {
            figure: format_seconds(getattr(getattr(shown, f"{figure}_latency_seconds"), side))
            for figure in ["mean", *QUANTILES]
        }
        | {
            "waiting probability": _number(getattr(shown.waiting_probability, side)),
            "mean jobs in system": _number(getattr(shown.mean_jobs, side)),
            "max requests/s": _number(getattr(shown.max_throughput, side)),
        }
        for side, name in names.items()
    }


def comparison(bounds: Bounds, measured: Measurement | None = None) -> Table:
    """Measured beside analytic. A row that would be empty is left out."""
    columns: dict[str, dict[str, str]] = {}
    if measured:
        writes = measured.writes
        name = "reads" if writes else "measured"
        columns |= _latency_columns(name, measured.latency_seconds, measured.requests.completed)
        if writes:
            columns |= _latency_columns("writes", writes.latency_seconds, writes.requests.completed)
        elif isinstance(measured, Result):
            columns[name]["waiting probability"] = _number(measured.waiting_probability)
            columns[name]["mean jobs in system"] = _number(measured.mean_jobs)
    columns |= _analytic_columns(bounds)
    if run := bounds.simulated:
        columns |= _latency_columns("simulated", run.latency_seconds, run.requests)
    others = "waiting probability", "mean jobs in system", "max requests/s"
    rows = [
        [_NAMES.get(figure, figure), *(cells.get(figure, "-") for cells in columns.values())]
        for figure in ["mean", *MEASURED_QUANTILES, *others]
    ]
    headings = ["", *(name.rpartition("|")[2] for name in columns)]
    return Table(headings, [row for row in rows if set(row[1:]) - {"-"}])


def capacity_notes(capacity: Capacity | None, rate: float | None) -> Iterator[str]:
    if capacity:
        about = "about " * (capacity.method == "measured")
        share = f" This rate is {rate / capacity.rate:.0%} of that." if rate else ""
        yield (
            f"Capacity: {about}{format_number(capacity.rate)} requests/s"
            + " (found by running)" * bool(about)
            + f"; the bottleneck is {capacity.bottleneck}.{share}"
        )


def bounds_notes(bounds: Bounds, tolerance: float | None = None) -> Iterator[str]:
    shown = bounds.prediction or bounds
    queue = shown.queue
    if queue is None:
        return
    if run := bounds.simulated:
        yield f"Simulated is an estimate from {run.requests:,} requests, and not a bound."
    if bounds.prediction:
        yield (
            f"Predicted is what the {queue.policy} model gives for an ideal cluster of this size; "
            "it is no bound here."
        )
        return
    if shown.lower_model != shown.upper_model and shown.p99_latency_seconds.lower:
        yield (
            "The bracket is proved for the mean; that it holds for the quantiles is observed, "
            "not proved."
        )
    if queue.t is not None and shown.lower_model != shown.upper_model:
        yield f"{queue.policy}({queue.t}) is too large to solve, so smaller t bound it."
    if tolerance and shown.width is not None and shown.lower_model != shown.upper_model:
        spent = shown.width > tolerance and queue.policy != "fork-join"
        yield f"The bracket on the mean is {shown.width:.2%} wide" + (
            "; raise analysis.budget to narrow it." if spent else "."
        )
    if tolerance and shown.stable and shown.upper_model is None:
        which = (
            "the split-merge queue"
            if queue.policy == "fork-join"
            else "every one within analysis.budget"
        )
        yield f"There is no upper bound: {which} saturates below this rate."
    if tolerance and (loose := shown.fewer_nodes_mean_latency_seconds):
        yield f"M^k/M/(n-k+1) bounds the mean too, at {format_seconds(loose)}."


def notes(result: Measurement) -> Iterator[str]:
    requests = result.requests
    failures = ", ".join(f"{count:,} {reason}" for reason, count in result.failures.items())
    noun = "reads" if result.writes else "requests"
    counts = [f"{requests.measured:,} {noun} in {format_seconds(result.seconds)}"]
    counts += [f"{requests.failed:,} failed" + (f" ({failures})" if failures else "")]
    counts += (
        [f"{requests.verified:,} verified", f"{requests.corrupt:,} corrupt"]
        if requests.verified
        else ["no bytes checked"]
    )
    yield ", ".join(counts) + "."
    if result.lag_seconds.mean:
        yield (
            f"Host lag: mean {format_seconds(result.lag_seconds.mean)}, "
            f"p99 {format_seconds(result.lag_seconds.p99)}."
        )
    if writes := result.writes:
        yield f"{writes.requests.measured:,} writes, {writes.requests.failed:,} failed."
    if trip := result.round_trip:
        at_that = trip.bounds.mean_latency_seconds
        yield (
            f"A node's round trip adds {format_seconds(trip.mean_seconds)}, "
            f"for a service of {format_seconds(trip.service_seconds)}"
            + (f"; at that, the analytic mean is {_span(at_that)}." if at_that.lower else ".")
        )
    if trace := result.trace:
        skipped = {**trace.skipped, "lines above the first row": trace.title_lines}
        listed = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items() if count)
        yield (
            f"The trace was read as {trace.reading or trace.format}: {trace.reads:,} reads"
            + f" and {trace.writes:,} writes" * bool(trace.writes)
            + " over "
            f"{format_seconds(trace.span_seconds)}; skipped {listed or 'nothing'}."
        )
    if isinstance(result, Result):
        yield from _run_notes(result)
    yield from bounds_notes(result.bounds)


def _run_notes(result: Result) -> Iterator[str]:
    for path, reading in result.service_files.items():
        yield f"{PurePath(path).name} was read as {reading}."
    if result.repeats:
        yield f"These pool {len(result.repeats)} seeds; the timeline is that of the first."
    yield from capacity_notes(result.capacity, result.offered_rate)
    if result.links:
        busiest = max(result.links, key=lambda link: link.utilisation)
        yield f"The busiest link, that of {busiest.link}, was {busiest.utilisation:.0%} busy."
    if result.requests.degraded:
        methods = ", ".join(
            f"{count:,} by {method}" for method, count in result.degraded_reads.items() if count
        )
        yield (
            f"Degraded reads: {methods}. Nodes read {format_bytes(result.bytes.read)} and sent "
            f"{format_bytes(result.bytes.sent)}."
        )
    if result.wasted.share >= 0.0005:
        yield (
            f"Wasted work: {result.wasted.jobs:,} jobs, "
            f"{result.wasted.share:.1%} of the nodes' busy time."
        )
    healing = result.healing
    for recovery in healing.recoveries:
        yield from _recovery_notes(recovery, result.config)
    for rebuild in [] if healing.recoveries else healing.rebuilds:
        yield _progress(f"node {rebuild.node}", rebuild) + "."
    if healing.blocks_without_place:
        yield (
            f"{healing.blocks_without_place:,} blocks cannot be rebuilt: the placement rule leaves "
            "them no node that is up. Add a host or a rack, or relax placement.domain."
        )
    if stuck := healing.blocks_stuck - healing.blocks_without_place:
        yield (
            f"{stuck:,} blocks cannot be rebuilt: their node is down, "
            "or too few good blocks are up."
        )
    if healing.blocks_found_bad:
        yield (
            f"Bad blocks found: {healing.blocks_found_bad:,}. Blocks rewritten: "
            f"{healing.blocks_written:,}."
        )
    elif (
        missed := healing.blocks_written - sum(each.blocks_done for each in healing.rebuilds)
    ) > 0:
        yield f"Blocks rebuilt after they had missed a write: {missed:,}."


def _progress(name: str, work: Rebuild | Recovery) -> str:
    took = "unfinished" if work.seconds is None else f"in {format_seconds(work.seconds)}"
    return (
        f"Rebuild of {name}: {work.blocks_done:,} of {work.blocks:,} blocks, {took}; "
        f"read {format_bytes(work.bytes.read)}, sent {format_bytes(work.bytes.sent)}"
    )


def _recovery_notes(recovery: Recovery, config: dict[str, Any]) -> Iterator[str]:
    by_rack = (
        f": {format_bytes(recovery.bytes_within_racks)} within racks and "
        f"{format_bytes(recovery.bytes_across_racks)} across them"
    )
    yield (
        _progress(recovery.of, recovery) + by_rack * ("hosts_per_rack" in config["topology"]) + "."
    )
    if recovery.blocks_called_off:
        yield f"It came back, so its other {recovery.blocks_called_off:,} blocks did not move."
    caveat = recovery.projection_caveat
    if recovery.projected_seconds is None and caveat:
        yield f"There is no estimate for rebuild.node_data: {caveat}."
    elif recovery.projected_seconds is not None:
        yield (
            f"At that pace, with {format_bytes(config['rebuild']['node_data'])} on each node, "
            f"it would take {format_long_seconds(recovery.projected_seconds)}"
            + (f"; {caveat}." if caveat else ".")
        )


def phases(result: Result) -> Table | None:
    if len(result.phases) < 2:
        return None
    rows = [
        {
            "from": format_seconds(phase.start_seconds),
            "phase": ", ".join(phase.faults) or "start",
            "up": str(phase.nodes_up),
            "failed": f"{phase.requests.failed:,}",
            "mean": format_seconds(phase.latency_seconds.mean),
            "p99": format_seconds(phase.latency_seconds.p99),
        }
        | (
            {
                "writes failed": f"{phase.writes.requests.failed:,}",
                "write p99": format_seconds(phase.writes.latency_seconds.p99),
            }
            if phase.writes
            else {
                "analytic mean": "none: inherits a backlog"
                if phase.inherits_backlog
                else _span(phase.bound_mean_latency_seconds)
            }
        )
        for phase in result.phases
    ]
    return Table(list(rows[0]), [list(row.values()) for row in rows], words=(1,))


def side_by_side(
    names: list[str], entries: Sequence[tuple[list[str], Measurement | None]]
) -> Table:
    results: list[Any] = [result for _, result in entries if result]
    are_runs = all(isinstance(result, Result) for result in results)
    figures: dict[str, Callable[[Any], str]] = {
        "mean": lambda result: format_seconds(result.latency_seconds.mean),
        "analytic mean": lambda result: _span(result.bounds.mean_latency_seconds),
        "p99": lambda result: format_seconds(result.latency_seconds.p99),
        "95% interval": lambda result: _interval(result.latency_seconds, "p99"),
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
        figures["survives"] = lambda result: _number(result.losses_survived)
        figures["repair"] = lambda result: _times(result.repair_traffic)
    if are_runs and any(result.healing.bytes.sent for result in results):
        figures["repair traffic"] = lambda result: (
            format_bytes(result.healing.bytes.sent)
            + " so far" * bool(result.healing.blocks_pending)
        )
    if are_runs and any(result.healing.recoveries for result in results):
        figures["recovery"] = _longest_recovery
        figures["p99 in it"] = lambda result: format_seconds(p99_in_recovery(result))
    figures["verdict"] = _standing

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


def _standing(result: Measurement) -> str:
    failed = result.requests.failed + (result.writes.requests.failed if result.writes else 0)
    grew = ", overloaded" * (
        getattr(result, "overloaded", False) and result.verdict.status != "unstable"
    )
    return result.verdict.status + grew + f", {failed:,} failed" * bool(failed)


def sweep(rows: "Sequence[Row]") -> Table:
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


def sweep_notes(rows: "Sequence[Row]") -> Iterator[str]:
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

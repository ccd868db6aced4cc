"""Whether a cluster has come back after its faults ended, or could fail to."""

from collections.abc import Iterator
from statistics import fmean

from emulator.cluster.history import Change
from emulator.config.schema import Config
from emulator.measure.result import Result
from emulator.units import format_number, format_seconds

#: A cluster is judged by this last fraction of the time since its faults ended.
_TAIL = 0.25
#: It has not come back if this much more of its reads fail than did before its first fault, or if
#: their median is this many times what the p99 was.
_MORE_FAILING, _SLOWER = 0.05, 3
_CURES = "lower workload.retries, or shed load with scheduler.queue_limit"


def aftermath(result: Result, config: Config, last: Change) -> Iterator[str]:
    """`last` is the cluster's latest change."""
    edge, symptom = _edge_of_a_storm(result, config), _symptom(result, config, last)
    if symptom:
        advice = "a longer run would show whether its backlog drains"
        if result.retries and result.retries.retried:
            advice = f"{edge or 'retries add to its load'}; {_CURES}"
        yield f"the cluster has not come back: {symptom}; {advice}"
    elif edge and not result.overloaded:
        yield f"the cluster can serve this rate only until a backlog forms: {edge}; {_CURES}"


def _edge_of_a_storm(result: Result, config: Config) -> str | None:
    workload = config.workload
    if not (workload.retries and workload.timeout and workload.on_timeout == "continue"):
        return None
    if not (result.capacity and result.offered_rate):
        return None
    most = result.capacity.rate / (workload.retries + 1)
    if result.offered_rate <= most:
        return None
    return (
        "clients retry while the store still serves what they gave up on, so a backlog can sustain "
        f"itself above {format_number(most)} requests a second"
    )


def _symptom(result: Result, config: Config, last: Change) -> str | None:
    is_over = not (last.slowdowns or last.hung or last.down - set(config.nodes.failed))
    if not (config.faults and is_over and result.series) or result.healing.blocks_pending:
        return None
    before, end = result.phases[0], result.series[-1].start_seconds + result.series[-1].seconds
    tail = [p for p in result.series if p.start_seconds >= end - _TAIL * (end - last.time)]
    if last.time >= end or not (arrived := sum(p.rate + p.failed_rate for p in tail)):
        return None
    when = f"{format_seconds(end - last.time)} after its last fault ended"
    failing = sum(point.failed_rate for point in tail) / arrived
    failed_before = 0 if before.faults else before.requests.failed / (before.requests.measured or 1)
    if failing > failed_before + _MORE_FAILING:
        return f"{when}, {failing:.0%} of its reads still fail"
    medians, usual = [p.p50 for p in tail if p.p50], before.latency_seconds.p99
    if medians and usual and not before.faults and fmean(medians) > _SLOWER * usual:
        return f"{when}, its median read still takes {format_seconds(fmean(medians))}"
    return None

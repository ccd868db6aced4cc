"""The analysis of a scenario, in seconds and requests a second."""

import functools
import logging
import math
from typing import Literal

import numpy as np

from emulator.config.schema import Analysis, Config
from emulator.errors import InputError
from emulator.measure.result import QUANTILES, Bounds, Curve, QueueModel, Range, RoundTrip
from emulator.theory.model import match
from emulator.workload.source import offered_rate
from schedulers.analysis import (
    AnalysisError,
    ChainTooLargeError,
    Queue,
    Solution,
    bracket,
    fewer_nodes_bound,
    fork_join_bounds,
)
from schedulers.analysis.queue import SATURATED

_log = logging.getLogger("mdsq")

_NOTABLE_WORK = 0.5
_CURVE_POINTS = 48
_MOST_JOBS_PLOTTED = 4000


def analyse(config: Config, is_for_a_run: bool = False) -> Bounds:
    """The scenario's bounds. Outside the model there is only a `prediction`."""
    queue, broken = match(config, config.nodes.failed, offered_rate(config))
    analysis = config.analysis
    if broken and is_for_a_run:
        # A run does not show its prediction, so it need not spend the whole budget on one.
        budget = analysis.budget * analysis.prediction_share
        analysis = analysis.model_copy(update={"budget": budget})
    return labelled(queue, broken, analysis)


def require_solvable(config: Config) -> None:
    """Refuse a t whose chain is too large, where `bounds` would make do with smaller ones."""
    queue, _ = match(config, config.nodes.failed, offered_rate(config))
    if queue and queue.t is not None and not (chain := _chain_of(queue)).fits:
        raise InputError(f"scheduler.t: {ChainTooLargeError(chain)}")


def _policy_of(queue: QueueModel) -> Literal["mds", "reservation", "mkmn"]:
    return "mds" if queue.t is None else _chain_of(queue).policy


def _chain_of(queue: QueueModel) -> Queue:
    return Queue(
        "mkmn" if queue.policy == "mkmn" else "reservation", queue.n, queue.k, queue.t or 0
    )


def labelled(queue: QueueModel | None, broken: str | None, analysis: Analysis) -> Bounds:
    found = solve(queue, analysis) if queue else None
    return found if found and not broken else Bounds(broken_assumption=broken, prediction=found)


def with_round_trip(
    found: Bounds, seconds: float, modelled_seconds: float, analysis: Analysis
) -> RoundTrip:
    """The bounds again, with each service longer by a node's round trip."""
    queue = (found.prediction or found).queue
    longer = queue and queue.model_copy(update={"service_seconds": modelled_seconds + seconds})
    return RoundTrip(
        mean_seconds=seconds,
        service_seconds=modelled_seconds + seconds,
        bounds=labelled(longer, found.broken_assumption, analysis),
    )


def solve(queue: QueueModel, analysis: Analysis) -> Bounds:
    return _solve(queue.model_dump_json(), analysis).model_copy(deep=True)


@functools.lru_cache(maxsize=256)
def _solve(queue_json: str, analysis: Analysis) -> Bounds:
    queue = QueueModel.model_validate_json(queue_json)
    rate = queue.rate * queue.service_seconds / queue.copies
    if queue.policy == "fork-join":
        return _fork_join(queue, rate)
    try:
        found = bracket(
            _policy_of(queue),
            queue.n,
            queue.k,
            rate,
            t=queue.t or 0,
            tolerance=analysis.tolerance,
            budget=analysis.budget,
            on_solve=functools.partial(_announce, "solving"),
        )
    except AnalysisError as error:
        return Bounds(queue=queue, broken_assumption=str(error))
    least, most = found.max_throughput
    scale = queue.copies / queue.service_seconds
    result = Bounds(queue=queue, max_throughput=Range(lower=least * scale, upper=most * scale))
    # Between the least and the most, a Reservation queue that is too large to solve may or may not
    # be stable.
    result.stable = (
        True if rate < least * SATURATED else False if rate >= most * SATURATED else None
    )
    for side, solution in ("lower", found.lower), ("upper", found.upper):
        if solution:
            _announce("working out the quantiles of", solution.queue)
            _fill(result, side, solution, queue)
    result.width = _width(result.mean_latency_seconds)
    if queue.policy == "mds" and (loose := fewer_nodes_bound(queue.n, queue.k, rate)):
        result.fewer_nodes_mean_latency_seconds = queue.in_seconds(loose.mean_latency)
    return result


def _announce(step: str, chain: Queue) -> None:
    if chain.work >= _NOTABLE_WORK:
        _log.info("%s %s", step, chain)


def _width(mean: Range) -> float | None:
    return max(mean.upper / mean.lower - 1, 0) if mean.lower and mean.upper else None


def _fill(result: Bounds, side: str, solution: Solution, queue: QueueModel) -> None:
    latency = solution.latency
    figures = {
        "mean_latency_seconds": queue.in_seconds(solution.mean_latency),
        "waiting_probability": solution.waiting_probability,
        "mean_jobs": solution.mean_jobs * queue.copies,
        **{
            f"{name}_latency_seconds": queue.in_seconds(latency.quantile(q))
            for name, q in QUANTILES.items()
        },
    }
    for name, value in figures.items():
        setattr(getattr(result, name), side, float(value))
    setattr(result, f"{side}_model", str(solution.queue))
    times = np.linspace(0, latency.quantile(1 - 1e-6), _CURVE_POINTS + 1)
    setattr(
        result.tail,
        side,
        Curve(
            x=list(map(queue.in_seconds, times.tolist())), y=[latency.survival(x) for x in times]
        ),
    )
    if queue.copies == 1:
        most_jobs = min(math.ceil(10 * (solution.mean_jobs + queue.k)), _MOST_JOBS_PLOTTED)
        above = 1 - solution.occupancy(most_jobs).cumsum()
        jobs = np.flatnonzero(above > 1e-6)
        jobs = jobs[:: len(jobs) // (2 * _CURVE_POINTS) + 1]
        setattr(result.occupancy, side, Curve(x=[float(m) for m in jobs], y=above[jobs].tolist()))


def _fork_join(queue: QueueModel, rate: float) -> Bounds:
    seconds, capacity = queue.service_seconds, queue.n / queue.k
    most = capacity * queue.copies / seconds
    result = Bounds(
        queue=queue,
        stable=rate < capacity * SATURATED,
        max_throughput=Range(lower=most, upper=most),
    )
    if result.stable:
        lower, upper = fork_join_bounds(queue.n, queue.k, rate)
        result.lower_model, result.upper_model = (
            "fork-join stages",
            "split-merge" if upper else None,
        )
        result.mean_latency_seconds = Range(
            lower=queue.in_seconds(lower), upper=upper and queue.in_seconds(upper)
        )
        result.width = _width(result.mean_latency_seconds)
    return result


def mean_curve(queue: QueueModel, budget: float = 0.25) -> tuple[list[float], list[Range]]:
    """The bounds on the mean at other rates, up to near saturation."""
    seconds, capacity = queue.service_seconds, queue.n / queue.k

    def at(rate: float) -> Range:
        if queue.policy == "fork-join":
            lower, upper = fork_join_bounds(queue.n, queue.k, rate)
            return Range(lower=queue.in_seconds(lower), upper=upper and queue.in_seconds(upper))
        found = bracket(
            _policy_of(queue), queue.n, queue.k, rate, t=queue.t or 0, tolerance=0.02, budget=budget
        )
        sides = {"lower": found.lower, "upper": found.upper}
        return Range(
            **{name: queue.in_seconds(side.mean_latency) for name, side in sides.items() if side}
        )

    if queue.policy in ("reservation", "mkmn"):
        exact = _chain_of(queue)
        if exact.work > budget:
            # It would cost too much to solve at every rate. The smaller t that bound MDS also bound
            # this queue.
            return mean_curve(queue.model_copy(update={"policy": "mds", "t": None}), budget)
        capacity = exact.max_throughput
    rates = capacity * np.array(
        [0.01, 0.2, 0.35, 0.5, 0.6, 0.68, 0.75, 0.8, 0.85, 0.89, 0.92, 0.94]
    )
    return (rates * queue.copies / seconds).tolist(), [at(rate) for rate in rates.tolist()]

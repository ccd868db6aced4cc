"""What to make of the best candidates: how well they fit, and what is still not known."""

import math
from collections.abc import Iterator

import numpy as np

from emulator.arrays import Floats
from emulator.config.loading import Table, override
from emulator.config.schema import Config
from emulator.experiments.fitting.candidate import (
    Candidate,
    Model,
    Problem,
)
from emulator.experiments.fitting.measurements import Measurement
from emulator.experiments.fitting.outcome import (
    Figures,
    Fit,
    FittedLoad,
    FittedWrites,
    Outlook,
    Parameter,
    Rival,
)
from emulator.experiments.fitting.replay import Sample, replay
from emulator.experiments.fitting.verdict import verdict
from emulator.measure.result import Curve
from emulator.theory.capacity import capacity
from emulator.units import format_number, format_seconds
from emulator.workload.source import Source

#: An extra parameter must lower the misfit by `_PENALTY` to be worth having. Two candidates whose
#: scores are within `AS_GOOD` fit equally well.
_PENALTY, AS_GOOD = 6, 6
_OUTLOOK_LOAD, _OUTLOOK_JOBS, _VAGUE = 0.7, 300_000, 0.15
_SHOWN_JOBS = 400_000


def score(candidate: Candidate) -> float:
    return candidate.misfit + _PENALTY * len(candidate.x)


def conclusion(table: Table, problem: Problem, ranked: list[Candidate]) -> Fit:
    best = ranked[0]
    model = Model(problem, best.distribution)
    config = model.config(best.x)
    found = capacity(config, Source(config).work())
    most = found.rate if found else None
    samples = model.samples(best.x, _SHOWN_JOBS)
    loads = [
        FittedLoad(
            name=measured.name,
            reading=measured.reading,
            reads=len(measured.latencies),
            rate=measured.rate or 0,
            clients=measured.clients,
            load=most and (measured.rate or 0) / most,
            measured=_figures(measured.latencies),
            emulated=_figures(sample.latencies),
            writes=_writes(measured, sample),
        )
        for measured, sample in zip(problem.measurements, samples, strict=True)
    ]
    said = verdict(problem, best, model.figures(best.x, _SHOWN_JOBS), loads)
    rivals = [each for each in ranked[1:] if score(each) < score(best) + AS_GOOD]
    outlook = _outlook(problem, best, rivals, most) if most and said.fits else None
    parameters = _parameters(model, best)
    caveats = [said.caveat] if said.caveat else []
    if said.fits:
        caveats += _caveats(problem, parameters, loads, rivals, outlook)
    return Fit(
        fits=said.fits,
        verdict=said.words,
        distribution=best.distribution,
        parameters=parameters,
        candidates=[
            Rival(distribution=c.distribution, misfit=c.misfit / c.freedom) for c in ranked
        ],
        loads=loads,
        outlook=outlook,
        caveats=caveats,
        config=_fitted_table(
            _without_idle_options(table, config), best.distribution, parameters, loads
        ),
    )


def _figures(latencies: Floats) -> Figures:
    shares = np.geomspace(0.99, max(5 / len(latencies), 1e-4), 60)
    p50, p90, p99 = np.quantile(latencies, [0.5, 0.9, 0.99])
    tail = Curve(x=np.quantile(latencies, 1 - shares).tolist(), y=shares.tolist())
    return Figures(mean=latencies.mean(), p50=p50, p90=p90, p99=p99, tail=tail)


def _writes(measured: Measurement, sample: Sample) -> FittedWrites | None:
    if not (found := measured.write_latency):
        return None
    return FittedWrites(
        writes=found.writes, measured_mean=found.mean, emulated_mean=sample.write_mean
    )


def _draws(model: Model, candidate: Candidate, count: int) -> Floats:
    drawn = np.random.default_rng(0).multivariate_normal(candidate.x, candidate.covariance, count)
    return np.clip(drawn, model.least, model.most)


def _parameters(model: Model, best: Candidate) -> dict[str, Parameter]:
    drawn = [model.keys(x) for x in _draws(model, best, 2000)]
    return {
        key: Parameter(
            value=value, ci95=tuple(np.quantile([each[key] for each in drawn], [0.025, 0.975]))
        )
        for key, value in model.keys(best.x).items()
    }


def _outlook(problem: Problem, best: Candidate, rivals: list[Candidate], most: float) -> Outlook:
    """What to expect at a higher load. The range comes from the rivals, and from moving the
    parameters to each end of their interval in the direction that changes the load."""
    steady = Measurement("", "", problem.measurements[0].latencies, _OUTLOOK_LOAD * most)
    reads, figures = _OUTLOOK_JOBS // problem.config.code.k, []
    step = 1.96 * best.covariance[1] / math.sqrt(best.covariance[1, 1])
    for candidate, x in [(best, best.x + sign * step) for sign in (0, -1, 1)] + [
        (c, c.x) for c in rivals
    ]:
        model = Model(problem, candidate.distribution)
        latencies = replay(
            model.config(np.clip(x, model.least, model.most)), steady, reads
        ).latencies
        figures.append((latencies.mean(), np.quantile(latencies, 0.99)))
    mean, p99 = (
        Parameter(value=each[0], ci95=(min(each), max(each))) for each in zip(*figures, strict=True)
    )
    return Outlook(rate=steady.rate or 0, load=_OUTLOOK_LOAD, mean_seconds=mean, p99_seconds=p99)


def _spread(parameter: Parameter, scale: float | None = None) -> float:
    return (parameter.ci95[1] - parameter.ci95[0]) / 2 / (scale or parameter.value)


def _caveats(
    problem: Problem,
    parameters: dict[str, Parameter],
    loads: list[FittedLoad],
    rivals: list[Candidate],
    outlook: Outlook | None,
) -> Iterator[str]:
    shares = [each.load or 0 for each in loads]
    if len(loads) == 1 or max(shares) - min(shares) < 0.1:
        other = "a few clients" if loads[0].clients and shares[0] > 0.5 else "another load"
        yield (
            "All the data is from about one load, so how latency grows with load comes from the "
            f"config alone, and has not been checked. Measure with {other} too."
        )
    overhead = parameters["frontend.overhead"]
    if _spread(overhead, min(each.measured.mean for each in loads)) > 0.05:
        span = " to ".join(map(format_seconds, overhead.ci95))
        yield (
            f"The overhead, {span}, cannot be told from the time in the disks and their queues. "
            "Measure once at a load below 0.1, and once near 0.5."
        )
    if not problem.mean_block_bytes:
        yield (
            "The reads are of one size, so the disks' bandwidth is not known, and the service time "
            "holds only for this size and this k. Measure objects of two sizes to change those."
        )
    elif _spread(parameters["nodes.service.bandwidth"]) > 0.25:
        yield "The bytes take too little time to show the bandwidth. Measure larger objects."
    if problem.has_writes:
        yield (
            "The writes' time holds all the work that the store does for a write, so it is not a "
            "disk's. It holds for writes of the size that was measured."
        )
    elif (
        any(each.write_share for each in problem.measurements)
        and not problem.config.nodes.write_service
    ):
        yield (
            "There were too few writes to fit, so they were taken to cost as much as reads. "
            "Measure more of them, or set nodes.write_service."
        )
    figures = {"mean": outlook.mean_seconds, "p99": outlook.p99_seconds} if outlook else {}
    vaguest = max(figures, key=lambda name: _spread(figures[name]), default="")
    if outlook and _spread(figures[vaguest]) > _VAGUE / 2:
        names = " or ".join(each.distribution for each in rivals)
        also = f"{names} disks fit about as well, and " * bool(rivals)
        yield (
            f"Higher loads are not pinned down: {also}the {vaguest} at a load of {outlook.load} "
            f"could be {' to '.join(map(format_seconds, figures[vaguest].ci95))}. Measure for "
            f"longer, or at about {format_number(outlook.rate * 0.55 / outlook.load)} requests a "
            "second."
        )


def _without_idle_options(table: Table, config: Config) -> Table:
    """Drop the options of a policy that `--set` has replaced, which would draw a warning."""
    used = config.scheduler.model_dump()
    return table | {"scheduler": {k: v for k, v in table.get("scheduler", {}).items() if k in used}}


def _fitted_table(
    table: Table,
    distribution: str,
    parameters: dict[str, Parameter],
    loads: list[FittedLoad],
) -> Table:
    """The user's config, with what was found and what it needs to run."""
    table.setdefault("nodes", {})["service"] = {"distribution": distribution}
    has_writes = any(each.writes for each in loads)
    if has_writes:
        table["nodes"]["write_service"] = {}
    table = override(table, {key: _written(key, each.value) for key, each in parameters.items()})
    if has_writes:
        table["nodes"]["write_service"] = (
            table["nodes"]["service"] | table["nodes"]["write_service"]
        )
    table["run"] = {"clock": "virtual", "payload": False} | table.get("run", {})
    workload, busiest = table.setdefault("workload", {}), max(loads, key=lambda each: each.rate)
    if not workload.keys() & {"rate", "load", "trace", "steps", "clients"}:
        is_bearable = (busiest.load or 0) < 0.9 and not busiest.clients
        workload |= {"rate": float(f"{busiest.rate:.4g}")} if is_bearable else {"load": 0.5}
    if not workload.keys() & {"requests", "duration", "trace", "steps"}:
        workload["requests"] = 100_000
    return table


def _written(key: str, value: float) -> float | str:
    if key.endswith("bandwidth"):
        return f"{value / 1e6:.5g}MB/s"
    if key.endswith(("mean", "overhead")):
        return f"{value * 1e3:.5g}ms" if value >= 1e-8 else 0
    return float(f"{value:.4g}")

"""One distribution of service time, and the parameters with which it fits best."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from emulator.arrays import Floats
from emulator.cluster.demands import pooled_rate
from emulator.config.schema import Config, Frontend, Service
from emulator.experiments.fitting.measurements import Measurement
from emulator.experiments.fitting.replay import Sample, replay
from emulator.experiments.fitting.signature import Signature
from emulator.workload.population import generated_population


class Shape(NamedTuple):
    """A distribution's own parameter, on a scale on which its effect is about even."""

    key: str
    start: float
    least: float
    most: float


#: The distributions to try. Pareto's parameter is the reciprocal of its tail index.
SHAPES = {
    "exponential": None,
    "shifted-exponential": Shape("shift", 0.5, 0.0, 1.0),
    "lognormal": Shape("sigma", 0.7, 0.02, 2.5),
    "pareto": Shape("shape", 0.3, 0.02, 0.7),
}
#: A run is a little noisy in its parameters, so slopes are taken over steps well above that noise.
_STEP = 0.04
#: The jobs in one evaluation, over all the measurements, for the first search and for the second.
_ROUGH_JOBS, _FINE_JOBS = 100_000, 700_000
#: A run need not be more than this many times as long as what it is compared with.
_LONGEST = 8


@dataclass(frozen=True)
class Problem:
    config: Config
    measurements: Sequence[Measurement]
    #: The mean size of a block. It is None unless the sizes differ enough to tell the time for a
    #: job from the time for a byte.
    mean_block_bytes: float | None

    @functools.cached_property
    def signatures(self) -> list[Signature]:
        classes = np.unique([size for size, _ in self.config.objects.mix])
        company = math.ceil(
            1.5 * self.config.node_count * self.config.nodes.workers / self.config.code.k
        )
        return [Signature(each, classes, min(company, 20)) for each in self.measurements]

    @property
    def has_writes(self) -> bool:
        """Whether there are enough of them to fit their service time too."""
        return any(each.write_latency for each in self.measurements)

    @property
    def scale(self) -> float:
        """The lowest median latency, which is the unit of time for the parameters."""
        return min(
            float(np.median(each.latencies)) or each.latencies.mean() for each in self.measurements
        )

    def reads(self, measured: Measurement, jobs: int) -> int:
        most = jobs / len(self.measurements) / (self.config.code.k + 1)
        most /= generated_population(self.config).rounds_a_request
        return round(max(min(most, _LONGEST * len(measured.latencies)), 1500))


class Model:
    """One distribution's parameters. They are the overhead and the logarithm of a job's mean time.
    Where they apply, they also include the fraction of that time which depends on the bytes, the
    logarithm of how many times as long a write's job takes, and the shape."""

    def __init__(self, problem: Problem, distribution: str) -> None:
        self.problem, self.distribution, self._shape = problem, distribution, SHAPES[distribution]
        self._scale = problem.scale
        self._samples = functools.lru_cache(maxsize=8)(self._run)
        limits = [(0.0, 1.0), (-8.0, 4.0)] + [(0.001, 1.0)] * bool(problem.mean_block_bytes)
        self._of_writes = len(limits) if problem.has_writes else None
        limits += [(-4.0, 4.0)] * problem.has_writes
        limits += [(self._shape.least, self._shape.most)] if self._shape else []
        self.least, self.most = np.array(limits).T

    def keys(self, x: Sequence[float] | Floats) -> dict[str, float]:
        """The parameters, as the keys of a config."""
        named = {
            f"nodes.{name}.{key}": float(value)
            for name, keys in self._services(x).items()
            for key, value in keys.items()
        }
        return named | {"frontend.overhead": float(x[0] * self._scale)}

    def _services(self, x: Sequence[float] | Floats) -> dict[str, dict[str, Any]]:
        """The writes' table has only their times. They share the reads' distribution."""
        tables = {"service": self._times(x, x[1])}
        if self._shape:
            tables["service"][self._shape.key] = 1 / x[-1] if self._shape.key == "shape" else x[-1]
        if self._of_writes:
            tables["write_service"] = self._times(x, x[1] + x[self._of_writes])
        return tables

    def _times(self, x: Sequence[float] | Floats, logarithm: float) -> dict[str, Any]:
        seconds, block = math.exp(logarithm) * self._scale, self.problem.mean_block_bytes
        if block:
            return {"overhead": (1 - x[2]) * seconds, "bandwidth": block / (x[2] * seconds)}
        return {"mean": seconds}

    def config(self, x: Sequence[float] | Floats) -> Config:
        tables, base = self._services(x), self.problem.config
        services = {
            name: Service.model_construct(distribution=self.distribution, **tables["service"] | own)
            for name, own in tables.items()
        }
        frontend = Frontend.model_construct(overhead=x[0] * self._scale)
        return base.model_copy(
            update={"nodes": base.nodes.model_copy(update=services), "frontend": frontend}
        )

    def _run(self, x: tuple[float, ...], number: int, jobs: int) -> Sample:
        measured = self.problem.measurements[number]
        return replay(self.config(x), measured, self.problem.reads(measured, jobs))

    def samples(self, x: Floats, jobs: int) -> list[Sample]:
        """Replay each measurement with these parameters. In an open loop the overhead only shifts
        the latencies, so a change to it needs no new run."""
        found = []
        for number, measured in enumerate(self.problem.measurements):
            outside = 0.0 if measured.clients else x[0]
            sample = self._samples((x[0] - outside, *x[1:]), number, jobs)
            found.append(sample.delayed(outside * self._scale))
        return found

    def figures(self, x: Floats, jobs: int) -> list[Floats]:
        pairs = zip(self.problem.signatures, self.samples(x, jobs), strict=True)
        return [signature.of(sample) for signature, sample in pairs]

    def residuals(self, x: Floats, jobs: int) -> Floats:
        pairs = zip(self.problem.signatures, self.figures(x, jobs), strict=True)
        return np.concatenate([signature.residuals(figures) for signature, figures in pairs])

    def slopes(self, x: Floats, jobs: int) -> Floats:
        columns = []
        for place, step in enumerate(np.eye(len(x)) * _STEP):
            step *= 0.25 if place == 0 else 1
            low, high = np.maximum(x - step, self.least), np.minimum(x + step, self.most)
            change = self.residuals(high, jobs) - self.residuals(low, jobs)
            columns.append(change / (high - low)[place])
        return np.column_stack(columns)

    def start(self) -> Floats:
        """A first guess. It puts half of the lowest latencies down to overhead, and the rest to the
        disks."""
        problem = self.problem
        lowest = min(np.quantile(each.latencies, 0.01) for each in problem.measurements)
        x = np.array([lowest / self._scale / 2, 0.0, *[0.5] * bool(problem.mean_block_bytes)])
        x = np.append(x, [0.0] * problem.has_writes + ([self._shape.start] if self._shape else []))
        # No job can take so long that the rates which were measured could not have been served.
        rate = max(each.rate or 0 for each in problem.measurements)
        high = min(math.log((pooled_rate(self.config(x)) or math.inf) / rate) + 0.1, 2.0)
        low, means = high - 6, [each.latencies.mean() for each in problem.measurements]
        for _ in range(7):
            x[1] = (low + high) / 2
            ratios = [
                s.latencies.mean() / m
                for s, m in zip(self.samples(x, _ROUGH_JOBS // 4), means, strict=True)
            ]
            low, high = (x[1], high) if np.log(ratios).mean() < 0 else (low, x[1])
        x[1] = low
        if self._of_writes:
            pairs = zip(problem.measurements, self.samples(x, _ROUGH_JOBS // 4), strict=True)
            ratios = [m.write_latency.mean / s.write_mean for m, s in pairs if m.write_latency]
            # Longer writes also queue for longer, so the whole ratio would overshoot.
            x[self._of_writes] = 0.7 * np.log(ratios).mean()
        start: Floats = np.clip(x, self.least + 1e-6, self.most - 1e-6)
        return start


class Candidate(NamedTuple):
    distribution: str
    x: Floats
    covariance: Floats
    #: The sum of the squared residuals, and its degrees of freedom.
    misfit: float
    freedom: int


def rough_fit(problem: Problem, distribution: str) -> Candidate:
    model = Model(problem, distribution)
    return _fit(model, model.start(), _ROUGH_JOBS, 7)


def fine_fit(problem: Problem, rough: Candidate) -> Candidate:
    return _fit(Model(problem, rough.distribution), rough.x, _FINE_JOBS, 3)


def rescored(problem: Problem, rough: Candidate) -> Candidate:
    """The candidate, with its misfit taken from runs as long as the finalists'. A short run's noise
    hides part of a misfit, so the two could not be compared otherwise."""
    residuals = Model(problem, rough.distribution).residuals(rough.x, _FINE_JOBS)
    return rough._replace(misfit=float(residuals @ residuals) / (1 + _noise(problem, _FINE_JOBS)))


def _noise(problem: Problem, jobs: int) -> float:
    """The variance of a replay's figures, as a fraction of the measurement's."""
    return max(len(each.latencies) / problem.reads(each, jobs) for each in problem.measurements)


def _fit(model: Model, start: Floats, jobs: int, steps: int) -> Candidate:
    @functools.cache
    def slopes_at(x: tuple[float, ...]) -> Floats:
        return model.slopes(np.array(x), min(jobs, _FINE_JOBS // 3))

    def slopes(x: Floats) -> Floats:
        """The slopes hardly change close to the answer, so the second search takes them only
        once."""
        return slopes_at(tuple(start if jobs == _FINE_JOBS else x))

    solution = optimize.least_squares(
        functools.partial(model.residuals, jobs=jobs),
        start,
        slopes,
        (model.least, model.most),
        "dogbox",
        ftol=0.02,
        xtol=3e-3,
        max_nfev=steps,
    )
    misfit, freedom = 2 * solution.cost, max(len(solution.fun) - len(start), 1)
    noise, jacobian = _noise(model.problem, jobs), np.asarray(solution.jac)
    information = jacobian.T @ jacobian / (1 + noise) / max(misfit / (1 + noise) / freedom, 1)
    covariance = np.linalg.inv(information + np.diag(4 / (model.most - model.least) ** 2))
    return Candidate(model.distribution, solution.x, covariance, misfit / (1 + noise), freedom)

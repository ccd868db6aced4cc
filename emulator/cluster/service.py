"""How long a node takes over a job: a mean that follows the job's bytes, times a random draw."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.cluster.reads import Plan
from emulator.config.schema import Config, Service
from emulator.traces.samples import read_samples

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Speed:
    service: Service
    seconds_per_job: float
    seconds_per_block: float
    seconds_per_byte: float

    def mean_seconds(self, plan: Plan) -> float:
        by_size = (
            self.seconds_per_block * plan.cost_blocks + self.seconds_per_byte * plan.cost_bytes
        )
        return self.seconds_per_job + by_size


def speeds(config: Config) -> list[Speed]:
    """Each node's speed, after `nodes.overrides`."""
    result = [_speed(config.nodes.service, 1.0)] * config.node_count
    for override in config.nodes.overrides:
        for node in override.nodes:
            result[node] = _speed(override.service or config.nodes.service, override.factor)
    return result


def _speed(service: Service, factor: float) -> Speed:
    mean = float(_measurements(service).mean()) if service.path else service.mean or 0.0
    per_byte = 1 / service.bandwidth if service.bandwidth else 0.0
    return Speed(service, factor * (service.overhead or 0.0), factor * mean, factor * per_byte)


def _measurements(service: Service) -> Floats:
    path = Path(service.path or "")
    stat = path.stat() if path.is_file() else None
    return _cached_samples(path, service.unit, stat and (stat.st_mtime_ns, stat.st_size))


@functools.lru_cache(maxsize=8)
def _cached_samples(path: Path, unit: str | None, version: object) -> Floats:
    return np.array(read_samples(path, unit))


def sampler(service: Service, rng: np.random.Generator) -> Callable[[int], Floats]:
    """Draws with mean 1."""
    match service.distribution:
        case "exponential":
            return lambda count: rng.exponential(size=count)
        case "deterministic":
            return lambda count: np.ones(count)
        case "shifted-exponential":
            return lambda count: service.shift + rng.exponential(1 - service.shift, count)
        case "lognormal":
            return lambda count: rng.lognormal(-(service.sigma**2) / 2, service.sigma, count)
        case "pareto":
            return lambda count: (1 + rng.pareto(service.shape, count)) * (1 - 1 / service.shape)
        case "empirical":
            samples = _measurements(service)
            mean = samples.mean()
            return lambda count: rng.choice(samples, count) / mean

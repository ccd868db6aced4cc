"""How long a node takes over a job: a mean that follows the job's bytes, times a random draw."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator.cluster.streams import Use, draws, stream
from emulator.config.schema import Config, Service
from emulator.engine.nodes import Node, Speed
from emulator.traces.samples import read_samples

Floats = NDArray[np.float64]


#: The nodes together keep about this many draws in hand.
_DRAWS_IN_HAND = 2**18


def nodes(config: Config) -> list[Node]:
    chunk = min(max(_DRAWS_IN_HAND // config.node_count, 128), 4096)
    return [
        Node(i, speed, draws(_sampler(service, stream(config.seed, Use.SERVICE, i)), chunk))
        for i, (service, speed) in enumerate(services(config))
    ]


def services(config: Config) -> list[tuple[Service, Speed]]:
    """Each node's, after `nodes.overrides`."""
    result = [_with_speed(config.nodes.service, 1.0)] * config.node_count
    for override in config.nodes.overrides:
        own = _with_speed(override.service or config.nodes.service, override.factor)
        for node in override.nodes:
            result[node] = own
    return result


def _with_speed(service: Service, factor: float) -> tuple[Service, Speed]:
    mean = float(_measurements(service).mean()) if service.path else service.mean or 0.0
    per_byte = 1 / service.bandwidth if service.bandwidth else 0.0
    return service, Speed(factor * (service.overhead or 0.0), factor * mean, factor * per_byte)


def _measurements(service: Service) -> Floats:
    path = Path(service.path or "")
    stat = path.stat() if path.is_file() else None
    return _cached_samples(path, service.unit, stat and (stat.st_mtime_ns, stat.st_size))


@functools.lru_cache(maxsize=8)
def _cached_samples(path: Path, unit: str | None, version: object) -> Floats:
    return np.array(read_samples(path, unit))


def _sampler(service: Service, rng: np.random.Generator) -> Callable[[int], Floats]:
    """Draws with mean 1."""
    match service.distribution:
        case "exponential":
            return lambda count: rng.standard_exponential(count)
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

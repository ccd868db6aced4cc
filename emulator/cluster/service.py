"""How long a node takes over a job: a mean that follows the job's bytes, times a random draw."""

import functools
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.cluster.streams import Use, stream
from emulator.config.schema import Config, Service
from emulator.engine.nodes import Node, Speed
from emulator.traces.samples import read_samples

Floats = NDArray[np.float64]


#: The nodes together keep about this many draws in hand.
_DRAWS_IN_HAND = 2**18


def nodes(config: Config) -> list[Node]:
    count, own = config.node_count, services(config)
    chunk = min(max(_DRAWS_IN_HAND // count, 256), 1024)
    samplers = [_sampler(own[i][0], stream(config.seed, Use.SERVICE, i)) for i in range(count)]
    # numpy is slow one value at a time. All the nodes' draws lie in one array, since an array for
    # each would cost a large cluster a cache miss more for every job.
    values = array("d", bytes(8 * count * chunk))
    chunks = np.frombuffer(values).reshape(count, chunk)

    def refill(node: int) -> tuple[Iterator[float], int]:
        chunks[node] = samplers[node](chunk)
        draws: Any = iter(values)
        draws.__setstate__(node * chunk)
        return draws, chunk

    return [Node(i, own[i][1], refill) for i in range(count)]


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

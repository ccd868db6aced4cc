"""How long a node takes over a job: a mean that follows the job's bytes, times a random draw."""

import functools
import itertools
from array import array
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emulator.cluster.streams import Use, draws, stream
from emulator.config.schema import Config, Service
from emulator.engine.links import Host
from emulator.engine.nodes import Node, Speed
from emulator.traces.samples import read_samples

Floats = NDArray[np.float64]


#: The nodes together keep about this many draws in hand.
_DRAWS_IN_HAND = 2**18


class Disk(NamedTuple):
    """How one node does one kind of job."""

    service: Service
    speed: Speed


def nodes(config: Config, hosts: Sequence[Host]) -> list[Node]:
    workers = config.nodes.workers
    chunk = min(max(_DRAWS_IN_HAND // (config.node_count * workers), 256 // workers, 16), 1024)
    # numpy is slow one value at a time. All the workers' draws lie in one array, since an array for
    # each would cost a large cluster a cache miss more for every job.
    values = array("d", bytes(8 * config.node_count * workers * chunk))
    chunks = np.frombuffer(values).reshape(-1, chunk)

    def refill(sample: Callable[[int], Floats], place: int) -> tuple[Iterator[float], int]:
        chunks[place] = sample(chunk)
        iterator: Any = iter(values)
        iterator.__setstate__(place * chunk)
        return iterator, chunk

    def write_draws(number: int, service: Service) -> Iterator[Iterator[float]]:
        """A generator, so that a node that never writes needs no stream."""
        yield draws(_sampler(service, stream(config.seed, Use.WRITE_SERVICE, number)), 128)

    result = []
    for i, (reading, writing) in enumerate(zip(disks(config), disks(config, True), strict=True)):
        host = hosts[i // config.topology.nodes_per_host]
        for_writes = itertools.chain.from_iterable(write_draws(i, writing.service))
        result.append(Node(i, host, reading.speed, writing.speed, for_writes))
        sample = _sampler(reading.service, stream(config.seed, Use.SERVICE, i))
        for place in range(i * workers, (i + 1) * workers):
            result[i].add_worker(functools.partial(refill, sample, place))
    return result


def disks(config: Config, writing: bool = False) -> list[Disk]:
    """Each node's, after `nodes.overrides`."""
    for_writes = config.nodes.write_service if writing else None
    result = [_disk(for_writes or config.nodes.service, 1.0)] * config.node_count
    for override in config.nodes.overrides:
        own = _disk(for_writes or override.service or config.nodes.service, override.factor)
        for node in override.nodes:
            result[node] = own
    return result


def _disk(service: Service, factor: float) -> Disk:
    mean = float(_measurements(service).mean()) if service.path else service.mean or 0.0
    per_byte = 1 / service.bandwidth if service.bandwidth else 0.0
    return Disk(
        service, Speed(factor * (service.overhead or 0.0), factor * mean, factor * per_byte)
    )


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

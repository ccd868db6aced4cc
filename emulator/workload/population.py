"""What a workload asks for, apart from when: which objects, and how often each."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import cachetools
import numpy as np

from emulator.arrays import Floats, Integers
from emulator.cluster.placement import placement_of
from emulator.config.schema import Config
from emulator.errors import InputError
from emulator.workload.objects import generated_sizes, popularity
from schedulers.request import Layout


@dataclass(frozen=True, eq=False)
class Population:
    """Objects that are placed alike and are about as large make one entry."""

    layouts: list[Layout]
    sizes: Integers
    #: Each entry's fraction of all requests. The reads and the writes together add up to 1.
    reads: Floats
    writes: Floats

    @cached_property
    def holders(self) -> Integers:
        """A row of nodes for each entry."""
        return np.array([layout.nodes for layout in self.layouts])


class Census:
    """Gathers a population, in memory that does not grow with the number of objects."""

    def __init__(self, config: Config) -> None:
        self._layout_of = placement_of(config).layout
        #: Each entry holds the weight of its reads, the weight of its writes, and the bytes of
        #: both.
        self._entries: dict[tuple[Layout, int], list[float]] = {}

    def count(self, name: str, size: int, is_write: bool) -> None:
        """Count one of a trace's requests. Sizes within a factor of two are taken at their mean."""
        self._add((self._layout_of(name), size.bit_length()), size, is_write, 1.0)

    def count_objects(self, objects: Iterable[tuple[int, float]]) -> None:
        """Count the generated objects, given their sizes and weights in order."""
        for number, (size, weight) in enumerate(objects):
            self._add((self._layout_of(str(number)), size), size, False, weight)

    def _add(self, kind: tuple[Layout, int], size: int, is_write: bool, weight: float) -> None:
        entry = self._entries.setdefault(kind, [0.0, 0.0, 0.0])
        entry[is_write] += weight
        entry[2] += weight * size

    def population(self, write_share: float = 0.0) -> Population:
        """The population that has been counted. `write_share` of each entry's reads become
        writes."""
        reads, writes, size = np.array(list(self._entries.values())).T
        total = (reads + writes).sum()
        return Population(
            [layout for layout, _ in self._entries],
            np.round(size / (reads + writes)).astype(np.int64),
            (1 - write_share) * reads / total,
            (writes + write_share * reads) / total,
        )


def _what_decides_it(config: Config) -> object:
    objects, workload = config.objects, config.workload
    seed = config.seed if objects.sizes else None
    return placement_of(config), objects, seed, config.edition, workload.zipf, workload.write_share


@cachetools.cached(cachetools.LRUCache(2), _what_decides_it, threading.Lock())
def generated_population(config: Config) -> Population:
    if not config.objects.count:
        raise InputError("objects.count: a run needs at least 1 object to read")
    census = Census(config)
    sizes, weights = generated_sizes(config).tolist(), popularity(config).tolist()
    census.count_objects(zip(sizes, weights, strict=True))
    return census.population(config.workload.write_share)

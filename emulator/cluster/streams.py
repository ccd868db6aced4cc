"""Random streams. Each use has its own, so a change to one part of a scenario leaves the rest."""

import itertools
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK = 1024


class Use(IntEnum):
    """The numbers are part of what a seed means."""

    ARRIVALS = 0
    BURSTS = 1
    KEYS = 2
    BLOCKS = 3
    SERVICE = 4
    POLICY = 5
    CONTENT = 6
    SIZES = 7
    FAULTS = 8


def stream(seed: int, use: Use, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(use), index)))


def draws(sample: Callable[[int], NDArray[Any]]) -> Iterator[Any]:
    """Endless values, drawn in bulk: numpy is slow one value at a time."""
    return itertools.chain.from_iterable(iter(lambda: sample(_CHUNK).tolist(), None))

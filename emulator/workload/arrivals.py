"""Open-loop arrival times. `run` and `load` share them.

A process of rate 1 is stretched to follow the rate's profile, so scenarios that differ only in
their rate see the same arrivals, faster or slower.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from emulator.arrays import Floats
from emulator.cluster.streams import Use, draws, stream
from emulator.config.schema import Workload

#: A segment is its length in seconds, its rate at the start, and its rate at the end.
Segment = tuple[float, float, float]


def arrival_times(
    workload: Workload, rate: float, seed: int, start: float = 0.0
) -> Iterator[float]:
    """Times from `start`, which is zero or the warm-up's beginning. Steps begin at zero."""
    rng = stream(seed, Use.ARRIVALS)
    if workload.arrivals == "poisson":
        return draws(_PoissonTimes(rng, rate, start))
    if workload.arrivals == "constant" and not workload.steps:
        return (start + i / rate for i in itertools.count())
    if workload.arrivals == "bursty":
        segments: Iterable[Segment] = _bursts(workload, rate, seed)
    else:
        first, last = workload.steps[0].rate, workload.steps[-1].end_rate
        steps = [(step.duration, step.rate, step.end_rate) for step in workload.steps]
        segments = [(-start, first, first), *steps, (math.inf, last, last)]
    if workload.arrivals == "constant":
        return stretch(itertools.repeat(1.0), segments, start)
    return stretch(draws(lambda count: rng.exponential(size=count)), segments, start)


@dataclass
class _PoissonTimes:
    rng: np.random.Generator
    rate: float
    latest: float

    def __call__(self, count: int) -> Floats:
        gaps = self.rng.exponential(size=count) / self.rate
        gaps[0] += self.latest
        times = gaps.cumsum()
        self.latest = times[-1]
        return times


def _bursts(workload: Workload, rate: float, seed: int) -> Iterator[Segment]:
    """Bursts and silences of exponential length, with `rate` as their mean."""
    rng, peak = stream(seed, Use.BURSTS), rate * workload.burst_factor
    burst_seconds = workload.burst_requests / peak
    while True:
        yield rng.exponential(burst_seconds), peak, peak
        yield rng.exponential(burst_seconds * (workload.burst_factor - 1)), 0.0, 0.0


def stretch(gaps: Iterator[float], segments: Iterable[Segment], start: float) -> Iterator[float]:
    """Arrivals that are `gaps` apart in the integral of the rate."""
    due = next(gaps)
    for seconds, first, last in segments:
        area = (first + last) / 2 * seconds if first or last else 0.0
        slope = (last - first) / seconds if last != first else 0.0
        while due < area:
            yield start + 2 * due / (first + math.sqrt(max(first**2 + 2 * slope * due, 0)))
            due += next(gaps)
        due -= area
        start += seconds

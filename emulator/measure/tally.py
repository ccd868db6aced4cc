"""Running counts, noted at even steps of the clock. They include the warm-up's requests."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from emulator.cluster.clock import Clock
from emulator.limits import MAX_SECONDS

_MOST_NOTES = 512


class Counts(NamedTuple):
    arrived: int
    served: int
    open: int


class Rise(NamedTuple):
    """A stretch in which the number of open requests rose, with how many requests arrived in it."""

    start: float
    end: float
    by: int
    arrived: int


class Tally:
    def __init__(self, clock: Clock, count: Callable[[], Counts], seconds: float) -> None:
        """`seconds` is a guess at the run's length. The steps double if it is longer."""
        self._clock, self._count = clock, count
        self._step = 2.0 ** math.floor(math.log2(max(seconds, 1e-9) / _MOST_NOTES))
        self._notes: list[tuple[float, int, int, int]] = []
        self._is_over: Callable[[], object] = lambda: False

    def start(self, is_over: Callable[[], object]) -> None:
        """Take notes from time zero until the arrivals are over."""
        self._is_over = is_over
        self._clock.at(0.0, self._note)

    def _note(self, now: float, _: None) -> None:
        # A run that a policy has stranded ends only when there is nothing left on the clock.
        if self._is_over() or now > 1000 * MAX_SECONDS:
            return
        self._notes.append((now, *self._count()))
        if len(self._notes) > _MOST_NOTES:
            self._notes, self._step = self._notes[::2], 2 * self._step
        self._clock.at(now + self._step, self._note)

    def served_by(self, times: Sequence[float], last: float) -> list[float]:
        """How many had been served at each time. `last` is when the counts stopped."""
        notes = [note for note in self._notes if note[0] < last] + [(last, *self._count())]
        noted, _, served, _ = zip(*notes, strict=True)
        counts: list[float] = np.interp(times, noted, served).tolist()
        return counts

    def largest_rise(self, start: float, end: float) -> Rise | None:
        notes = np.array([note for note in self._notes if start <= note[0] <= end])
        if len(notes) < 2:
            return None
        times, arrived, _, backlog = notes.T
        peak = int((backlog - np.minimum.accumulate(backlog)).argmax())
        low = peak - int(backlog[peak::-1].argmin())
        # If the backlog falls only a little at the very end, that is noise.
        until = end if backlog[-1] > 0.9 * backlog[peak] else times[peak]
        rise = backlog[peak] - backlog[low]
        return Rise(times[low], until, int(rise), int(arrived[peak] - arrived[low]))

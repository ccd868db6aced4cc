"""The rules of MDS-Reservation(t).

No later arrival can touch a request, so a tagged request is simply the last one in a queue that
takes no more. A busy node at depth j is serving the j-th waiting request, so when the tagged
request's last job starts, all the nodes that have served it and are not idle are still at it.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from schedulers.analysis.states import (
    IDLE,
    SERVED,
    SERVING,
    WINDOW,
    Family,
    Integers,
    Move,
    States,
    movers,
    shift_window,
)


class ReservationFamily(Family):
    def __init__(self, n: int, k: int, t: int) -> None:
        super().__init__(n, k, t)
        self.boundary_jobs = n + t * k

    def size(self) -> tuple[int, int, int]:
        level = comb(self.k + self.t, self.t + 1)
        states = self.n + level * (self.t + 4) // 2 + comb(self.k + self.t + 1, self.t + 1)
        return states, level, states

    def jobs(self, states: States) -> Integers:
        waiting = self.k * states[:, WINDOW] - states[:, SERVED:].sum(axis=1)
        jobs: Integers = self.n - states[:, IDLE] + waiting
        return jobs

    def arrive(self, states: States) -> States:
        after = states.copy()
        starts = after[:, IDLE] >= self.k
        after[starts, IDLE] -= self.k
        in_window = np.flatnonzero(~starts & (after[:, WINDOW] < self.t))
        after[in_window, SERVED + after[in_window, WINDOW]] = after[in_window, IDLE]
        after[in_window, IDLE] = 0
        after[~starts, WINDOW] += 1
        return after

    def serve(self, states: States) -> Iterator[Move]:
        for depth in range(self.t + 1):
            rows, rates, after = movers(states, self.busy_at_depth(states, depth))
            self._finish(after, depth)
            yield rows, rates, after

    def tag(self, states: States) -> States:
        tagged = states.copy()
        started = states[:, WINDOW] == 0
        tagged[started] = 0
        tagged[started, SERVING] = self.k
        return tagged

    def serve_tagged(self, tagged: States) -> Iterator[Move]:
        waits = np.flatnonzero(tagged[:, WINDOW])
        for rows, rates, after in self.serve(tagged[waits]):
            started = after[:, WINDOW] == 0
            after[started, SERVING] = self.k - after[started, IDLE]
            after[started, IDLE] = 0
            yield waits[rows], rates, after
        rows, rates, after = movers(tagged, tagged[:, SERVING])
        after[:, SERVING] -= 1
        yield rows, rates, after

    def progress(self, tagged: States) -> Integers:
        return np.where(tagged[:, WINDOW] > 0, self.k + self.jobs(tagged), tagged[:, SERVING])

    def _finish(self, states: States, depth: int) -> None:
        """A node at this depth has finished its job."""
        takes_job = depth < np.minimum(states[:, WINDOW], self.t)
        states[~takes_job, IDLE] += 1
        if depth < self.t:
            states[takes_job, SERVED + depth] += 1
        if self.t == 0:
            together = (states[:, IDLE] == self.k) & (states[:, WINDOW] > 0)
            states[together, IDLE] = 0
            states[together, WINDOW] -= 1
        elif depth == 0:
            cleared = states[:, SERVED] == self.k
            shift_window(states, cleared)
            states[cleared, WINDOW] -= 1
            moves_up = cleared & (states[:, WINDOW] >= self.t)
            states[moves_up, -1] = states[moves_up, IDLE]
            states[moves_up, IDLE] = 0

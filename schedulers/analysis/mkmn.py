"""The rules of M^k/M/n(t).

Once t requests wait behind it, a request is sure to be served without regard to who has served it
before, because the buffer cannot shrink to t while it is there. So only the *last* t waiting
requests need a history. They are the window; all that counts of those pushed out of its front is
their number of jobs, AHEAD. While AHEAD > 0 no node is idle and the window stands still. Deep in
the backlog the window is untouched, and a level has just k states.

A node may take a job from AHEAD whatever its depth, so depth does not tell whom it is serving.
The tagged chain therefore counts the tagged request's jobs in service, and it includes arrivals,
which push the request forward.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from schedulers.analysis.states import (
    AHEAD,
    IDLE,
    OWN,
    PLACE,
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


class MkMnFamily(Family):
    def __init__(self, n: int, k: int, t: int) -> None:
        super().__init__(n, k, t)
        # The solver ignores arrivals while a request is above the boundary. That is exact if t
        # more come before it reaches the front; from this height, that fails for under 1e-15.
        self.boundary_jobs = n + (3 * t + 40 if t else 1) * k
        self.most_ahead = self.boundary_jobs + 2 * k

    def size(self) -> tuple[int, int, int]:
        k, t = self.k, self.t
        windows = comb(k + t + 1, t + 1) + 2 * comb(k + t, t)
        tagged = windows * min(2 * t, (k + t) * 3 // 5) + self.boundary_jobs * (t + 1)
        pushed_out = k * k + max(t - 1, 0) * k**3 // 3
        return self.boundary_jobs + windows, k, tagged + pushed_out

    def jobs(self, states: States) -> Integers:
        window = self.k * states[:, WINDOW] - states[:, SERVED:].sum(axis=1)
        jobs: Integers = self.n - states[:, IDLE] + states[:, AHEAD] + window
        return jobs

    def arrive(self, states: States) -> States:
        after = states.copy()
        idle = after[:, IDLE]
        starts = idle >= self.k
        pushes = ~starts & (after[:, WINDOW] == self.t)
        # The request at the front leaves the window (for t = 0, the new one passes through).
        waiting = np.where(pushes, self.k - after[:, SERVED], 0)
        taken = np.minimum(waiting, idle)
        after[:, AHEAD] += waiting - taken
        idle -= taken + self.k * starts
        if self.t:
            shift_window(after, pushes)
            after[pushes, WINDOW] -= 1
            joins = np.flatnonzero(~starts)
            after[joins, SERVED + after[joins, WINDOW]] = idle[joins]
            after[joins, WINDOW] += 1
            idle[joins] = 0
        return after

    def serve(self, states: States) -> Iterator[Move]:
        overflowing = states[:, AHEAD] > 0
        rows, rates, after = movers(states, (self.n * overflowing).astype(np.int32))
        after[:, AHEAD] -= 1
        yield rows, rates, after
        for depth in range(self.t + 1):
            rows, rates, after = movers(states, self.busy_at_depth(states, depth) * ~overflowing)
            self._finish(after, depth)
            yield rows, rates, after

    def _finish(self, states: States, depth: int) -> None:
        """Under the MDS rule, a node at this depth has finished its job."""
        takes_job = depth < states[:, WINDOW]
        states[~takes_job, IDLE] += 1
        if depth < self.t:
            states[takes_job, SERVED + depth] += 1
            cleared = states[:, SERVED] == self.k
            shift_window(states, cleared)
            states[cleared, WINDOW] -= 1
            states[cleared & (states[:, PLACE] > 0), PLACE] -= 1

    def tag(self, states: States) -> States:
        tagged = states.copy()
        last = states[:, WINDOW]
        tagged[:, PLACE] = last
        own = np.minimum(states[:, AHEAD], self.k) * (last == 0)
        in_window = states[np.arange(len(states)), SERVED + np.maximum(last, 1) - 1]
        tagged[:, SERVING] = np.where(last > 0, in_window, self.k - own)
        tagged[:, OWN] = own
        tagged[:, AHEAD] -= own
        return self._forget_window(tagged)

    def arrive_tagged(self, tagged: States) -> Iterator[Move]:
        rows, rates, before = movers(tagged, np.sign(tagged[:, PLACE]))
        after = self.arrive(before)
        after[before[:, WINDOW] == self.t, PLACE] -= 1
        pushed = after[:, PLACE] == 0
        own = (after[:, AHEAD] - before[:, AHEAD]) * pushed
        after[:, OWN] = own
        after[:, AHEAD] -= own
        after[:, SERVING] += (self.k - before[:, SERVED] - own) * pushed
        yield rows, rates, self._forget_window(after)

    def serve_tagged(self, tagged: States) -> Iterator[Move]:
        place, serving = tagged[:, PLACE], tagged[:, SERVING]
        overflowing = (tagged[:, AHEAD] > 0) | (tagged[:, OWN] > 0)
        for own_job, busy in ((1, serving), (0, self.n - serving)):
            rows, rates, after = movers(tagged, busy * overflowing)
            its_turn = after[:, AHEAD] == 0
            after[:, SERVING] += its_turn.astype(np.int32) - own_job
            after[its_turn, OWN] -= 1
            after[~its_turn, AHEAD] -= 1
            yield rows, rates, after

        rows, rates, after = movers(tagged, serving * (~overflowing & (place == 0)))
        after[:, SERVING] -= 1
        yield rows, rates, after

        under_mds = ~overflowing & (place > 0)
        for depth in range(self.t + 1):
            # Under the MDS rule, the nodes serving the tagged request are all at its depth.
            own = serving * (place == depth)
            for own_job, busy in ((1, own), (0, self.busy_at_depth(tagged, depth) - own)):
                rows, rates, after = movers(tagged, busy * under_mds)
                after[:, SERVING] += (after[:, PLACE] == depth + 1).astype(np.int32) - own_job
                self._finish(after, depth)
                yield rows, rates, self._forget_window(after)

    def progress(self, tagged: States) -> Integers:
        ceiling = 2 * self.most_ahead + 4 * self.k
        pushes_left = self.t - (tagged[:, WINDOW] - tagged[:, PLACE])
        outside = tagged[:, AHEAD] + 2 * tagged[:, OWN] + tagged[:, SERVING]
        return np.where(tagged[:, PLACE] > 0, pushes_left * ceiling + self.jobs(tagged), outside)

    @staticmethod
    def _forget_window(tagged: States) -> States:
        """What is behind the tagged request stops mattering when it leaves the window."""
        outside = tagged[:, PLACE] == 0
        tagged[outside, WINDOW] = tagged[outside, IDLE] = tagged[outside, SERVED:] = 0
        return tagged

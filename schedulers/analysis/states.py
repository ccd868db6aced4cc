"""States of the chains, and the search that finds the reachable ones.

A state is a row of small integers. Rules act on many rows at once, because the larger chains
have a million states. The columns are:

  WINDOW  how many requests wait in the window (the first t places) or, for Reservation, at all
  IDLE    idle nodes
  AHEAD   M^k/M/n only: waiting jobs of the requests that have been pushed out of the window
  PLACE   the tagged request's place in the window, from 1; 0 if it is not in it
  SERVING the tagged request's jobs in service
  OWN     the tagged request's waiting jobs, once it has been pushed out of the window
  SERVED  and on: for each place in the window, how many nodes have served that request

A node that has served a waiting request has served all older ones, so the SERVED columns never
increase from left to right, and a node's history is just how deep into the window it has got.
Idle nodes have got to the end.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

WINDOW, IDLE, AHEAD, PLACE, SERVING, OWN, SERVED = range(7)

States = NDArray[np.int32]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

#: The rows that can make a move, the rate at which each does, and the states that they reach.
Move = tuple[Integers, States, States]
Rule = Callable[[States], Iterable[Move]]


def movers(states: States, rates: States) -> Move:
    """The move of the rows whose rate is positive. The caller edits the copies into targets."""
    rows = np.flatnonzero(rates > 0)
    return rows, rates[rows], states[rows]


def shift_window(states: States, rows: NDArray[np.bool_]) -> None:
    """Drop the window's first request, in these rows."""
    states[rows, SERVED:-1] = states[rows, SERVED + 1 :]
    states[rows, -1] = 0


class Family(ABC):
    """The rules of one queue. `arrive` has rate lambda; all other rates are multiples of mu."""

    #: The chain repeats, level by level, above this many jobs.
    boundary_jobs: int
    most_ahead = 0

    def __init__(self, n: int, k: int, t: int) -> None:
        self.n, self.k, self.t = n, k, t

    @abstractmethod
    def size(self) -> tuple[int, int, int]:
        """About how many states the chain, one level and the tagged chain have."""

    @abstractmethod
    def jobs(self, states: States) -> Integers:
        """The number of jobs in the system. Each service takes away exactly one, and each arrival
        adds k."""

    @abstractmethod
    def arrive(self, states: States) -> States: ...

    @abstractmethod
    def serve(self, states: States) -> Iterator[Move]: ...

    @abstractmethod
    def tag(self, states: States) -> States:
        """The same states, following the request that has just arrived."""

    @abstractmethod
    def serve_tagged(self, tagged: States) -> Iterator[Move]:
        """Services that matter to the tagged request. It ends in the state of all zeros."""

    def arrive_tagged(self, tagged: States) -> Iterator[Move]:
        """Later arrivals that matter to the tagged request."""
        yield movers(tagged, np.zeros(len(tagged), dtype=np.int32))

    @abstractmethod
    def progress(self, tagged: States) -> Integers:
        """A number that every move of the tagged chain lowers."""

    def empty(self) -> States:
        state = np.zeros((1, SERVED + max(self.t, 1)), dtype=np.int32)
        state[0, IDLE] = self.n
        return state

    def busy_at_depth(self, states: States, depth: int) -> States:
        """Busy nodes that have served exactly the first `depth` requests of the window."""
        length = np.minimum(states[:, WINDOW], self.t)
        reached = states[:, SERVED + depth - 1] if depth else self.n
        deeper = states[:, SERVED + min(depth, self.t - 1)] if self.t else 0
        count: States = (reached - np.where(depth < length, deeper, states[:, IDLE])) * (
            depth <= length
        )
        return count

    def keys(self, states: States) -> Integers:
        """A distinct integer for each distinct state."""
        k, t = self.k, self.t
        rank = np.zeros(len(states), dtype=np.int64)
        for place in range(t):
            # The combinatorial number system ranks sequences that never increase.
            left = t - place
            rank += np.array([comb(a + left - 1, left) for a in range(k)])[
                states[:, SERVED + place]
            ]
        limits = (2 * t + 5, self.n + 1, self.most_ahead + 1, t + 1, k + 1, k + 1, comb(k + t, t))
        return np.asarray(np.ravel_multi_index((*states[:, :SERVED].T, rank), limits), np.int64)


class StateSpace:
    """The states reachable from `seeds` under `rules`, sorted by `order`."""

    def __init__(
        self,
        family: Family,
        seeds: States,
        rules: Sequence[Rule],
        order: Callable[[States], Integers],
    ) -> None:
        self._family = family
        known = np.empty(0, dtype=np.int64)
        layers = []
        while len(seeds):
            keys, first = np.unique(family.keys(seeds), return_index=True)
            places = known.searchsorted(keys)
            fresh = known.searchsorted(keys, side="right") == places
            known = np.insert(known, places[fresh], keys[fresh])
            layers.append(seeds[first[fresh]])
            reached = [targets for rule in rules for _, _, targets in rule(layers[-1])]
            seeds = np.concatenate([seeds[:0], *reached])
        states = np.concatenate(layers)
        self.states = states[order(states).argsort(kind="stable")]
        self._keys = known
        self._numbers = family.keys(self.states).argsort()

    def __len__(self) -> int:
        return len(self.states)

    def find(self, states: States) -> Integers:
        return self._numbers[self._keys.searchsorted(self._family.keys(states))]

    def rates(self, rule: Rule) -> "sparse.csr_array[np.float64]":
        rows, rates, columns = zip(
            *((rows, rates, self.find(targets)) for rows, rates, targets in rule(self.states)),
            strict=True,
        )
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array(
            (np.concatenate(rates).astype(float), places), (len(self), len(self))
        )

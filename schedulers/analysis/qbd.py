"""The repeating part of a quasi-birth-death process, and stationary vectors.

A level is k consecutive job counts. An arrival moves the chain up one level and keeps its phase,
so the up block is lambda I. A service takes away one job, so the phases fall into k classes that
the chain passes in order: the local block L is triangular, only the bottom class leads a level
down, and it lands in the top class. G, the matrix of first passages down, therefore has only the
top class's columns, about 1/k of them, and is stored that way.

R is never formed. It is lambda (lambda I - T)^-1, where T = L + lambda G is sparse plus low rank.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from schedulers.analysis.states import Floats

Sparse: TypeAlias = "sparse.csr_array[np.float64]"

#: Levels up to this size are solved by logarithmic reduction, on full matrices.
MAX_DENSE_PHASES = 400
MAX_RESIDUAL = 1e-10


class AnalysisError(ValueError):
    """The analysis has no answer for these parameters."""


def row_sums(matrix: Sparse) -> Floats:
    return np.asarray(matrix.sum(axis=1), dtype=float)


class Triangular:
    """Solves with diag(leaving) - moves, where every move goes to an earlier state."""

    def __init__(self, leaving: Floats, moves: Sparse) -> None:
        matrix = (sparse.diags_array(leaving) - moves).tocsc()
        options = {"Equil": False}
        self._lu = splu(
            matrix, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1, options=options
        )

    def right(self, columns: Floats) -> Floats:
        return np.asarray(self._lu.solve(columns), dtype=float)

    def left(self, row: Floats) -> Floats:
        solution: Floats = self._lu.solve(row, "T")  # type: ignore[call-overload]
        return solution


def stationary(step: Callable[[Floats], Floats], size: int) -> Floats:
    """The distribution that `step`, a stochastic linear map, leaves as it is."""
    start = step(np.eye(1, size)[0])
    system = LinearOperator((size, size), lambda x: x - step(x) + start * x.sum(), dtype=float)
    vector, _ = gmres(system, start, rtol=1e-14, atol=0, restart=min(size, 250), maxiter=12)
    _check_residual(float(abs(step(vector) - vector).sum() + abs(vector.sum() - 1)))
    return np.maximum(vector, 0)


def _check_residual(residual: float) -> None:
    if not residual < MAX_RESIDUAL:
        raise AnalysisError(f"the solver stopped at a residual of {residual:.1e}; lower t")


@dataclass(frozen=True)
class Level:
    """One level's services. Phases are sorted by class, bottom first."""

    local: Sparse
    #: The rates from every phase to the top class of the level below.
    down: Sparse
    #: Class c is phases `edges[c]` to `edges[c + 1]`.
    edges: list[int]

    @property
    def leaving(self) -> Floats:
        return row_sums(self.local) + row_sums(self.down)

    @property
    def top(self) -> slice:
        return slice(self.edges[-2], None)

    def max_throughput(self) -> float:
        """How many levels the chain descends in a unit of time, if it never runs empty."""
        passage = Triangular(self.leaving, self.local)

        def time_in_phases(entry: Floats) -> Floats:
            return passage.left(np.concatenate([np.zeros(self.edges[-2]), entry]))

        entry = stationary(
            lambda x: np.asarray(self.down.T @ time_in_phases(x)), self.down.shape[1]
        )
        return float(1 / time_in_phases(entry).sum())


def logarithmic_reduction(level: Level, rate: float) -> Floats:
    """G, by Latouche and Ramaswami's method: each step doubles the levels accounted for."""
    size = level.edges[-1]
    identity = np.eye(size)
    stay = np.linalg.inv(np.diag(level.leaving + rate) - level.local.toarray())
    up, down = rate * stay, stay @ level.down.toarray()
    passage, pending = down.copy(), up.copy()
    for _ in range(64):
        returns = down @ up[level.top]
        returns[:, level.top] += up @ down
        # The diagonal comes from the row sums, not from 1 - x, which cancels near saturation.
        both = np.hstack([up @ up, down @ down[level.top]])
        system = identity * (returns.sum(axis=1) + both.sum(axis=1)) - returns
        up, down = np.hsplit(np.linalg.solve(system, both), [size])
        passage += pending @ down
        pending = pending @ up
        if pending.sum(axis=1).max() < 1e-16:
            break
    return passage


def class_iteration(level: Level, rate: float) -> Floats:
    """G, for levels too large for full matrices: it multiplies only matrices of one class.

    Given G's top rows H, a phase with service rate d has the row
    (rates to the class below) G ((rate + d) I - rate H)^-1, so one pass up the classes gives a
    new H. From a stochastic start, and with extrapolation, it takes some 25 passes at any load.
    """
    width, leaving = level.down.shape[1], level.leaving
    passage = np.zeros((level.edges[-1], width))
    top = np.full((width, width), 1 / width)
    images: deque[Floats] = deque(maxlen=12)
    errors: deque[Floats] = deque(maxlen=12)
    for _ in range(200):
        inverses = {
            d: np.linalg.inv((rate + d) * np.eye(width) - rate * top) for d in np.unique(leaving)
        }
        for start, stop in pairwise(level.edges):
            rows = np.asarray(
                level.local[start:stop] @ passage if start else level.down[:stop].toarray()
            )
            for d in np.unique(leaving[start:stop]):
                same = np.flatnonzero(leaving[start:stop] == d)
                passage[start + same] = rows[same] @ inverses[d]
        image = passage[level.top] / passage[level.top].sum(axis=1, keepdims=True)
        if abs(image - top).sum(axis=1).max() < 1e-12:
            break
        images.append(image.ravel())
        errors.append((image - top).ravel())
        top = _extrapolate(images, errors).reshape(width, width)
    return passage


def _extrapolate(images: deque[Floats], errors: deque[Floats]) -> Floats:
    """Anderson's method: the mix of recent iterates whose errors cancel best."""
    gram = np.array([[one @ other for one in errors] for other in errors])
    scale = 1 / np.sqrt(gram.diagonal())
    weights = scale * np.linalg.lstsq(gram * np.outer(scale, scale), scale, rcond=1e-14)[0]
    mixed = np.zeros_like(images[0])
    for weight, image in zip(weights / weights.sum(), images, strict=True):
        mixed += weight * image
    return mixed


class Tail:
    """The levels above the boundary, at one arrival rate."""

    def __init__(self, level: Level, rate: float) -> None:
        self.level, self.rate = level, rate
        method = logarithmic_reduction if level.edges[-1] <= MAX_DENSE_PHASES else class_iteration
        self.passage = g = method(level, rate)
        residual = level.down + level.local @ g + rate * g @ g[level.top]
        residual -= (level.leaving + rate)[:, None] * g
        _check_residual(abs(residual).sum(axis=1).max() / level.leaving.max())
        _check_residual(abs(g.sum(axis=1) - 1).max())
        self._over_minus_t = _Resolvent(self, 0)
        #: (I - R)^-1 1: all the probability at and above a level, for each unit in each phase.
        self.mass = 1 + rate * self._over_minus_t.right(np.ones(len(g)))

    def integral(self, row: Floats) -> Floats:
        """row (-T)^-1, which is row (R + R^2 + ...) / lambda."""
        return self._over_minus_t.left(row)

    def climber(self) -> Callable[[Floats], Floats]:
        """The map from one level's probabilities to the next one's."""
        resolvent = _Resolvent(self, self.rate)
        return lambda row: self.rate * resolvent.left(row)


class _Resolvent:
    """(shift I - T)^-1, by the Woodbury identity."""

    def __init__(self, tail: Tail, shift: float) -> None:
        self._top = tail.level.top
        self._local = Triangular(tail.level.leaving + shift, tail.level.local)
        self._spread = tail.rate * self._local.right(tail.passage)
        self._core = linalg.lu_factor(np.eye(tail.passage.shape[1]) - self._spread[self._top])

    def right(self, column: Floats) -> Floats:
        local = self._local.right(column)
        return local + self._spread @ linalg.lu_solve(self._core, local[self._top])

    def left(self, row: Floats) -> Floats:
        row = row.copy()
        row[self._top] += linalg.lu_solve(self._core, row @ self._spread, trans=1)
        return self._local.left(row)

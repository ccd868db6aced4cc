"""What the protocol needs of a store."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

#: The targets for the mean and the p99, for a steady state and for the time round a fault.
STEADY, UNSTEADY = (0.10, 0.15), (0.25, 0.25)
WRITES = {"workload.write_share": 0.1}


@dataclass(frozen=True, eq=False)
class Case:
    """A case that is measured more than once is judged on all its requests together."""

    name: str
    seconds: float
    #: How mdsq is told of the case.
    keys: dict = field(default_factory=dict)
    #: How the store is put into it. It is given the cluster, and returns a context manager.
    arrange: Callable = contextlib.nullcontext
    #: The rate is that of `workload.load` under `keys`, or under `rated_as` if that is given.
    load: float = 0.6
    rated_as: dict | None = None
    #: `workload.load` is a fraction of what the best policy could serve. That is too much for a
    #: store that keeps asking a slow disk or all its disks, so then its own capacity is taken.
    is_wasteful: bool = False
    #: The size of the objects. Each size has a fit of its own.
    size: int = 2**16
    targets: tuple[float, float] = STEADY

    @property
    def write_share(self):
        return self.keys.get("workload.write_share", 0)


@dataclass(frozen=True)
class Run:
    """One load on one cluster."""

    case: Case
    rate: float
    seconds: float
    seed: int
    #: The run's files have this path, with their own suffixes.
    path: Path


class Observed(NamedTuple):
    """What came of a run, in the store or in mdsq."""

    latencies: np.ndarray
    first_bytes: np.ndarray
    writes: int
    write_seconds: float
    #: The objects that were rebuilt a second.
    pace: float = 0.0
    #: Why a measurement cannot be trusted.
    faults: tuple[str, ...] = ()


class Cluster(Protocol):
    def known(self, out: Path) -> Path:
        """Write the config that the fit starts from. It says nothing of the disks."""

    def measure(self, run: Run) -> tuple[Observed, Path]:
        """Send the run's requests. The path is what `mdsq fit` takes."""


class Store(Protocol):
    name: str
    #: The range of the hidden disks' mean. They must be slow enough for two cores to keep up.
    disk_seconds: tuple[float, float]
    #: For each cluster, what it runs in turn: first for the fit, and then to test it.
    gentle: list[list[Case]]
    hard: list[list[Case]]

    def missing(self) -> str | None:
        """What must be installed first."""

    def start(self, root, disk, processes) -> list[Cluster]:
        """Start the clusters under this folder, and store their objects."""

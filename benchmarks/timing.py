"""Measuring in turns, so that a noisy stretch of the machine falls on all sides alike."""

import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from codes import kernel_name
from schedulers.compiled import engine_name

MDSQ = str(Path(sys.executable).with_name("mdsq"))


@dataclass
class Row:
    work: str
    ours: str
    beside: str = ""
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        if self.ratio is None:
            return f"| {self.work} | {self.ours} | {self.beside} | | |"
        limits = [f">= {self.at_least}"] * bool(self.at_least) + [f"<= {self.at_most}"] * bool(
            self.at_most
        )
        met = (self.at_least or 0) <= self.ratio <= (self.at_most or self.ratio)
        target = ", ".join(limits) + ("" if met else " MISSED")
        return f"| {self.work} | {self.ours} | {self.beside} | {self.ratio:.3f} | {target} |"


def in_turns(*measures: Callable[[], float], rounds: int = 5) -> list[float]:
    """The median of each."""
    samples = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def seconds(work: Callable[[], object], repeat: int = 1) -> Callable[[], float]:
    def measure() -> float:
        started = time.perf_counter()
        for _ in range(repeat):
            work()
        return (time.perf_counter() - started) / repeat

    return measure


def run_process(*command: str) -> tuple[str, float, float]:
    """Its stdout, its seconds, and its peak memory in MiB."""
    started = time.perf_counter()
    # A child starts with its parent's peak, so a small Python stands between.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-S", "-c", launcher, *command], capture_output=True, text=True, check=True
    )
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return (
        output,
        time.perf_counter() - started,
        int(peak) / (2**20 if sys.platform == "darwin" else 2**10),
    )


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = model[1] if model else platform.machine()
    return (
        f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"kernel {kernel_name()}, engine {engine_name()}"
    )

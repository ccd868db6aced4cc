"""A run's requests, and sending them to a store over HTTP with `mdsq load`."""

import csv
import itertools
import random
import sys

import numpy as np

import emulator
from benchmarks.validation.store import Observed
from emulator.client import schedule
from emulator.client.target import Key
from emulator.config.schema import Workload

MDSQ = [sys.executable, "-m", "emulator"]
OBJECTS = 4096


def write_trace(run):
    """Write the very arrivals that `mdsq load` has with the run's seed. Returns the trace's path,
    and how much of it is the warm-up."""
    workload = Workload(rate=run.rate, duration=run.seconds)
    planned = schedule.synthetic(workload, run.seed, [Key("")])
    planned = schedule.with_writes(planned, run.case.write_share, 0, "", run.seed)
    # The objects take turns, so that mdsq learns of them all and a recovery has as much to do.
    keys = itertools.cycle(random.Random(run.seed).sample(range(OBJECTS), OBJECTS))
    sends, path = list(planned.sends), run.path.with_suffix(".arrivals.csv")
    warmup = -sends[0][0]
    rows = (
        f"{warmup + time:.6f},{next(keys)},{run.case.size},{'PUT' if is_write else 'GET'}\n"
        for time, _, is_write in sends
    )
    path.write_text("time_s,key,size,op\n" + "".join(rows))
    return path, max(warmup, 0)


def load(processes, run, *arguments, environment=None):
    """The arguments say where the objects are."""
    flags = {"rate": run.rate, "duration": run.seconds, "seed": run.seed, "out": run.path}
    flags |= {"write-share": run.case.write_share} if run.case.write_share else {}
    command = [*MDSQ, "load", "--force", *(f"--{name}={value}" for name, value in flags.items())]
    processes.run(*command, *arguments, environment=environment, seconds=1.05 * run.seconds + 600)
    result = emulator.load_result(run.path)
    with (run.path / "records.csv").open() as file:
        served = [row for row in csv.DictReader(file) if row["outcome"] == "ok"]
    latencies, first_bytes = (
        np.array([float(row[f"{name}_seconds"]) for row in served])
        for name in ("latency", "first_byte")
    )
    parts = filter(None, [result, result.writes])
    failed = sum(each.requests.failed + each.requests.corrupt for each in parts)
    faults = faults_of(failed, result.kept_up)
    return Observed(latencies, first_bytes, *writes_of(result), faults=faults), run.path


def writes_of(result):
    """How many writes completed, and how long they took in all."""
    count = result.writes.requests.completed if result.writes else 0
    return count, count and count * result.writes.latency_seconds.mean


def faults_of(failed, kept_up):
    return (f"{failed:,} failed",) * bool(failed) + ("the generator fell behind",) * (not kept_up)

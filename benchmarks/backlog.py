"""What a long queue costs: an event under it, and a node's replacement."""

import asyncio
import functools
import math
import time
from collections.abc import Iterator

from benchmarks.timed_run import scenario
from benchmarks.timing import Row, in_turns
from emulator import load_config
from emulator.config.plugins import POLICIES
from emulator.config.schema import Fault
from emulator.experiments.experiment import Experiment

BACKLOG = 100_000
EVENTS = 600_000


def steady(policy: str, backlog: int) -> Experiment:
    """A closed loop with no think time, which keeps that many requests open."""
    workload = {"arrivals": "closed", "clients": backlog, "requests": 10**9, "warmup": 0}
    keys = {"scheduler.policy": policy, "scheduler.queue_limit": 2 * BACKLOG}
    config = scenario(1, **keys).to_dict() | {"workload": workload}
    experiment = Experiment(load_config(config))
    driver = asyncio.run(experiment.prepare())
    # The first requests all came at one instant, so they are served before anything is timed.
    while driver.ended < backlog:
        experiment.cluster.clock.agenda.run(math.inf, 10_000)
    return experiment


def an_event(experiment: Experiment) -> float:
    started = time.perf_counter()
    experiment.cluster.clock.agenda.run(math.inf, EVENTS)
    return (time.perf_counter() - started) / EVENTS


def a_replacement(policy: str, backlog: int) -> float:
    """For each open request. It includes the next events, which put the lines back in order."""
    cluster = steady(policy, backlog).cluster
    started = time.perf_counter()
    cluster.faults.apply(cluster.clock.now(), Fault(node=0, action="replace"))
    cluster.clock.agenda.run(math.inf, 200)
    return (time.perf_counter() - started) / backlog


def rows() -> Iterator[Row]:
    for policy in POLICIES.names():
        deep, shallow = in_turns(
            *(functools.partial(an_event, steady(policy, size)) for size in (BACKLOG, 3))
        )
        yield Row(
            f"Backlog of 100,000, {policy}",
            f"{deep * 1e9:.0f} ns an event",
            f"3 open requests: {shallow * 1e9:.0f}",
            deep / shallow,
            at_most=1.5,
        )
    for policy in POLICIES.names():
        deep, shallow = in_turns(
            *(functools.partial(a_replacement, policy, size) for size in (BACKLOG, BACKLOG // 10)),
            rounds=3,
        )
        # Linear time gives a ratio near 1, and quadratic time gives 10.
        yield Row(
            f"replace under a backlog of 100,000, {policy}",
            f"{deep * 1e6:.2f} us an open request",
            f"of 10,000: {shallow * 1e6:.2f}",
            deep / shallow,
            at_most=2,
        )

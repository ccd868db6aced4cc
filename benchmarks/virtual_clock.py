"""The virtual clock, timing only: its speed, and how it scales."""

import asyncio
import functools
import time
from collections.abc import Iterator
from typing import Any

from benchmarks import simpy_models
from benchmarks.timing import MDSQ, Row, in_turns, run_process, seconds
from emulator import Config, load_config
from emulator.cluster.clock import Clock
from emulator.cluster.cluster import Cluster
from emulator.config.plugins import POLICIES
from emulator.experiments.run import Experiment

REQUESTS = 100_000
BACKLOG = 100_000


def scenario(**keys: Any) -> Config:
    base = {
        "run": {"clock": "virtual", "payload": False},
        "workload.load": 0.75,
        "nodes.service.mean": 1,
        "analysis.budget": 0,
    }
    return load_config(None, base | keys)


def seconds_a_request(config: Config, means: list[float]) -> float:
    """The whole run with its statistics and result, but for solving the bounds."""
    experiment = Experiment(config)
    started = time.perf_counter()
    result = asyncio.run(experiment.run())
    means.append(result.latency_seconds.mean or 0)
    return (time.perf_counter() - started) / result.requests.measured


def beside_simpy() -> Iterator[Row]:
    config = scenario(**{"workload.requests": REQUESTS, "workload.warmup": 0})
    models = {
        "idiomatic SimPy": simpy_models.with_resources,
        "SimPy tuned by hand": simpy_models.tuned,
    }
    means: dict[str, list[float]] = {name: [] for name in ("mdsq", *models)}

    def simulate(name: str) -> None:
        means[name].append(models[name](10, 5, 1.5, REQUESTS // 2, seed=len(means[name])))

    ours, *peers = in_turns(
        lambda: seconds_a_request(
            config.model_copy(update={"seed": len(means["mdsq"])}), means["mdsq"]
        ),
        *(seconds(functools.partial(simulate, name)) for name in models),
    )
    mean = {name: sum(values) / len(values) for name, values in means.items()}
    for name, theirs in zip(models, peers, strict=True):
        if abs(mean[name] / mean["mdsq"] - 1) > 0.02:
            raise SystemExit(f"{name} is not the same queue: mean {mean[name]}, not {mean['mdsq']}")
        rate = REQUESTS // 2 / theirs
        yield Row(
            "Virtual clock, mds (10,5), load 0.75",
            f"{1 / ours:,.0f} requests/s, mean {mean['mdsq']:.3f}",
            f"{name}: {rate:,.0f}, mean {mean[name]:.3f}",
            1 / ours / rate,
            at_least=2.5 if name == "idiomatic SimPy" else None,
        )


def seconds_an_event(policy: str, backlog: int) -> float:
    """With a fixed number of requests open: each that ends is replaced at once."""
    clock = Clock()
    cluster = Cluster(
        scenario(**{"scheduler.policy": policy, "scheduler.queue_limit": 2 * BACKLOG}), clock
    )
    stored, left = cluster.catalog.place("0", 1), [backlog]

    def again(now: float, *_: object) -> None:
        cluster.submit(now, stored, None, again)
        left[0] -= 1
        if not left[0]:
            clock.halt()

    for _ in range(backlog):
        cluster.submit(0.0, stored, None, again)
    # These all came at one instant. They are served first, so that a steady state is timed.
    asyncio.run(clock.run())
    left[0], first, started = 20_000, next(clock.order), time.perf_counter()
    asyncio.run(clock.run())
    return (time.perf_counter() - started) / (next(clock.order) - first + 20_000)


def rows() -> Iterator[Row]:
    yield from beside_simpy()
    for policy in POLICIES.names():
        deep, shallow = in_turns(
            *(functools.partial(seconds_an_event, policy, size) for size in (BACKLOG, 3)), rounds=5
        )
        yield Row(
            f"Backlog of 100,000, {policy}",
            f"{deep * 1e6:.2f} us an event",
            f"3 open requests: {shallow * 1e6:.2f}",
            deep / shallow,
            at_most=1.5,
        )

    wide, narrow = in_turns(
        lambda: (
            seconds_a_request(
                scenario(**{"code.n": 100, "code.k": 50, "workload.requests": 10_000}), []
            )
            / 50
        ),
        lambda: seconds_a_request(scenario(**{"workload.requests": 100_000}), []) / 5,
    )
    yield Row(
        "Virtual clock at (100,50)",
        f"{wide * 1e6:.2f} us a job",
        f"(10,5): {narrow * 1e6:.2f}",
        wide / narrow,
        at_most=2,
    )

    command = (MDSQ, "run", "--clock", "virtual", "--set", "run.payload=false", "--set")
    long, short = (
        run_process(*command, f"workload.requests={count}")[2] for count in (5_000_000, 500_000)
    )
    yield Row(
        "Peak memory at 5 million requests",
        f"{long:.0f} MiB",
        f"500,000: {short:.0f}",
        long / short,
        at_most=1.2,
    )

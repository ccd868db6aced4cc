"""The virtual clock: its speed beside SimPy, under each policy, and at scale."""

import functools
import itertools
import math
from collections.abc import Iterator

from benchmarks import simpy_model
from benchmarks.timed_run import scenario, timed
from benchmarks.timing import MDSQ, Row, in_turns, run_process, seconds
from emulator.config.plugins import POLICIES

SIMPY_REQUESTS = 100_000


def a_request(requests: int, **keys: object) -> float:
    return timed(scenario(requests, **keys))[0] / requests


def beside_simpy(work: str, requests: int, least: float, **keys: object) -> Row:
    our_means, their_means, seeds = [], [], itertools.count()

    def ours() -> float:
        elapsed, result = timed(scenario(requests, seed=next(seeds), **keys))
        if result.config["run"]["payload"] and result.requests.verified != requests:
            raise SystemExit("not every read was verified")
        our_means.append(result.latency_seconds.mean)
        return elapsed

    def theirs() -> None:
        their_means.append(simpy_model.tuned(10, 5, 1.5, SIMPY_REQUESTS, next(seeds)))

    our_seconds, their_seconds = in_turns(ours, seconds(theirs))
    our_mean, their_mean = (sum(means) / len(means) for means in (our_means, their_means))
    if abs(their_mean / our_mean - 1) > 0.02:
        raise SystemExit(f"SimPy's is not the same queue: mean {their_mean}, not {our_mean}")
    our_rate, their_rate = requests / our_seconds, SIMPY_REQUESTS / their_seconds
    return Row(
        work,
        f"{our_rate:,.0f} requests/s, mean {our_mean:.3f}",
        f"SimPy: {their_rate:,.0f}, mean {their_mean:.3f}",
        our_rate / their_rate,
        at_least=least,
    )


def a_job(policy: str) -> float:
    """Of the jobs that nodes begin. `systematic` has half the nodes, so it gets half the load."""
    load = 0.375 if policy == "systematic" else 0.75
    elapsed, result = timed(
        scenario(300_000, **{"scheduler.policy": policy, "workload.load": load})
    )
    return elapsed / (5 * result.requests.completed + result.wasted.jobs)


def policies() -> Iterator[Row]:
    others = [name for name in POLICIES.names() if name != "mds"]
    mds, *costs = in_turns(*(functools.partial(a_job, name) for name in ["mds", *others]))
    for name, cost in zip(others, costs, strict=True):
        yield Row(
            name, f"{cost * 1e9:.0f} ns a job", f"mds: {mds * 1e9:.0f}", cost / mds, at_most=2
        )


def everything() -> Row:
    """The same code, policy and disks, and as many of them, so that only the features differ."""
    plain = {"nodes.count": 48, "objects.count": 2000, "workload.load": 0.6}
    real = {
        "nodes.workers": 2,
        "topology": {
            "nodes_per_host": 4,
            "hosts_per_rack": 4,
            "host_bandwidth": "1MB/s",
            "rack_bandwidth": "4MB/s",
        },
        "placement": {"domain": "host", "min_up": 6},
        "frontend.overhead": 0.1,
        "workload.write_share": 0.3,
        "writes": {"wait": "quorum", "quorum": 7, "grace": 0.5},
        "rebuild": {"onto": "others", "per_node": 1, "priority": "low", "writes": "scheduled"},
        "faults": [{"at": 5000, "host": 0}],
    }

    def cost(keys: dict[str, object]) -> float:
        elapsed, result = timed(scenario(300_000, **keys))
        moved = sum(node.bytes.read + node.written_bytes for node in result.nodes)
        return elapsed / moved * math.ceil(result.config["objects"]["size"] / 5)

    on, off = in_turns(
        functools.partial(cost, plain | real), functools.partial(cost, plain), rounds=3
    )
    work = "Workers, links, writes and a recovery, all at once"
    return Row(
        work, f"{on * 1e9:.0f} ns a job", f"none of them: {off * 1e9:.0f}", on / off, at_most=3
    )


def rows() -> Iterator[Row]:
    yield beside_simpy("mds (10,5), load 0.75, timing only", 1_000_000, 10)
    payload = {"run.payload": True, "objects.size": "64KiB"}
    yield beside_simpy("The same, 64 KiB reads decoded and verified", 200_000, 0.8, **payload)
    yield from policies()
    yield everything()


def scaling() -> Iterator[Row]:
    for policy, load in ("mds", 0.75), ("systematic", 0.375):
        keys = {"scheduler.policy": policy, "workload.load": load}
        fleet = {"nodes.count": 1000, "objects.count": 20_000}
        large, small = in_turns(
            functools.partial(a_request, 2_000_000, **keys, **fleet),
            functools.partial(a_request, 2_000_000, **keys),
            rounds=3,
        )
        yield Row(
            f"1,000 nodes and 20,000 objects, {policy}",
            f"{large * 1e6:.2f} us a request",
            f"10 nodes: {small * 1e6:.2f}",
            large / small,
            at_most=2,
        )

    wide, narrow = in_turns(
        lambda: a_request(40_000, **{"code.n": 100, "code.k": 50}) / 50,
        lambda: a_request(400_000) / 5,
    )
    yield Row(
        "mds (100,50)",
        f"{wide * 1e9:.0f} ns a job",
        f"(10,5): {narrow * 1e9:.0f}",
        wide / narrow,
        at_most=2,
    )

    command = (MDSQ, "run", "--clock", "virtual", "--set", "run.payload=false", "--set")
    long, short = (
        run_process(*command, f"workload.requests={count}")[2] for count in (20_000_000, 500_000)
    )
    yield Row(
        "Peak memory at 20 million requests",
        f"{long:.0f} MiB",
        f"500,000: {short:.0f}",
        long / short,
        at_most=1.2,
    )

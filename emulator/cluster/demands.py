"""The kinds of read in a scenario, and how long their jobs take, wherever the objects lie."""

import itertools
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from emulator.cluster.planner import Planner
from emulator.cluster.service import disks
from emulator.config.schema import Config
from emulator.engine.plans import Plan, Purpose


@dataclass(frozen=True)
class Demand:
    """One kind of read."""

    share: float
    plan: Plan
    #: The nodes that can serve it, and the mean time that each takes over one job.
    job_seconds: dict[int, float]


def read_kinds(config: Config) -> list[tuple[int | None, float]]:
    """Each block that reads ask for, or None for the whole object, with its fraction of the
    reads."""
    blocks = range(config.code.k) if config.workload.block is None else [config.workload.block]
    share = config.workload.share_of_block_reads
    kinds = [(None, 1 - share), *((block, share / len(blocks)) for block in blocks)]
    return [kind for kind in kinds if kind[1]]


def demands(config: Config, down: Collection[int]) -> list[Demand]:
    """The kinds of read that can be served with these nodes down."""
    planner, code = Planner(config), config.code
    speeds = [disk.speed for disk in disks(config)]
    up = frozenset(range(config.node_count)) - set(down)
    spread = config.node_count > code.n
    kinds = read_kinds(config)
    # Rotation moves each block's place round the nodes, and placement spreads it over all of them.
    turns = range(code.n if config.placement.rotate and not spread else 1)
    shares: defaultdict[tuple[Plan, frozenset[int]], float] = defaultdict(float)
    for turn in turns:
        holders = [(turn + block) % code.n for block in range(code.n)]
        usable = sum(1 << block for block, node in enumerate(holders) if spread or node in up)
        for (size, size_share), (block, share) in itertools.product(config.objects.mix, kinds):
            plan = planner.choose(size, block, usable, Purpose.CLIENT, False)
            if plan and up:
                places = plan.places & usable
                nodes = (
                    up if spread else frozenset(n for i, n in enumerate(holders) if places >> i & 1)
                )
                shares[plan, nodes] += share * size_share / len(turns)
    return [
        Demand(share, plan, {node: speeds[node].mean_seconds(plan) for node in sorted(nodes)})
        for (plan, nodes), share in shares.items()
    ]


def typical_job_seconds(config: Config) -> float:
    """The mean time of a job, which sets the scale of the scenario's latencies."""
    found = demands(config, config.nodes.failed) or demands(config, ())
    total = sum(d.share * sum(d.job_seconds.values()) / len(d.job_seconds) for d in found)
    return total / sum(demand.share for demand in found)


def pooled_rate(config: Config) -> float | None:
    """The rate at which the busiest node or link saturates, with reads spread by the nodes' speed.

    It takes every object for equally popular and every node for able to serve any read, so it is
    quick but often too high. In edition 1, `workload.load` is a fraction of it. None if no request
    can be served, or if nothing takes time.
    """
    # For each node, the seconds of work and the bytes on the network that one request brings.
    seconds, carried = np.zeros(config.node_count), np.zeros(config.node_count)
    write_share = config.workload.write_share
    for demand in demands(config, config.nodes.failed):
        nodes, times = list(demand.job_seconds), demand.job_seconds.values()
        jobs = (1 - write_share) * demand.share * int(demand.plan.jobs)
        if all(times):
            jobs_per_second = sum(1 / each for each in times)
            seconds[nodes] += jobs / jobs_per_second
            split = 1 / np.array(list(times)) / jobs_per_second
        else:
            split = np.full(len(nodes), 1 / len(nodes))
        carried[nodes] += jobs * split * demand.plan.sent_bytes
    if write_share:
        planner, speeds = Planner(config), [disk.speed for disk in disks(config, writing=True)]
        jobs_each = np.full(config.node_count, write_share * config.code.n / config.node_count)
        jobs_each[list(config.nodes.failed)] = 0
        for size, size_share in config.objects.mix:
            plan = planner.write(size)
            seconds += size_share * jobs_each * [speed.mean_seconds(plan) for speed in speeds]
            carried += size_share * jobs_each * plan.written_bytes
    busiest, topology = seconds.max() / config.nodes.workers, config.topology
    for domain, bandwidth in topology.bandwidths.items():
        behind = np.arange(config.node_count) // topology.nodes_in_each(domain)
        busiest = max(busiest, np.bincount(behind, carried).max() / bandwidth)
    return float(1 / busiest) if busiest else None

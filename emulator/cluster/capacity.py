"""What a scenario asks of its nodes, and so how many requests a second they can bear."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import psutil

from emulator.cluster.planner import Planner
from emulator.cluster.service import disks
from emulator.config.schema import Config, Domain
from emulator.engine.plans import Plan, Purpose
from emulator.errors import InputError
from emulator.limits import MAX_OBJECT_BYTES
from emulator.units import format_bytes

_BOOKKEEPING_BYTES_PER_BLOCK = 256


@dataclass(frozen=True)
class Demand:
    """One kind of read."""

    share: float
    plan: Plan
    #: The nodes that can serve it, and the mean time that each takes over one job.
    job_seconds: dict[int, float]


def demands(config: Config, down: Collection[int]) -> list[Demand]:
    """The kinds of read that can be served with these nodes down."""
    planner, code = Planner(config), config.code
    speeds = [disk.speed for disk in disks(config)]
    up = frozenset(range(config.node_count)) - set(down)
    spread = config.node_count > code.n
    blocks = range(code.k) if config.workload.block is None else [config.workload.block]
    block_share = config.workload.share_of_block_reads
    kinds = [(None, 1 - block_share), *((block, block_share / len(blocks)) for block in blocks)]
    # Rotation moves each block's place round the nodes, and placement spreads it over all of them.
    turns = range(code.n if config.placement.rotate and not spread else 1)
    shares: defaultdict[tuple[Plan, frozenset[int]], float] = defaultdict(float)
    for turn in turns:
        holders = [(turn + block) % code.n for block in range(code.n)]
        usable = sum(1 << block for block, node in enumerate(holders) if spread or node in up)
        for (size, size_share), (block, share) in itertools.product(config.objects.mix, kinds):
            plan = planner.choose(size, block, usable, Purpose.CLIENT, False)
            if plan and share and up:
                places = plan.places & usable
                nodes = (
                    up if spread else frozenset(n for i, n in enumerate(holders) if places >> i & 1)
                )
                shares[plan, nodes] += share * size_share / len(turns)
    return [
        Demand(share, plan, {node: speeds[node].mean_seconds(plan) for node in sorted(nodes)})
        for (plan, nodes), share in shares.items()
    ]


def capacity(config: Config) -> float | None:
    """The rate at which the busiest node or link saturates, with reads spread by the nodes' speed.

    None if no request can be served, or if nothing takes time.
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
    links: dict[Domain, float | None] = {
        "host": topology.host_bandwidth,
        "rack": topology.rack_bandwidth,
    }
    for domain, bandwidth in links.items():
        if bandwidth:
            behind = np.arange(config.node_count) // topology.nodes_in_each(domain)
            busiest = max(busiest, np.bincount(behind, carried).max() / bandwidth)
    return float(1 / busiest) if busiest else None


def typical_job_seconds(config: Config) -> float:
    """The scale of the scenario's latencies."""
    found = demands(config, config.nodes.failed) or demands(config, ())
    total = sum(d.share * sum(d.job_seconds.values()) / len(d.job_seconds) for d in found)
    return total / sum(demand.share for demand in found)


class Footprint:
    """The memory that stored objects take, and the most that they may."""

    def __init__(self, config: Config) -> None:
        self._config, self._code = config, config.code.build()
        # Replicas in one process are one bytes object.
        shared = self._code.blocks_are_copies() and config.nodes.transport == "memory"
        self._copies = 1 if shared else self._code.n

    def of(self, size: int) -> int:
        return (
            self._copies * self._code.block_size(size) + self._code.n * _BOOKKEEPING_BYTES_PER_BLOCK
        )

    def check(self, sizes: Iterable[int], key: str, fix: str) -> None:
        counts = Counter(sizes)
        total, largest = (
            sum(self.of(size) * count for size, count in counts.items()),
            max(counts, default=0),
        )
        limit, free = self._config.objects.memory_limit, psutil.virtual_memory().available
        if total > limit:
            problem = (
                f"would take {format_bytes(total)} of memory, "
                f"and objects.memory_limit is {format_bytes(limit)}"
            )
        elif largest > MAX_OBJECT_BYTES:
            problem = (
                f"reach {format_bytes(largest)} each, and the most is "
                f"{format_bytes(MAX_OBJECT_BYTES)} in memory"
            )
        elif total + 2 * self.of(largest) > free and not self._config.nodes.urls:
            problem = (
                f"would take {format_bytes(total)} of memory, and {format_bytes(free)} is free"
            )
        else:
            return
        raise InputError(f"{key}: the coded objects {problem}; {fix}")

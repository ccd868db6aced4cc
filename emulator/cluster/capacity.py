"""What a scenario asks of its nodes, and so how many requests a second they can bear."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import psutil

from emulator.cluster.planner import Planner
from emulator.cluster.service import services
from emulator.config.schema import Config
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
    speeds = [speed for _, speed in services(config)]
    up = frozenset(range(config.node_count)) - set(down)
    spread = config.node_count > code.n
    # Placement spreads every kind of read over all nodes.
    usable = sum(1 << block for block in range(code.n) if spread or block in up)
    blocks = range(code.k) if config.workload.block is None else [config.workload.block]
    block_share = config.workload.share_of_block_reads
    kinds = [(None, 1 - block_share), *((block, block_share / len(blocks)) for block in blocks)]
    shares: defaultdict[Plan, float] = defaultdict(float)
    for size, size_share in config.objects.mix:
        for block, share in kinds:
            plan = planner.choose(size, block, usable, Purpose.CLIENT, False)
            if plan and share and up:
                shares[plan] += share * size_share

    def job_seconds(plan: Plan) -> dict[int, float]:
        nodes = (node for node in sorted(up) if spread or plan.places >> node & 1)
        return {node: speeds[node].mean_seconds(plan) for node in nodes}

    return [Demand(share, plan, job_seconds(plan)) for plan, share in shares.items()]


def capacity(config: Config) -> float | None:
    """The rate at which the busiest node saturates, with jobs spread in proportion to speed.

    None if no read can be served, or if service takes no time.
    """
    busy_seconds = [0.0] * config.node_count
    for demand in demands(config, config.nodes.failed):
        if all(demand.job_seconds.values()):
            jobs_per_second = sum(1 / seconds for seconds in demand.job_seconds.values())
            for node in demand.job_seconds:
                busy_seconds[node] += demand.share * int(demand.plan.jobs) / jobs_per_second
    return 1 / max(busy_seconds) if any(busy_seconds) else None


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

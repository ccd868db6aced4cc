"""Which nodes make up each host and each rack.

Nodes are numbered host by host, and hosts rack by rack, so each domain is a run of nodes.
"""

import functools
import itertools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.config.schema import Domain, Topology


@functools.lru_cache(maxsize=16)
def edges(topology: "Topology", node_count: int, domain: "Domain") -> tuple[int, ...]:
    """The first node of each domain of this kind, and then the number of nodes."""
    if domain == "node":
        return tuple(range(node_count + 1))
    hosts = _edges(topology.hosts, topology.nodes_per_host, node_count)
    if domain == "host":
        return hosts
    host_count = len(hosts) - 1
    racks = _edges(topology.racks, topology.hosts_per_rack or host_count, host_count)
    return tuple(hosts[first] for first in racks)


def _edges(sizes: tuple[int, ...] | None, each: int, total: int) -> tuple[int, ...]:
    return (0, *itertools.accumulate(sizes)) if sizes else (*range(0, total, each), total)


def fullest(sizes: list[int], blocks: int) -> int:
    """The most blocks in one domain, if they are spread as evenly as domains of these sizes
    allow."""
    return next(m for m in range(blocks + 1) if sum(min(size, m) for size in sizes) >= blocks)

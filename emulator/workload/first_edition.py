"""What `workload.load` is a share of in a config of edition 1. Saved results repeat with it.

It takes every object for equally popular and every node for able to serve any read, so it is too
high with hot objects, unequal nodes or a node down. `ceiling.py` has the right figure.
"""

import numpy as np

from emulator.cluster.demands import demands
from emulator.cluster.planner import Planner
from emulator.cluster.service import disks
from emulator.config.schema import Config, Domain


def pooled_rate(config: Config) -> float | None:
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

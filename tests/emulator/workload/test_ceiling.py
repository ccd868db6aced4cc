"""What `workload.load` is a share of."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

from emulator.cluster.placement import Placement
from emulator.workload.source import offered_rate
from tests.support import scenario, simulate


def full_load(keys):
    return offered_rate(scenario({"workload.load": 1} | keys))


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({}, 2),
        ({"nodes.failed": [0, 1]}, 1.6),
        ({"nodes.count": 20, "objects.count": 200}, 4),
        ({"workload.read": "block"}, 5),
        ({"nodes.overrides": [{"nodes": [0, 1], "factor": 2}]}, 1.8),
        ({"nodes.service": {"overhead": 1, "bandwidth": 60}}, 1),
        # However fast two nodes are, the other eight must give each read three blocks.
        ({"nodes.overrides": [{"nodes": [0, 1], "factor": 0.1}]}, 8 / 3),
        ({"code.n": 6, "code.k": 6, "nodes.overrides": [{"nodes": [0], "factor": 4}]}, 1 / 4),
        # Of 8 block reads, 7 are one job each, and one is 8 jobs that the parity can halve.
        ({"code.n": 12, "code.k": 8, "workload.read": "block", "nodes.failed": [0]}, 56 / 11),
    ],
)
def test_against_sums_by_hand(keys, rate):
    assert full_load(keys) == pytest.approx(rate)


def naive_full_load(config):
    """One unknown for each block of each object, and the highest load."""
    (n, k), count, nodes = (config.code.n, config.code.k), config.objects.count, config.node_count
    popularity = 1 / np.arange(1, count + 1) ** config.workload.zipf
    popularity /= popularity.sum()
    seconds = {node: each.factor for each in config.nodes.overrides for node in each.nodes}
    per_host, writes = config.topology.nodes_per_host, config.workload.write_share
    costs, bounds, placement = np.zeros((2 * nodes, count * n)), [], Placement(config)
    for number in range(count):
        for block, node in enumerate(placement.layout(str(number)).nodes):
            is_up = node not in config.nodes.failed
            bounds.append((0, is_up))
            costs[[node, nodes + node // per_host], number * n + block] = (
                is_up * popularity[number] * seconds.get(node, 1),
                is_up * popularity[number] * 300 / k / config.topology.host_bandwidth,
            )
    solution = linprog(
        [0] * (count * n) + [1],
        np.column_stack([(1 - writes) * costs, -np.ones(2 * nodes)]),
        -writes * costs.sum(axis=1),
        np.column_stack([np.kron(np.eye(count), np.ones(n)), np.zeros(count)]),
        [k] * count,
        [*bounds, (0, None)],
    )
    return 1 / solution.fun


@pytest.mark.parametrize("seed", range(25))
def test_against_a_naive_linear_programme(seed):
    rng = random.Random(seed)
    k, nodes = rng.choice([2, 3, 4]), rng.randint(8, 24)
    keys = {
        "code": {"n": k + rng.randint(1, 3), "k": k},
        "nodes.count": nodes,
        "nodes.failed": rng.choice([[], [1]]),
        "nodes.overrides": [{"nodes": rng.sample(range(nodes), 3), "factor": rng.choice([0.2, 3])}],
        "topology": {"nodes_per_host": 4, "host_bandwidth": rng.choice([200, 400, 10_000])},
        "objects.count": 40,
        "workload": {"zipf": rng.choice([0, 0.6, 1.3]), "write_share": rng.choice([0, 0.2])},
    }
    assert full_load(keys) == pytest.approx(naive_full_load(scenario(keys)), rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"nodes.overrides": [{"nodes": [0, 1], "factor": 0.1}], "workload.load": 0.9},
        {"nodes.count": 100, "objects.count": 256, "workload.zipf": 1.2, "workload.load": 0.5},
        {"nodes": {"count": 12, "failed": [3]}, "workload.read": "block", "workload.load": 0.8},
    ],
)
def test_a_load_under_one_is_bearable(keys):
    short, long = (simulate(keys | {"workload.requests": count}) for count in (15_000, 60_000))
    assert not long.overloaded
    assert long.latency_seconds.mean < 1.5 * short.latency_seconds.mean

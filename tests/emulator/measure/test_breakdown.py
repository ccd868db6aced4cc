import math

import pytest

from tests.support import simulate

ONE = {"n": 1, "k": 1}


def test_m_m_1_waits_as_theory_says():
    """The slowest 1% take 1 + ln(100) times the mean, which is 2."""
    result = simulate(
        code=ONE, workload={"rate": 0.5, "requests": 300_000}, frontend={"overhead": 3}
    )
    parts = {"waiting": 1, "service": 1, "network": 0, "overhead": 3, "lag": 0}
    assert result.breakdown.all.seconds == pytest.approx(parts, rel=0.03)
    assert sum(result.breakdown.all.seconds.values()) == pytest.approx(result.latency_seconds.mean)
    slowest = sum(result.breakdown.slowest.seconds.values())
    assert slowest == pytest.approx(3 + 2 * (1 + math.log(100)), rel=0.05)


def test_a_link_shows_as_network():
    keys = {"topology.host_bandwidth": 150, "nodes.service.distribution": "deterministic"}
    result = simulate(keys, code=ONE, workload={"rate": 0.1, "arrivals": "constant"})
    seconds = result.breakdown.all.seconds
    assert [seconds[part] for part in ("waiting", "service", "network")] == pytest.approx([0, 1, 2])


@pytest.mark.parametrize("repeats", [1, 3])
def test_only_a_slow_node_is_named(repeats):
    keys = {"scheduler.policy": "random", "run.repeats": repeats, "workload.requests": 20_000}
    healthy = simulate(keys | {"workload.rate": 0.4}).breakdown
    assert healthy.all.last_nodes == healthy.slowest.last_nodes == []
    slow = simulate(keys | {"workload.rate": 0.4, "nodes.overrides": [{"nodes": [7], "factor": 4}]})
    (named,) = slow.breakdown.slowest.last_nodes
    assert (named.node, named.fraction > 0.9) == (7, True)


@pytest.mark.parametrize(
    ("sizes", "classes"),
    [
        ([100, 110], [(100, 100), (110, 110)]),
        (range(10, 130, 10), [(10, 10), (20, 60), (70, 120)]),
    ],
)
def test_latency_by_size(sizes, classes):
    service = {"distribution": "deterministic", "overhead": 1, "bandwidth": 10}
    result = simulate(
        {"run.repeats": 2},
        code=ONE,
        nodes={"service": service},
        objects={"count": 48, "sizes": [{"size": size, "weight": 1} for size in sizes]},
        workload={"rate": 0.01, "arrivals": "constant"},
    )
    assert [(each.least_bytes, each.most_bytes) for each in result.by_size] == classes
    assert sum(each.reads for each in result.by_size) == 4000
    for each in result.by_size:
        assert each.p99 == pytest.approx(1 + each.most_bytes / 10, rel=0.01)

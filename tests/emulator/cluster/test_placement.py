from collections import Counter

import pytest

from emulator import InputError
from emulator.cluster.placement import Placement
from tests.support import assert_mean, scenario, simulate


def layouts(count, keys, objects=6000):
    shape = {"code.n": 11, "code.k": 8, "nodes.count": count, "objects.count": objects}
    placement = Placement(scenario(shape | keys))
    return [placement.layout(str(i)).nodes for i in range(objects)]


HOSTS = {"topology.nodes_per_host": 10, "placement.domain": "host"}


@pytest.mark.parametrize(
    ("count", "keys", "objects"),
    [
        (13, {"placement.balanced": True}, 256),
        (120, HOSTS, 1000),
        (120, HOSTS, 5000),
        (2000, HOSTS, 20_000),
    ],
)
def test_every_node_gets_its_share_of_data_and_of_parity(count, keys, objects):
    placed = layouts(count, keys, objects)
    for blocks in 8, 11:
        held = Counter(node for nodes in placed for node in nodes[:blocks])
        share = objects * blocks / count
        assert [held[node] for node in range(count)] == pytest.approx([share] * count, rel=0.04)


@pytest.mark.parametrize(
    ("count", "keys", "size", "spread"),
    [
        (120, HOSTS, 10, [1] * 11),
        (40, HOSTS, 10, [2, 3, 3, 3]),
        (21, HOSTS, 10, [1, 5, 5]),
        (120, HOSTS | {"topology.hosts_per_rack": 3, "placement.domain": "rack"}, 30, [2, 3, 3, 3]),
        (120, HOSTS | {"topology.hosts_per_rack": 3, "placement.domain": "rack"}, 10, [1] * 11),
    ],
)
def test_blocks_are_as_far_apart_as_the_domains_allow(count, keys, size, spread):
    for nodes in layouts(count, keys, 500):
        assert len(set(nodes)) == 11
        assert sorted(Counter(node // size for node in nodes).values()) == spread


def test_few_other_blocks_move_when_a_node_leaves():
    before, after = (layouts(count, HOSTS) for count in (200, 199))
    moved = sum(len(set(old) - set(new) - {199}) for old, new in zip(before, after, strict=True))
    assert moved < 0.04 * 11 * len(before)


def test_too_few_domains_are_announced(caplog):
    scenario({"nodes.count": 40} | HOSTS)
    assert "with only 4 hosts, one holds 3 of an object's 10 blocks" in caplog.text
    scenario({"nodes.count": 11} | HOSTS)
    assert "with only 2 hosts, one holds 9 of" in caplog.text


def test_rotation_gives_the_parity_nodes_their_share():
    keys = {"scheduler.policy": "systematic", "objects.count": 100, "workload.rate": 0.5}
    fixed, rotated = (simulate(keys | {"placement.rotate": each}).nodes for each in (False, True))
    assert [node.utilisation for node in fixed] == pytest.approx([0.5] * 5 + [0] * 5, abs=0.05)
    assert [node.utilisation for node in rotated] == pytest.approx([0.25] * 10, abs=0.04)


def test_rotated_block_reads_are_one_m_m_1_queue_for_each_node():
    keys = {"placement.rotate": True, "objects.count": 100, "workload.read": "block"}
    result = simulate(keys, workload={"load": 0.6, "requests": 40_000})
    assert result.offered_rate == pytest.approx(6)
    assert result.bounds.mean_latency_seconds.upper == pytest.approx(1 / (1 - 0.6))
    assert_mean(result, 1 / (1 - 0.6))


def test_an_object_with_fewer_than_min_up_blocks_is_unavailable():
    faults = [{"at": 300 * node, "node": node} for node in (1, 2)]
    result = simulate({"placement.min_up": 9}, faults=faults)
    assert [phase.requests.completed > 0 for phase in result.phases] == [True, True, False]


def test_a_fault_takes_a_host_or_a_rack():
    keys = HOSTS | {"nodes.count": 115, "topology.hosts_per_rack": 5}
    faults = [
        {"at": 100, "host": 11},
        {"at": 200, "rack": 0},
        {"at": 300, "rack": 0, "action": "recover"},
    ]
    phases = simulate(keys, faults=faults).phases
    assert [(phase.faults, phase.nodes_up) for phase in phases[1:]] == [
        (["fail host 11"], 110),
        (["fail rack 0"], 60),
        (["recover rack 0"], 110),
    ]
    with pytest.raises(InputError, match=r"faults\[0\].host: .* hosts are numbered 0 to 11"):
        scenario(keys, faults=[{"host": 12}])

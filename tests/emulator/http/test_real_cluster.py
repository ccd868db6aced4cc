"""Hosts, scheduled PUTs and recovery, under `serve` and with node processes."""

import json
import os

import pytest

from tests.support import settings, simulate, started, until

CLUSTER = {
    "code.n": 3,
    "code.k": 2,
    "nodes.count": 5,
    "nodes.workers": 2,
    "topology.hosts_per_rack": 3,
    "topology.host_bandwidth": "1Gbps",
    "placement.domain": "host",
    "writes.quorum": 3,
    "rebuild.onto": "others",
    "rebuild.priority": "low",
    "rebuild.writes": "scheduled",
    "objects.count": 10,
}


@pytest.mark.parametrize("transport", ["memory", "http"])
@pytest.mark.slow
def test_puts_are_scheduled_and_outlive_two_hosts(transport):
    service = {"nodes.service.distribution": "deterministic", "nodes.transport": transport}
    with started("serve", "--service", "2ms", *settings(**CLUSTER, **service)) as server:
        bodies = {f"/data/new-{i}": os.urandom(5000) for i in range(6)}
        for path, body in bodies.items():
            response = server.ask("PUT", path, body)
            assert response.status == 200
            assert float(response.headers["X-Mdsq-Modelled-Seconds"]) > 0.002
        assert server.status()["writes"]["ok"] == 6
        assert b'mdsq_writes_total{outcome="ok"} 6' in server.ask("GET", "/metrics").body

        for host in 0, 1:
            answer = json.loads(server.ask("POST", f"/-/hosts/{host}/fail").body)
            assert [(node["host"], node["up"]) for node in answer["nodes"]] == [(host, False)]
            until(lambda: not server.status()["repair_backlog"])
        assert {path: server.ask("GET", path).body for path in bodies} == bodies
        assert {server.ask("PUT", path, b"anew").status for path in bodies} == {200}

        assert server.ask("POST", "/-/racks/0/fail").status == 200
        assert server.ask("PUT", "/data/late", b"too few nodes").status == 503
        assert server.status()["writes"]["unavailable"] == 1
        assert server.ask("POST", "/-/racks/2/fail").status == 404


@pytest.mark.slow
def test_a_run_with_writes_and_a_recovery_on_node_processes():
    keys = {
        "run": {"clock": "real", "payload": True},
        "nodes.transport": "http",
        "nodes.service.mean": "1ms",
        "writes": {"quorum": 2, "wait": "quorum"},
        "workload": {"rate": 150, "requests": 300, "write_share": 0.3},
        "faults": [{"at": 0.2, "host": 0}],
    }
    result = simulate({key: value for key, value in CLUSTER.items() if "quorum" not in key} | keys)
    assert result.requests.verified + result.writes.requests.completed == 300
    assert result.requests.corrupt == 0 < result.healing.recoveries[0].blocks_done

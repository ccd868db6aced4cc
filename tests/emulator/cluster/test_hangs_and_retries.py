"""Nodes that hang, the time to notice that, and clients that try again."""

import json

import pytest

import emulator
from tests.reference import ROOT
from tests.support import settings, simulate, started, until

FIXED = {"nodes.service.distribution": "deterministic", "scheduler.policy": "systematic"}
ONCE = {"workload": {"arrivals": "constant", "rate": 1e-3, "requests": 1, "warmup": 0}}
PAIR = FIXED | ONCE | {"code.n": 2, "code.k": 1}
HANG = {"at": 0.5, "node": 0, "action": "hang"}
STORM = ROOT / "configs" / "retry-storm.toml"


def back(at):
    return {"at": at, "node": 0, "action": "recover"}


@pytest.mark.parametrize(
    ("detection", "faults", "seconds", "phases"),
    [
        (0, [HANG], 0.5 + 1, ["hang node 0"]),
        (20, [HANG], 0.5 + 20 + 1, ["hang node 0", "mark down node 0"]),
        (20, [HANG, back(7)], 7, ["hang node 0", "recover node 0"]),
        (20, [HANG, HANG | {"at": 3, "action": "fail"}], 3 + 1, ["hang node 0", "fail node 0"]),
    ],
)
def test_a_hung_node_keeps_its_job_until_it_is_noticed_or_back(detection, faults, seconds, phases):
    result = simulate(PAIR | {"nodes.detection": detection, "run.payload": True}, faults=faults)
    assert (result.latency_seconds.mean, result.requests.verified) == (seconds, 1)
    assert [fault for phase in result.phases for fault in phase.faults] == phases


def test_each_hang_has_its_own_time_to_be_noticed():
    faults = [HANG, back(0.6), HANG | {"at": 0.9}]
    result = simulate(PAIR | {"nodes.detection": 20}, faults=faults)
    assert result.latency_seconds.mean == 0.9 + 20 + 1


@pytest.mark.parametrize(
    "keys",
    [
        {"reads.metadata": "all", "reads.metadata_cached": 1, "objects.inline": 1000},
        {"placement.primary": True, "scheduler.policy": "fork-join"},
    ],
    ids=["its memory", "a primary"],
)
def test_a_hung_node_holds_up_what_needs_no_disk_of_its_own(keys):
    workload = {"arrivals": "constant", "rate": 0.25, "requests": 2, "warmup": 0}
    result = simulate(
        PAIR | keys | {"nodes.detection": 20, "workload": workload}, faults=[HANG | {"at": 2}]
    )
    assert result.latency_seconds.max == 22 - 4 + ("placement.primary" in keys)


def test_the_wait_before_a_recovery_starts_when_the_hang_is_noticed():
    keys = {"nodes.count": 12, "nodes.detection": 20, "rebuild.onto": "others", "rebuild.after": 5}
    result = simulate(keys | {"workload.requests": 200}, faults=[HANG])
    assert result.healing.recoveries[0].start_seconds == 25.5


def test_latency_runs_from_the_first_attempt_and_a_request_counts_once():
    keys = PAIR | {"nodes.detection": 20, "workload.timeout": 6, "workload.retries": 3}
    result = simulate(keys, faults=[HANG])
    assert (result.latency_seconds.mean, result.requests.measured) == (21.5, 1)
    assert result.retries.to_dict() == {"requests": 1, "attempts": 4, "retried": 1}
    result = simulate(keys | {"workload.retries": 2}, faults=[HANG])
    assert (result.failures, result.retries.attempts) == ({"timeout": 1}, 3)


@pytest.mark.parametrize("write_share", [0, 1])
def test_the_backoff_doubles_and_has_full_jitter(write_share):
    """Every first attempt fails at once. The request waits u + 2u + 4u, each u being uniform."""
    outage = [{"at": 0, "node": node} for node in (0, 1)]
    workload = {"arrivals": "closed", "clients": 1, "think": 1, "requests": 4000, "warmup": 0}
    workload |= {"retries": 3, "backoff": 10, "write_share": write_share}
    result = simulate(PAIR | {"workload": workload}, faults=outage)
    assert result.retries.attempts == 4 * 4000
    # A client also thinks, and pauses for one job's time after a failure.
    assert result.seconds / 4000 == pytest.approx(10 * (1 + 2 + 4) / 2 + 1 + 1, rel=0.02)


@pytest.mark.parametrize(("on_timeout", "busy_seconds"), [("cancel", 2.5), ("continue", 5)])
def test_the_store_may_finish_what_the_client_gave_up_on(on_timeout, busy_seconds):
    workload = {"arrivals": "constant", "rate": 0.1, "requests": 100, "warmup": 0}
    workload |= {"timeout": 2.5, "on_timeout": on_timeout}
    keys = {"objects.stripe": 60, "scheduler.policy": "fork-join", "scheduler.extra": 0}
    result = simulate(PAIR | keys | {"workload": workload, "run.payload": True})
    assert result.failures == {"timeout": 100}
    busy = sum(node.utilisation for node in result.nodes) * result.seconds
    assert busy == pytest.approx(99 * busy_seconds + 2.5)


@pytest.mark.parametrize(
    ("retries", "load", "collapses"),
    [(3, 0.21, False), (3, 0.29, True), (1, 0.45, False), (1, 0.55, True)],
)
def test_after_a_backlog_retries_sustain_an_overload_above_their_share(retries, load, collapses):
    workload = {"rate": load, "duration": 40_000, "timeout": 20, "on_timeout": "continue"}
    result = simulate(
        {"code.n": 1, "code.k": 1, "nodes.detection": 1e6, "workload.retries": retries},
        workload=workload | {"warmup": 0},
        faults=[HANG | {"at": 1000}, back(1300)],
    )
    last = result.series[-10:]
    goodput = sum(point.rate for point in last) / len(last)
    assert goodput == pytest.approx(0 if collapses else load, abs=0.03)
    assert any("has not come back" in each for each in result.warnings) == collapses


@pytest.mark.parametrize(
    ("keys", "comes_back"),
    [
        ({}, False),
        ({"workload.backoff": "2s"}, False),
        ({"workload.on_timeout": "cancel"}, False),
        ({"scheduler.queue_limit": 40}, True),
        ({"workload.retries": 0}, True),
    ],
)
def test_the_shipped_storm_and_what_prevents_it(keys, comes_back):
    result = emulator.run(emulator.load_config(STORM, keys | {"workload.duration": 150}))
    assert (result.series[-1].failed_rate == 0) == comes_back
    assert any("has not come back" in each for each in result.warnings) != comes_back


def test_a_healthy_cluster_is_told_that_it_is_one_backlog_from_a_storm():
    result = emulator.run(emulator.load_config(STORM, {"faults": [], "workload.duration": 30}))
    assert not result.failures
    assert any(f"above {150 / 4} requests a second" in each for each in result.warnings)


def test_a_served_node_can_be_hung():
    keys = settings(nodes__detection=1, objects__count=1, scheduler__policy="systematic")
    with started("serve", "-n", "2", "-k", "1", *keys) as server:
        assert json.loads(server.ask("POST", "/-/nodes/0/hang").body)["state"] == "hung"
        assert server.ask("GET", "/data/0").status == 200
        assert until(lambda: server.status()["nodes"][0]["state"] == "failed")

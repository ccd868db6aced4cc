import pytest

from emulator import InputError
from emulator.cluster.clock import Clock
from emulator.cluster.cluster import Cluster
from tests.support import assert_mean, scenario, simulate

MSR = {"kind": "product-matrix-msr", "n": 6, "k": 2, "d": 4}
BYTES = {"run.payload": True}


def fault(at, node, action, **more):
    return {"at": at, "node": node, "action": action, **more}


def test_failed_nodes_make_a_smaller_mds_queue():
    result = simulate(
        {"code.k": 2, "nodes.failed": [0, 2, 4, 6, 8]}, workload={"rate": 1.5, "requests": 20_000}
    )
    assert_mean(result, 1.784459)
    assert (result.bounds.queue.n, result.verdict.status) == (5, "consistent")


def test_reads_fail_at_once_while_too_few_nodes_are_up():
    faults = [*(fault(500, node, "fail") for node in range(6)), fault(1000, 0, "recover")]
    result = simulate(faults=faults, workload={"rate": 0.5, "duration": 1500})
    before, during, after = result.phases
    assert [phase.nodes_up for phase in result.phases] == [10, 4, 5]
    assert during.requests.failed == during.requests.measured > 0 == after.requests.failed
    assert result.failures == {"unavailable": result.requests.failed}
    assert before.bound_mean_latency_seconds.upper == pytest.approx(2.3135, rel=0.01)
    assert {point.nodes_up for point in result.series} == {10, 4, 5}
    assert sum(phase.requests.measured for phase in result.phases) == result.requests.measured


def test_a_repair_that_loses_its_last_helper_falls_back():
    keys = BYTES | {"nodes.failed": [0, 5], "nodes.service.distribution": "deterministic"}
    workload = {
        "read": "block",
        "block": 0,
        "arrivals": "constant",
        "rate": 0.1,
        "requests": 2,
        "warmup": 0,
    }
    result = simulate(keys, code=MSR, workload=workload, faults=[fault(10.25, 4, "fail")])
    assert result.degraded_reads == {"repair": 1, "reconstruct": 1}
    assert (result.requests.verified, result.requests.corrupt) == (2, 0)
    # The shares under way end at 1/3 s, and then a whole block takes 1 s.
    assert result.latency_seconds.max == pytest.approx(4 / 3)


def test_a_busy_node_is_read_around():
    keys = BYTES | {"workload.read": "block", "workload.block": 0, "workload.rate": 0.9}
    waiting, around = (
        simulate(keys | {"degraded.when": when}, code=MSR) for when in ("failed", "busy")
    )
    assert waiting.requests.degraded == around.requests.corrupt == 0 < around.requests.degraded
    assert around.latency_seconds.mean < waiting.latency_seconds.mean / 2


def test_slow_applies_to_the_job_in_progress_and_recover_ends_it():
    keys = {"nodes.service.distribution": "deterministic", "code.n": 1, "code.k": 1}
    workload = {"arrivals": "constant", "rate": 0.01, "requests": 3, "warmup": 0}
    result = simulate(
        keys, workload=workload, faults=[fault(0.5, 0, "slow", factor=4), fault(150, 0, "recover")]
    )
    assert [phase.latency_seconds.mean for phase in result.phases] == pytest.approx([2.5, 4, 1])


def test_checksums_catch_corruption_and_the_blocks_are_rewritten():
    result = simulate(BYTES, faults=[fault(10, 2, "corrupt")])
    assert (result.requests.corrupt, result.requests.failed) == (0, 0)
    assert result.healing.blocks_found_bad == result.healing.blocks_written == 8


def test_without_checksums_wrong_bytes_are_counted_until_a_scrub_finds_them():
    keys = BYTES | {"nodes.checksums": False, "workload.rate": 0.01, "workload.requests": 100}
    damage = [fault(1, node, "corrupt") for node in (2, 7)]
    unscrubbed, scrubbed = (
        simulate(keys, faults=damage),
        simulate(keys, faults=[*damage, {"at": 1, "action": "scrub"}]),
    )
    assert scrubbed.requests.corrupt == 0 < unscrubbed.requests.corrupt
    assert scrubbed.healing.blocks_written == 16


@pytest.mark.parametrize(("method", "sent"), [("repair", 4 * 50), ("reconstruct", 2 * 150)])
def test_a_rebuild_keeps_to_its_rate_and_reports_its_traffic(method, sent):
    keys = BYTES | {"rebuild.rate": 0.05, "degraded.method": method}
    (rebuild,) = simulate(keys, code=MSR, faults=[fault(100, 3, "replace")]).healing.rebuilds
    assert (rebuild.blocks_done, rebuild.bytes.sent) == (8, 8 * sent)
    assert 7 * 20 < rebuild.seconds < 8 * 20


def test_a_timeout_sheds_load():
    result = simulate(workload={"rate": 3, "timeout": 6})
    assert result.failures == {"timeout": result.requests.failed}
    assert result.latency_seconds.max <= 6


def test_an_unstable_rate_is_announced_and_the_queue_limit_bounds_it(caplog):
    result = simulate({"scheduler.queue_limit": 50}, workload={"rate": 1e6})
    assert "unstable" in caplog.text
    assert result.verdict.status == "unstable"
    assert result.mean_jobs <= 50 * 5
    assert result.failures["rejected"] > 0


def test_replicas_serve_while_any_is_up():
    result = simulate(
        BYTES | {"code.kind": "replication", "nodes.failed": list(range(9)), "workload.rate": 0.1}
    )
    assert (result.requests.verified, result.requests.corrupt) == (2000, 0)


def test_mkmn_needs_replicas_for_real_bytes():
    with pytest.raises(InputError, match=r'twice.*"replication".*payload = false'):
        simulate(BYTES | {"scheduler.policy": "mkmn"})
    result = simulate(BYTES | {"scheduler.policy": "mkmn", "code.kind": "replication"})
    assert (result.requests.verified, result.requests.corrupt) == (2000, 0)


def test_placement_is_even_and_a_new_node_moves_few_blocks():
    hashed = {"code.n": 4, "code.k": 2, "placement.balanced": False}
    small, large = (
        Cluster(scenario(hashed | {"nodes.count": count}), Clock()).catalog for count in (12, 13)
    )
    pairs = [
        [set(catalog.place(str(i), 1).layout.nodes) for catalog in (small, large)]
        for i in range(3000)
    ]
    assert all(after - before <= {12} for before, after in pairs)
    held = [sum(node in before for before, _ in pairs) for node in range(12)]
    assert held == pytest.approx([1000] * 12, rel=0.12)


@pytest.mark.parametrize("policy", ["mds", "mkmn", "least-loaded"])
@pytest.mark.slow
def test_ten_thousand_idle_nodes_give_the_slowest_of_k_jobs(policy):
    keys = {"nodes.count": 10_000, "scheduler.policy": policy, "workload.rate": 0.01}
    assert_mean(simulate(keys), 1 + 1 / 2 + 1 / 3 + 1 / 4 + 1 / 5)

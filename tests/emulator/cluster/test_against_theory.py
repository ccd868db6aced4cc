"""The emulator against values that owe nothing to it."""

import math
from pathlib import Path

import pytest

from tests.reference import SIMULATED, label
from tests.support import assert_mean, simulate


@pytest.mark.parametrize("row", SIMULATED, ids=label)
def test_simulated_rows(row):
    scheduler = {"policy": row.policy} | (
        {"t": row.t} if row.policy in ("reservation", "mkmn") else {}
    )
    result = simulate(
        code={"n": row.n, "k": row.k},
        scheduler=scheduler,
        workload={
            "rate": row.rate,
            "requests": 50_000 if row.rate * row.k > 0.8 * row.n else 20_000,
        },
    )
    assert_mean(result, row.mean_latency)
    is_loose = row.policy == "fork-join" and result.bounds.width > 0.25
    assert result.verdict.status == ("inconclusive" if is_loose else "consistent")
    assert result.latency_seconds.p50 == pytest.approx(row.p50, rel=0.05)


def test_waiting_probability_and_occupancy():
    result = simulate(scheduler={"policy": "reservation", "t": 1}, workload={"requests": 40_000})
    assert result.waiting_probability == pytest.approx(0.43446208, rel=0.03)
    assert result.mean_jobs == pytest.approx(5.97736518, rel=0.04)
    exact = result.bounds.occupancy.upper
    assert result.occupancy.y[:12] == pytest.approx(exact.y[:12], rel=0.06)
    assert result.occupancy.x[:12] == exact.x[:12]
    assert [node.utilisation for node in result.nodes] == pytest.approx([0.5] * 10, rel=0.04)


@pytest.mark.parametrize(("method", "mean"), [("reconstruct", 1.7845), ("repair", 1.0452)])
def test_degraded_reads_with_real_bytes(method, mean):
    result = degraded({"degraded.method": method, "run.payload": True})
    assert_mean(result, mean)
    assert result.verdict.status == "consistent"
    assert (
        result.requests.degraded
        == result.requests.verified
        == result.degraded_reads[method]
        == 20_000
    )
    per_read = (300, 300) if method == "reconstruct" else (450, 225)
    assert (result.bytes.read / 20_000, result.bytes.sent / 20_000) == per_read


def degraded(keys):
    workload = {"rate": 1.5, "requests": 20_000, "read": "block", "block": 0}
    code = {"kind": "product-matrix-msr", "n": 6, "k": 2, "d": 3}
    return simulate({"nodes.failed": [0]} | keys, code=code, workload=workload)


def test_repair_loses_when_time_follows_the_bytes_read():
    result = degraded({"nodes.cost": "read"})
    assert result.latency_seconds.mean_ci95[0] > 1.7845
    assert (result.bounds.queue.n, result.bounds.queue.k, result.bounds.queue.service_seconds) == (
        5,
        3,
        1,
    )


def test_random_with_one_job_is_mm1():
    assert_mean(
        simulate(
            {"scheduler.policy": "random", "code.k": 1}, workload={"rate": 5, "requests": 40_000}
        ),
        2,
    )


def test_block_reads_are_one_mm1_queue_a_data_node():
    result = simulate(workload={"read": "block", "rate": 2.5, "requests": 40_000})
    assert_mean(result, 2)
    assert result.bounds.mean_latency_seconds.upper == pytest.approx(2)
    assert result.verdict.status == "consistent"


@pytest.mark.parametrize(
    ("service", "second_moment"),
    [
        ({"distribution": "exponential"}, 2),
        ({"distribution": "deterministic"}, 1),
        ({"distribution": "shifted-exponential", "shift": 0.4}, 1.36),
        ({"distribution": "lognormal", "sigma": 0.7}, math.exp(0.49)),
        ({"distribution": "pareto", "shape": 4.5}, 3.5**2 / (4.5 * 2.5)),
        ({"distribution": "empirical", "path": "times", "unit": "ms"}, (3 * 0.2**2 + 3.4**2) / 4),
        ({"distribution": "deterministic", "overhead": 0.25, "bandwidth": 400}, 1),
    ],
)
def test_one_node_matches_pollaczek_khinchine(service, second_moment):
    Path("times").write_text("200\n200\n200\n3400\n")
    result = simulate(
        {"nodes.service": service},
        code={"n": 1, "k": 1},
        workload={"rate": 0.5, "requests": 40_000},
    )
    assert_mean(result, 1 + 0.5 * second_moment / (2 * 0.5))


def test_wasted_work_is_counted():
    """Alone in the cluster, a fork-join request keeps n - k more nodes busy until it ends."""
    result = simulate(
        {"scheduler.policy": "fork-join"}, workload={"arrivals": "constant", "rate": 0.01}
    )
    assert result.wasted.jobs == 5 * 2000
    assert result.wasted.seconds == pytest.approx(5 * 2000 * result.latency_seconds.mean)

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from schedulers.analysis import AnalysisError, ChainTooLargeError, Queue, qbd
from schedulers.analysis.queue import _chain
from tests.reference import EXACT, SIMULATED, label


def harmonic(n):
    return sum(1 / i for i in range(1, n + 1))


def solve(row):
    return Queue(row.policy, row.n, row.k, row.t).solve(row.rate)


@pytest.mark.parametrize("row", EXACT, ids=label)
def test_exact_values(row):
    solution = solve(row)
    assert solution.mean_latency == approx(row.mean_latency, rel=1e-6)
    assert solution.waiting_probability == approx(row.waiting_probability, rel=1e-6)
    assert solution.mean_jobs == approx(row.mean_jobs, rel=1e-6)
    assert solution.latency.mean == approx(solution.mean_latency, rel=1e-8)
    occupancy = solution.occupancy(2000)
    assert occupancy.sum() == approx(1, abs=1e-9)
    assert occupancy @ np.arange(2001) == approx(row.mean_jobs, rel=1e-6)


@pytest.mark.parametrize(
    "row", [r for r in SIMULATED if r.policy in ("reservation", "mkmn")], ids=label
)
def test_quantiles_match_simulation(row):
    quantiles = [solve(row).latency.quantile(q) for q in (0.5, 0.99, 0.999)]
    assert quantiles == approx([row.p50, row.p99, row.p999], rel=0.005)


@pytest.mark.parametrize("rate", [0.1, 0.9, 0.9999])
def test_mm1_latency_is_exponential(rate):
    latency = Queue("reservation", 1, 1, 2).solve(rate).latency
    for q in (0.01, 0.5, 0.999):
        assert latency.quantile(q) == approx(-math.log(1 - q) / (1 - rate), rel=1e-6)
    assert latency.survival(0) == 1


@pytest.mark.parametrize("policy", ["reservation", "mkmn"])
def test_light_load_is_the_largest_of_k_exponentials(policy):
    solution = Queue(policy, 9, 6, 2).solve(1e-8)
    assert solution.mean_latency == approx(harmonic(6))
    for x in (0.5, 2, 9):
        assert solution.latency.survival(x) == approx(1 - (1 - math.exp(-x)) ** 6, rel=1e-6)


@pytest.mark.parametrize("load", [0.99, 0.9999])
def test_split_merge_near_saturation(load):
    mean, variance = harmonic(7), sum(1 / i**2 for i in range(1, 8))
    rate = load / mean
    expected = mean + rate * (variance + mean**2) / (2 * (1 - load))
    solution = Queue("reservation", 7, 7, 0).solve(rate)
    assert solution.mean_latency == approx(expected, rel=1e-7)
    assert solution.latency.mean == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("n", "k", "t", "expected"),
    [
        (10, 5, 0, 1.54886294),
        (10, 5, 1, 1.88404461),
        (10, 5, 2, 1.96701109),
        (10, 5, 3, 1.99025308),
        (10, 5, 5, 1.99912448),
        (10, 5, 7, 1.99992117),
        (14, 10, 3, 1.35503834),
        (23, 9, 0, 1 / (harmonic(23) - harmonic(14))),
    ],
)
def test_maximum_throughput(n, k, t, expected):
    assert Queue("reservation", n, k, t).max_throughput == approx(expected, rel=1e-8)


@pytest.mark.parametrize("n", [3, 4, 7, 40])
def test_the_throughput_theorem(n):
    loss_2 = 1 / (2 * n**2 - 2 * n + 1)
    loss_3 = (4 * n**3 - 8 * n**2 + 2 * n + 4) / np.polyval([3, -12, 22, -29, 26, -8], n)
    assert Queue("reservation", n, 2, 1).max_throughput == approx((1 - loss_2) * n / 2, rel=1e-10)
    assert Queue("reservation", n, 3, 1).max_throughput == approx((1 - loss_3) * n / 3, rel=1e-10)


@pytest.mark.parametrize("load", [0.3, 0.99])
def test_the_two_solvers_agree(load):
    queue = Queue("reservation", 9, 6, 3)
    level, rate = _chain(queue).level, load * queue.max_throughput
    assert qbd.class_iteration(level, rate) == approx(
        qbd.logarithmic_reduction(level, rate), abs=1e-10
    )


def test_the_residual_check_catches_a_wrong_solution(monkeypatch):
    right = qbd.logarithmic_reduction
    monkeypatch.setattr(
        qbd, "logarithmic_reduction", lambda level, rate: right(level, rate * 1.001)
    )
    with pytest.raises(AnalysisError, match="residual"):
        Queue("reservation", 10, 5, 2).solve(1.5)


def test_only_reachable_states_are_built():
    assert [_chain(Queue("reservation", 10, 5, t)).level.edges[-1] for t in (3, 7)] == [70, 495]


@pytest.mark.parametrize("policy", ["reservation", "mkmn"])
@pytest.mark.parametrize("t", [30, 10**9])
def test_a_chain_too_large_names_the_largest_t(policy, t):
    with pytest.raises(ChainTooLargeError, match="largest t that fits is") as caught:
        Queue(policy, 14, 10, t).solve(1)
    largest = caught.value.largest_t
    assert Queue(policy, 14, 10, largest).fits
    assert not Queue(policy, 14, 10, largest + 1).fits


def test_an_unstable_rate_is_refused():
    with pytest.raises(AnalysisError, match=r"saturates at 1\.54886"):
        Queue("reservation", 10, 5, 0).solve(1.6)

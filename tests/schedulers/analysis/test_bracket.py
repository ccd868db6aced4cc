import pytest

from schedulers.analysis import bracket, fewer_nodes_bound, fork_join_bounds
from tests.reference import SIMULATED, label

MDS_ROWS = [row for row in SIMULATED if row.policy == "mds"]


@pytest.mark.parametrize("row", MDS_ROWS, ids=label)
def test_the_bracket_holds_the_simulated_mds_queue(row):
    found = bracket("mds", row.n, row.k, row.rate, budget=1.5)
    slack = 3.3 * row.mean_standard_error
    assert found.lower.mean_latency - slack <= row.mean_latency <= found.upper.mean_latency + slack
    assert found.lower.latency.quantile(0.99) <= row.p99 * 1.003
    assert found.upper.latency.quantile(0.99) >= row.p99 * 0.997


def test_the_fewer_nodes_remark_holds_wherever_it_is_stable():
    bounds = [(row, fewer_nodes_bound(row.n, row.k, row.rate)) for row in MDS_ROWS]
    stable = [(row, bound) for row, bound in bounds if bound]
    assert len(stable) == 4
    assert all(bound.mean_latency > row.mean_latency for row, bound in stable)


@pytest.mark.parametrize("load", [0.1, 0.5, 0.75, 0.9, 0.99])
def test_within_one_percent_at_10_5(load):
    assert bracket("mds", 10, 5, 2 * load).width <= 0.01


def test_a_smaller_tolerance_raises_t():
    loose, tight = (bracket("mds", 6, 3, 1.5, tolerance=x) for x in (0.05, 0.0005))
    assert tight.width <= 0.0005 < loose.width <= 0.05
    assert tight.upper.queue.t > loose.upper.queue.t


def test_no_upper_bound_between_the_two_saturations():
    found = bracket("mds", 14, 10, 1.399, budget=0.3)
    assert found.lower is not None
    assert found.upper is None


def test_unstable():
    found = bracket("mds", 10, 5, 2.0)
    assert (found.lower, found.upper, found.max_throughput) == (None, None, (2, 2))


@pytest.mark.parametrize("policy", ["reservation", "mkmn"])
def test_a_t_too_large_to_solve_is_bracketed(policy):
    found = bracket(policy, 10, 5, 1.5, t=1000)
    assert found.lower.mean_latency < 3.0475 < found.upper.mean_latency


def test_fork_join():
    assert fork_join_bounds(10, 5, 0.5) == pytest.approx((0.691908, 0.831331), abs=1e-6)
    assert fork_join_bounds(10, 5, 1.6)[1] is None

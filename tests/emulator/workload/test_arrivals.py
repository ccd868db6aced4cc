from collections import Counter
from itertools import islice, takewhile

import numpy as np
import pytest

from emulator import InputError
from emulator.config.schema import Workload
from emulator.workload.arrivals import arrival_times
from emulator.workload.objects import generated_objects, popular_choices, zipf_weights
from tests.support import scenario, simulate


def times(seconds, **keys):
    return np.array(
        list(takewhile(lambda t: t < seconds, arrival_times(Workload(**keys), 100, seed=1)))
    )


@pytest.mark.parametrize(
    ("arrivals", "dispersion"), [("constant", 0), ("poisson", 1), ("bursty", 1 + 2 * 5 * 0.75**2)]
)
def test_the_mean_rate_and_the_variance_of_counts(arrivals, dispersion):
    counts = np.bincount(times(2000, arrivals=arrivals, burst_requests=5).astype(int))
    assert counts.mean() == pytest.approx(100, rel=0.02)
    assert counts.var() / counts.mean() == pytest.approx(dispersion, rel=0.15)


def test_steps_and_ramps():
    steps = [
        {"duration": 10, "rate": 0, "ramp_to": 2000},
        {"duration": 5, "rate": 0},
        {"duration": 5, "rate": 500},
    ]
    for arrivals, slack in ("constant", 0.001), ("stepped", 0.07):
        counts = np.bincount((times(25, arrivals=arrivals, steps=steps) // 5).astype(int))
        assert counts.tolist() == pytest.approx([2500, 7500, 0, 2500, 2500], rel=slack)


def test_a_closed_loop_obeys_littles_law():
    result = simulate(workload={"arrivals": "closed", "clients": 6, "think": 2, "requests": 10_000})
    assert result.throughput * (result.latency_seconds.mean + 2) == pytest.approx(6, rel=0.02)
    assert "closed loop" in result.verdict.reason


def test_a_closed_loop_whose_reads_all_fail_still_ends():
    result = simulate(
        {"nodes.failed": list(range(6))}, workload={"arrivals": "closed", "duration": 50}
    )
    assert result.requests.failed == result.requests.measured > 0


def test_zipf():
    counts = Counter(islice(popular_choices(zipf_weights(4, 1.0), seed=1), 50_000))
    assert [counts[i] / 24_000 for i in range(4)] == pytest.approx(
        [1, 1 / 2, 1 / 3, 1 / 4], rel=0.04
    )


def test_a_mix_of_sizes_has_exact_shares():
    config = scenario(objects={"count": 100, "sizes": [{"size": 1, "weight": 9}, {"size": "1kB"}]})
    assert Counter(size for _, size in generated_objects(config)) == {1: 90, 1000: 10}


def test_a_mix_of_whole_and_block_reads():
    result = simulate(workload={"read": "mixed", "block_share": 0.25, "requests": 5000})
    assert result.bytes.sent / 5000 == pytest.approx(0.75 * 300 + 0.25 * 60, rel=0.02)
    assert "more than one kind" in result.verdict.reason


def test_objects_that_would_not_fit_in_memory():
    with pytest.raises(InputError, match=r"objects.size: .*memory_limit.*payload = false"):
        simulate({"objects.size": "1GiB", "run.payload": True})

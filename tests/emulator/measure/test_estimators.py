import asyncio
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from emulator.experiments.experiment import Experiment
from emulator.measure.estimators import BatchMeans, Distribution, Sample
from emulator.measure.window import MAX_POISSON_DISTANCE, Window
from tests.support import scenario, tool


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
@pytest.mark.parametrize("count", [1, 2, 50_000])
def test_quantiles_are_good_to_a_fifth_of_a_percent(scale, count):
    values, distribution = scale * np.random.default_rng(1).lognormal(size=count), Distribution()
    for chunk in np.array_split(values, 7):
        distribution.add(Sample(chunk))
    for q in 0, 0.5, 0.99, 0.999, 1:
        assert distribution.quantile(q) == pytest.approx(np.quantile(values, q), rel=0.002)


def test_batch_means_allow_for_correlation():
    values, batches = np.repeat(10 + np.random.default_rng(1).normal(size=1000), 100), BatchMeans()
    batches.add(np.arange(100_000), values)
    low, high = batches.interval(0.95)
    assert (high - low) / 2 == pytest.approx(2.093 / 1000**0.5, rel=0.4)


def exposition(keys):
    experiment = Experiment(scenario(keys))
    metrics = experiment.keep_metrics()
    return asyncio.run(experiment.run()), asyncio.run(metrics.exposition()).decode()


@pytest.mark.parametrize(
    "keys",
    [
        {"nodes.service.mean": "5ms", "workload.load": 0.9},
        {"scheduler.policy": "fork-join", "code.k": 1},
        {"nodes.service.distribution": "deterministic", "workload.rate": 0.01},
    ],
)
def test_histogram_quantile_is_within_five_percent(keys):
    result, text = exposition(keys)
    samples = [
        sample for family in text_string_to_metric_families(text) for sample in family.samples
    ]
    buckets = [
        (float(s.labels["le"]), s.value)
        for s in samples
        if s.name == "mdsq_request_duration_seconds_bucket"
    ]
    assert buckets[-1][1] == result.requests.completed
    for q, measured in (0.5, result.latency_seconds.p50), (0.99, result.latency_seconds.p99):
        rank = q * buckets[-1][1]
        (low, below), (high, above) = next(pair for pair in pairwise(buckets) if pair[1][1] >= rank)
        assert low + (high - low) * (rank - below) / (above - below) == pytest.approx(
            measured, rel=0.05
        )


def test_promtool_accepts_the_metrics():
    result, text = exposition({})
    checked = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert checked.returncode == 0, checked.stderr
    assert (
        f'mdsq_bound_mean_latency_seconds{{bound="upper"}} '
        f"{result.bounds.mean_latency_seconds.upper}" in text
    )


@pytest.mark.parametrize("kind", ["poisson", "constant", "closed"])
def test_arrivals_far_from_poisson_are_told_apart(kind):
    window, rng, now = Window(), np.random.default_rng(1), 0.0
    for _ in range(1000):
        now += 0.01 if kind == "constant" else rng.exponential(0.01)
        # A closed loop on one exponential node has exponential gaps too.
        window.last_end = now - (1e-4 if kind == "closed" else rng.exponential(0.01))
        window.arrival(now)
    assert (window.poisson_distance(now) < MAX_POISSON_DISTANCE) == (kind == "poisson")

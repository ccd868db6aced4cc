import math

import pytest

import emulator
from tests.support import simulate

TIMING = {"run.clock": "virtual", "run.payload": False, "analysis.budget": 0}
RARE = [{"size": "16KiB", "weight": 999}, {"size": "64MiB"}]
REPLICAS = {
    "code": {"kind": "replication", "n": 3, "k": 1},
    "scheduler.policy": "systematic",
    "nodes": {"count": 60, "service": {"mean": "10ms"}},
    "workload.rate": 3000,
}


def test_the_default_objects_make_no_hot_disks():
    """Each disk is then an M/M/1 queue at a load of a half."""
    result = emulator.run(TIMING | REPLICAS | {"workload.requests": 200_000})
    assert result.latency_seconds.p99 == pytest.approx(0.02 * math.log(100), rel=0.03)


@pytest.mark.parametrize("keys", [{}, {"objects.count": 2}, {"workload.zipf": 1.5}])
def test_each_size_gets_its_share_of_the_requests(keys):
    result = emulator.run(TIMING | {"objects.sizes": RARE, "workload.requests": 300_000} | keys)
    # 300 large reads are expected, give or take 17.
    assert result.bytes.sent / 300_000 == pytest.approx(0.999 * 2**14 + 0.001 * 2**26, rel=0.15)


def test_a_size_needs_an_object():
    with pytest.raises(emulator.InputError, match="each of the 2 sizes needs an object"):
        simulate(objects={"count": 1, "sizes": RARE})


def test_the_default_count_follows_a_change_to_the_cluster_and_a_given_one_does_not():
    small = emulator.load_config(TIMING)
    assert emulator.load_config(small, REPLICAS) == emulator.load_config(TIMING | REPLICAS)
    given = emulator.load_config(small, {"objects.count": 256})
    assert emulator.load_config(given, REPLICAS).objects.count == 256


def test_the_default_objects_fit_in_memory():
    config = emulator.load_config({"nodes.count": 1000, "objects.size": "4MiB"})
    assert config.objects.count * 2 * 4 * 2**20 <= config.objects.memory_limit


def test_a_result_of_the_first_edition_keeps_its_objects_and_a_new_one_says_which_it_is():
    config = emulator.load_config(TIMING | {"objects": {"sizes": RARE, "count": 256}}).to_dict()
    assert config.pop("edition") == 3
    del config["objects"]["shares"]  # that edition had no such key
    result = emulator.run(config)
    assert (result.config["edition"], result.bytes.sent) == (1, 6000 * 16_385)

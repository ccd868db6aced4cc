import pytest

from tests.support import simulate


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"workload.warmup": 0},
        {"workload.rate": 4},
        {"workload.rate": 1.9, "workload.timeout": 4},
        {"run.repeats": 2},
        {"workload": {"arrivals": "closed", "requests": 500, "write_share": 0.3}},
    ],
    ids=["plain", "no warm-up", "overloaded", "failures", "repeats", "closed loop"],
)
def test_with_one_size_it_is_the_throughput_times_the_size(keys):
    result = simulate({"workload.write_share": 0.3, "workload.rate": 0.5} | keys)
    for each in result, result.writes:
        assert each.bytes_per_second == pytest.approx(300 * each.throughput)
        assert each.throughput > 0


@pytest.mark.parametrize(("rate", "expected"), [(0.002, 0.002 * 100_000), (0.1, 1000)])
def test_the_stripes_of_long_reads_count_as_they_become_whole(rate, expected):
    """In an overload the reads share the disk, so hardly any ends while others are arriving."""
    result = simulate(
        code={"n": 1, "k": 1},
        nodes={"service": {"distribution": "deterministic", "mean": 1}},
        objects={"size": 100_000, "stripe": 1000},
        workload={"rate": rate, "arrivals": "constant", "requests": 200},
    )
    assert result.bytes_per_second == pytest.approx(expected, rel=0.01)


def test_the_warm_up_lasts_until_long_reads_have_filled_the_cluster():
    result = simulate(
        code={"n": 1, "k": 1},
        nodes={"workers": 200, "service": {"distribution": "deterministic", "mean": 1}},
        objects={"size": 100_000, "stripe": 1000},
        workload={"rate": 1, "arrivals": "constant", "duration": 120},
    )
    assert result.bytes_per_second == pytest.approx(100_000, rel=0.01)


def test_it_is_zero_with_empty_objects_or_only_writes():
    assert simulate({"objects.size": 0}).bytes_per_second == 0
    result = simulate({"workload.write_share": 1, "workload.rate": 0.5})
    assert (result.bytes_per_second, result.first_byte_seconds.p99) == (0, None)
    assert result.writes.bytes_per_second == pytest.approx(150, rel=0.1)


def test_an_overloaded_disk_gives_no_more_than_its_bandwidth():
    service = {"distribution": "deterministic", "overhead": 0, "bandwidth": 1000}
    result = simulate(
        code={"n": 1, "k": 1},
        nodes={"service": service},
        objects={"count": 8, "sizes": [{"size": 10}, {"size": 990}]},
        workload={"rate": 6, "requests": 20_000},
    )
    assert result.bytes_per_second == pytest.approx(1000, rel=0.01)

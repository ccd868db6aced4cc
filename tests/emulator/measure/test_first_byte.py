import csv
import io

import numpy as np
import pytest

from emulator.cluster.clock import Clock
from emulator.engine.operations import Outcome
from emulator.measure.records import Feed, csv_sink
from emulator.measure.sizes import BySize
from emulator.measure.statistics import Summary
from emulator.measure.window import Window
from tests.emulator.measure.early import a_quarter, with_first_byte_at
from tests.support import simulate


def feed(sink, *chunks):
    """A read is its arrival, first byte, end, size and outcome."""
    recorder, number = Feed(Clock(0), [sink]).recorder, 0
    for chunk in chunks:
        for arrival, first, end, size, outcome in chunk:
            recorder.add_timing(number, arrival, end, end, outcome, size, first)
            number += 1
        recorder.flush()
    return sink


def test_the_statistics_are_shared_until_a_first_byte_is_early_and_then_lose_nothing():
    whole = np.random.default_rng(1).exponential(size=6000)
    first = whole * np.repeat([1, 0.1, 1], 2000)
    reads = [(0, *times, 1, Outcome.OK) for times in zip(first, whole, strict=True)]
    plain = feed(Summary(), reads[:2000])
    assert plain.first_byte is plain.latency

    failed = [(0, 500, 900, 1, Outcome.TIMEOUT)]
    summary = feed(Summary(), reads[:2000], reads[2000:4000] + failed, reads[4000:])
    latency = summary.latency_seconds()
    for figures, values in (latency, whole), (summary.first_byte_seconds(latency), first):
        expected = [values.mean(), *np.quantile(values, [0.5, 0.99]), values.max()]
        found = [figures.mean, figures.p50, figures.p99, figures.max]
        assert found == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("repeats", [1, 3])
def test_it_has_every_figure_and_interval_in_the_whole_run_and_its_phases(repeats):
    keys = {"run.repeats": repeats, "workload.rate": 0.5, "workload.requests": 20_000}
    keys |= {"faults": [{"at": 20_000, "node": 1}], "analysis.budget": 0}
    plain, early = simulate(keys), with_first_byte_at(a_quarter, keys)
    assert early.latency_seconds == plain.latency_seconds
    assert (plain.first_byte_tail.x, len(early.phases)) == ([], 2)
    assert early.first_byte_tail.x == pytest.approx(np.array(early.tail.x) / 4, rel=0.005)
    for reads in plain, *plain.phases:
        assert reads.first_byte_seconds == reads.latency_seconds
    for reads in early, *early.phases:
        for name in "mean", "mean_ci95", "p50", "p90_ci95", "p99", "p99_ci95", "max":
            expected = np.array(getattr(reads.latency_seconds, name)) / 4
            assert getattr(reads.first_byte_seconds, name) == pytest.approx(expected, rel=0.01)


def test_each_size_has_its_first_byte_and_the_speed_of_one_read():
    ok = Outcome.OK
    one = feed(BySize(), [(0, 1, 1, 0, ok), (0, 1, 1, 600, ok), (0, 9, 9, 600, Outcome.TIMEOUT)])
    one.merge(feed(BySize(), [(0, 2, 5, 600, ok), (0, 0, 0, 7, ok)]))
    empty, instant, large = one.summary()
    assert (empty.bytes_per_second_per_read, instant.bytes_per_second_per_read) == (None, None)
    # The mean of the two reads' speeds would be 360.
    assert (large.mean, large.first_byte_seconds.mean) == (3, 1.5)
    assert (large.bytes_per_second_per_read, large.first_byte_seconds.p99) == (200, None)


def test_a_record_has_a_first_byte_only_if_one_came():
    file = io.BytesIO()
    reads = [(1, 3, 7, 50, Outcome.OK), (1, 7, 7, 50, Outcome.TIMEOUT)]
    feed(csv_sink(file), [*reads, (1, 2, 7, 50, Outcome.TIMEOUT)])
    header, *rows = csv.reader(file.getvalue().decode().splitlines())
    assert header[-3:] == ["sent_bytes", "first_byte_seconds", "client_bytes"]
    assert [row[-2:] for row in rows] == [["2.000000000", "50"], ["", "50"], ["1.000000000", "50"]]


def test_a_served_clusters_bytes_a_second_follow_the_load():
    window = Window()
    assert (window.bytes_per_second(5), window.first_byte_seconds(5)["p99"]) == (0, None)
    for second in range(100, 160):
        size = 1000 if second < 130 else 3000
        outcomes = Outcome.OK, Outcome.TIMEOUT
        reads = [(second, second + 0.25, second + 1, size, how) for how in outcomes]
        feed(window.add, reads)
        if second in (102, 129, 159):
            assert window.bytes_per_second(second + 1) == size
    assert window.first_byte_seconds(160)["p99"] == 0.25
    assert window.bytes_per_second(200) == 0
    feed(window.add, [(200, 201, 300, 5000, Outcome.OK)])
    assert window.bytes_per_second(300) == 50

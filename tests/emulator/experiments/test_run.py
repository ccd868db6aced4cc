"""`run.precision`, `run.repeats`, and what `bounds` simulates."""

import json
import math
from pathlib import Path

import pytest

import emulator
from tests.support import scenario, settings, simulate

MM1 = {"code": {"n": 1, "k": 1}, "workload.rate": 0.5}


@pytest.mark.parametrize("payload", [False, True])
def test_a_run_goes_on_until_the_p99_is_known_and_its_result_repeats_it(payload):
    result = simulate(MM1 | {"run.precision": "6%", "run.payload": payload})
    latency = result.latency_seconds
    assert latency.p99_ci95 == pytest.approx((latency.p99, latency.p99), rel=0.06)
    assert latency.p99 == pytest.approx(2 * math.log(100), rel=0.06)
    assert (result.requests.verified > 6000) == payload
    assert emulator.run(result.config).latency_seconds == latency


@pytest.mark.parametrize(
    ("keys", "requests", "words"),
    [
        ({"run.max_requests": 9000}, 9000, "raise run.max_requests"),
        ({"workload.rate": 1.1}, 6000, "would not help"),
    ],
)
def test_a_precision_that_is_not_reached_is_said(keys, requests, words):
    result = simulate(MM1 | {"run.precision": 0.01} | keys)
    assert (result.requests.measured, words in result.warnings[-1]) == (requests, True)


def test_a_length_on_the_command_line_takes_the_place_of_a_precision():
    config = emulator.load_config(scenario({"run.precision": 0.1}), {"workload.requests": 5})
    assert (config.run.precision, config.workload.requests) == (None, 5)
    with pytest.raises(emulator.InputError, match=r"use run\.repeats"):
        scenario({"run.precision": 0.1, "faults": [{"node": 0}]})


def test_the_files_of_a_precise_run_are_of_its_last_trial(mdsq, monkeypatch):
    monkeypatch.setattr("emulator.report.page.write_runs", lambda *arguments: None)
    keys = settings(run__precision=0.05, run__payload="false", workload__load=0.3)
    done = mdsq("run", "--clock", "virtual", *keys, "--out", "r", "--records", "--json")
    rows = len(Path("r/records.csv").read_text().splitlines()) - 1
    assert rows == json.loads(done.out)["requests"]["measured"]


def test_repeats_pool_what_each_seed_gives_alone():
    keys = {"workload.write_share": 0.2, "faults": [{"at": 900, "node": 0}], "workload.rate": 0.8}
    pooled = simulate(keys | {"run.repeats": 3})
    alone = [simulate(keys | {"seed": each.seed}) for each in pooled.repeats]
    for part in (lambda r: r), (lambda r: r.writes), (lambda r: r.phases[1]):
        counts = [part(each).requests.completed for each in alone]
        total = sum(
            part(each).latency_seconds.mean * n for each, n in zip(alone, counts, strict=True)
        )
        assert part(pooled).requests.completed == sum(counts)
        assert part(pooled).latency_seconds.mean == pytest.approx(total / sum(counts))
    assert (alone[0].config["seed"], len({each.seconds for each in alone})) == (1, 3)
    assert emulator.run(pooled.config).latency_seconds == pooled.latency_seconds


def test_many_runs_that_are_too_short_to_settle_give_no_interval():
    result = simulate(MM1 | {"workload": {"rate": 0.9, "requests": 300}, "run.repeats": 10})
    assert result.latency_seconds.mean_ci95 is result.latency_seconds.p50_ci95 is None


def test_bounds_that_miss_the_tolerance_come_with_a_labelled_estimate(mdsq):
    keys = settings(workload__load=0.75, analysis__budget=0)
    command = ["bounds", "--service", 1, *keys, "--tolerance", "2%"]
    low, high = json.loads(mdsq(*command, "--json").out)["simulated"]["latency_seconds"][
        "mean_ci95"
    ]
    assert 0.96 * high < low < 3.04 < high
    done = mdsq(*command)
    assert ("not bounds" in done.out, "being simulated" in done.err) == (True, True)
    assert json.loads(mdsq("bounds", "--json").out)["simulated"] is None


def test_a_run_outside_the_model_spends_little_on_its_prediction(caplog):
    keys = {
        "code": {"n": 16, "k": 12},
        "nodes.service.distribution": "lognormal",
        "workload.rate": 1.2,
    }
    with caplog.at_level("INFO", "mdsq"):
        result = emulator.run(scenario(keys))
    assert result.bounds.prediction.mean_latency_seconds.lower
    assert "solving" not in caplog.text

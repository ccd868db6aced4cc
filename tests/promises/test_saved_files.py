"""What users stored with a release opens, and repeats its run. Never edit the stored files."""

import json
import runpy
from pathlib import Path

import pytest

import emulator
from tests.reference import ROOT

SAVED = ROOT / "tests" / "data" / "format-1"
RUNS = SAVED / "runs"
RECORDED = {
    line["name"]: line["result"]
    for line in map(json.loads, (RUNS / "results.jsonl").read_text().splitlines())
}
thinned = runpy.run_path(str(RUNS / "record.py"))["thinned"]


def assert_holds(new, old, where="result", tolerance=0):
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}", tolerance)
    elif isinstance(old, list):
        for place, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{place}]", tolerance)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=0), where
    else:
        assert new == old, where


def test_a_saved_result_opens_whole():
    assert_holds(
        emulator.load_result(SAVED).to_dict(), json.loads((SAVED / "result.json").read_text())
    )


@pytest.mark.parametrize("name", ["config.toml", "result.json"])
def test_a_saved_config_gives_the_same_run(name):
    saved, again = emulator.load_result(SAVED), emulator.run(emulator.load_config(SAVED / name))
    assert_holds(again.config, saved.config)
    assert again.requests == saved.requests


@pytest.mark.parametrize("name", RECORDED)
def test_a_recorded_run_gives_the_same_numbers(name, monkeypatch):
    monkeypatch.chdir(RUNS)
    recorded = dict(RECORDED[name])
    again = emulator.run(emulator.load_config(recorded.pop("config")))
    assert_holds(thinned(again.to_dict()), recorded, tolerance=1e-9)


def test_a_saved_sweep_opens(mdsq):
    assert mdsq("report", SAVED / "sweep").status == 0
    assert "seed=7" in Path("report.html").read_text()


def test_a_newer_format_is_refused():
    Path("result.json").write_text('{"format": 99}')
    with pytest.raises(emulator.InputError, match="upgrade mdsq"):
        emulator.load_result(".")

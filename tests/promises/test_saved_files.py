"""What users stored with a release opens, and repeats its run. Never edit the stored files."""

import json
import runpy
from pathlib import Path

import pytest

import emulator
from tests.reference import ROOT
from tests.support import assert_holds

SAVED = ROOT / "tests" / "data" / "format-1"
RECORDED = [
    pytest.param(folder, line["result"], id=f"{release}, {line['name']}")
    for release, folder in (("12eace6", SAVED / "runs"), ("a1a6936", SAVED.parent / "edition-2"))
    for line in map(json.loads, (folder / "results.jsonl").read_text().splitlines())
]


def test_a_saved_result_opens_whole():
    assert_holds(
        emulator.load_result(SAVED).to_dict(), json.loads((SAVED / "result.json").read_text())
    )


@pytest.mark.parametrize("name", ["config.toml", "result.json"])
def test_a_saved_config_gives_the_same_run(name):
    saved, again = emulator.load_result(SAVED), emulator.run(emulator.load_config(SAVED / name))
    assert_holds(again.config, saved.config)
    assert again.requests == saved.requests


@pytest.mark.parametrize(("folder", "recorded"), RECORDED)
def test_a_recorded_run_gives_the_same_numbers(folder, recorded, monkeypatch):
    monkeypatch.chdir(folder)
    recorded, thinned = dict(recorded), runpy.run_path("record.py")["thinned"]
    again = emulator.run(emulator.load_config(recorded.pop("config")))
    assert_holds(thinned(again.to_dict()), recorded, tolerance=1e-9)


def test_a_saved_sweep_opens(mdsq):
    assert mdsq("report", SAVED / "sweep").status == 0
    assert "seed=7" in Path("report.html").read_text()


def test_a_newer_format_is_refused():
    Path("result.json").write_text('{"format": 99}')
    with pytest.raises(emulator.InputError, match="upgrade mdsq"):
        emulator.load_result(".")

"""What was released keeps working. Add to these lists; never take from them."""

import importlib
import json
from pathlib import Path

import pytest
import typer

import emulator
from emulator.cli import app
from emulator.config.messages import all_keys
from tests.reference import ROOT

SAVED = ROOT / "tests" / "data" / "format-1"
RELEASED = json.loads((SAVED / "names.json").read_text())


def assert_holds(new, old, where="result"):
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}")
    elif isinstance(old, list):
        for place, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{place}]")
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


def test_a_saved_sweep_opens(mdsq):
    assert mdsq("report", SAVED / "sweep").status == 0
    assert "seed=7" in Path("report.html").read_text()


def test_a_newer_format_is_refused():
    Path("result.json").write_text('{"format": 99}')
    with pytest.raises(emulator.InputError, match="upgrade mdsq"):
        emulator.load_result(".")


@pytest.mark.parametrize("package", RELEASED["python"])
def test_python_names(package):
    module = importlib.import_module(package)
    assert set(RELEASED["python"][package]) <= set(module.__all__)
    assert all(hasattr(module, name) for name in module.__all__)


def test_flags_and_config_keys():
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {
            flag for parameter in commands[name].params for flag in parameter.opts
        }
    assert set(RELEASED["keys"]) <= set(all_keys(emulator.Config))

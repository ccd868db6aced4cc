"""Programs that were written against a release's Python API return what they did there."""

import json
import runpy

import pytest

from tests.reference import ROOT
from tests.support import assert_holds

SAVED = ROOT / "tests" / "data" / "edition-2"
THEN = json.loads((SAVED / "programs.json").read_text())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "plan")) for name in THEN]
)
def test_a_program_returns_the_same(name):
    program = runpy.run_path(str(SAVED / "programs.py"))[name]
    assert_holds(program(), THEN[name], name, tolerance=1e-9)

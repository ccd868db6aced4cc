"""mdsq as a wheel outside the checkout, and the docs' plug-in as an installed package."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.reference import ROOT
from tests.support import MDSQ, settings, started
from tests.test_docs import blocks

A_CODE = """

from codes import Code, CodeError


class Mirror(Code):
    def __init__(self, n, k, flip: bool = False):
        super().__init__(n, k)
        self.step, self.systematic = (-1, False) if flip else (1, True)

    def encode(self, data):
        return [bytes(data)[:: self.step]] * self.n

    def decode(self, blocks, size):
        if not blocks:
            raise CodeError("no blocks")
        return bytes(next(iter(blocks.values())))[:: self.step]
"""


def install(source):
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
    ]
    subprocess.run([*pip, "--target", "site", str(source)], check=True)
    return {"PYTHONPATH": str(Path("site").resolve())}


def test_the_wheel_carries_all_that_it_needs():
    environment = os.environ | install(ROOT)
    where = subprocess.check_output(
        [sys.executable, "-c", "import emulator; print(emulator.__file__)"],
        env=environment,
        text=True,
    )
    assert where.startswith(environment["PYTHONPATH"])
    for name in "quickstart", "monitoring":
        subprocess.run([*MDSQ, "init", name], env=environment, check=True)
    assert Path("quickstart.toml").read_text() == (ROOT / "configs" / "quickstart.toml").read_text()
    for path in (
        "monitoring/Dockerfile",
        "site/emulator/http/live.html",
        "site/emulator/report/report.html",
    ):
        assert Path(path).exists()


def test_the_plug_in_example():
    Path("plugin").mkdir()
    page = ROOT / "docs" / "python.md"
    Path("plugin/adaptive_lifo.py").write_text(blocks(page, "python")[-1] + A_CODE)
    Path("plugin/pyproject.toml").write_text(
        blocks(page, "toml")[-1]
        + '[project.entry-points."mdsq.codes"]\nmirror = "adaptive_lifo:Mirror"\n'
    )
    path = install(Path("plugin").resolve())

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], env=os.environ | path, capture_output=True, text=True
        )

    checked = python(
        "-c",
        "import adaptive_lifo as a, codes, schedulers as s; s.check_policy(a.AdaptiveLifo); "
        "codes.check_code(a.Mirror(3, 1, True))",
    )
    assert checked.returncode == 0, checked.stderr

    chosen = [
        "--policy",
        "adaptive-lifo",
        "-k",
        "1",
        *settings(code__kind="mirror", code__flip="true", workload__requests=200, objects__count=4),
    ]
    refused = python(*MDSQ[1:], "run", *chosen, "--set", "scheduler.backlog=-1")
    assert (refused.returncode, refused.stderr) == (
        2,
        "error: scheduler.backlog: give at least 0, not -1\n",
    )
    result = json.loads(python(*MDSQ[1:], "run", *chosen, "--clock", "virtual", "--json").stdout)
    assert (result["requests"]["verified"], result["config"]["scheduler"]["backlog"]) == (200, 8)
    (point,) = json.loads(
        python(*MDSQ[1:], "sweep", *chosen, "--vary", "scheduler.backlog=8", "--json").stdout
    )
    assert point["latency_seconds"] == result["latency_seconds"]
    with started("serve", *chosen, **path) as server:
        assert len(server.ask("GET", "/data/0").body) == 65536

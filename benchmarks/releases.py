"""The engine's speed beside that of earlier releases, which are taken from git."""

import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, in_turns

ROOT = Path(__file__).parents[1]
_COMPILE = "import hatch_build as b; raise SystemExit(b.compile_into(b.compiled.FOLDER))"


def beside(release: str, work: str, engine: str, requests: int, least: float) -> Row:
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return Row(work, f"not measured: it needs commit {release}")

    def rate(root: Path | str) -> float:
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "timed_run.py"), str(requests)]
        variables = {"PYTHONPATH": str(root), "MDSQ_ENGINE": engine}
        figure, used = subprocess.check_output(command, env=os.environ | variables).split()
        if used.decode() != engine:
            raise SystemExit(f"the engine in {root} is not the {engine} one")
        return float(figure)

    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        if engine == "compiled":
            subprocess.run([sys.executable, "-c", _COMPILE], cwd=folder, check=True)
        now, then = in_turns(*(functools.partial(rate, root) for root in (ROOT, folder)), rounds=7)
    return Row(work, f"{now:,.0f} requests/s", f"commit {release}: {then:,.0f}", now / then, least)


def rows() -> Iterator[Row]:
    yield beside("a1a6936", "A plain request, compiled", "compiled", 1_000_000, 0.95)
    yield beside("12eace6", "A plain request, interpreted", "python", 100_000, 0.8)

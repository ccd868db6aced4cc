"""`serve` and `load`, on loopback servers of their own; and how fast the command starts."""

import functools
import json
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.timing import MDSQ, Row, in_turns, run_process, seconds


@contextmanager
def server(*command: str) -> Iterator[str]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()


def wrk(url: str) -> float:
    output = run_process("wrk", "-t1", "-c16", "-d2s", f"{url}/data/0")[0]
    if "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"wrk saw errors:\n{output}")
    return float(re.search(r"Requests/sec:\s*(\S+)", output)[1])


def rows() -> Iterator[Row]:
    serve = (MDSQ, "serve", "--port", "0", "--json", "--service")
    work = "serve, 64 KiB GETs, no delay, under wrk"
    if shutil.which("wrk"):
        with (
            server(*serve, "0") as ours,
            server(sys.executable, "-m", "benchmarks.bare_server") as bare,
        ):
            mine, theirs = in_turns(
                functools.partial(wrk, ours), functools.partial(wrk, bare), rounds=11
            )
        yield Row(
            work,
            f"{mine:,.0f} requests/s",
            f"bare aiohttp: {theirs:,.0f}",
            mine / theirs,
            at_least=0.7,
        )
    else:
        yield Row(work, "not measured: install wrk")

    with server(*serve, "20ms") as url:
        result = json.loads(
            run_process(MDSQ, "load", url, "--rate", "50", "--duration", "60s", "--json")[0]
        )
    mean, lag = result["latency_seconds"]["mean"], result["lag_seconds"]["mean"]
    lower, upper = result["bounds"]["mean_latency_seconds"].values()
    work = "load at 0.5 on serve, 20 ms service"
    beside = f"the bounds: {lower * 1e3:.2f} to {upper * 1e3:.2f}"
    yield Row(
        work, f"mean {mean * 1e3:.2f} ms", beside, mean / min(max(mean, lower), upper), 0.95, 1.05
    )
    yield Row(
        "The same, without sampling error",
        f"mean {mean * 1e3:.2f} ms",
        f"the same reads as modelled: {(mean - lag) * 1e3:.2f}",
        mean / (mean - lag),
        at_most=1.05,
    )

    def start(*command: str) -> None:
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    ours, numpy = in_turns(
        seconds(lambda: start(MDSQ, "--help")),
        seconds(lambda: start(sys.executable, "-c", "import numpy")),
        rounds=15,
    )
    yield Row(
        "mdsq --help",
        f"{ours * 1e3:.0f} ms",
        f"import numpy: {numpy * 1e3:.0f}",
        ours / numpy,
        at_most=2,
    )

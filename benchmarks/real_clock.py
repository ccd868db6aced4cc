"""The real clock, beside the virtual one with the same seed."""

import functools
import json
import re
import subprocess
import time
import urllib.request
from collections.abc import Iterator

from benchmarks.timing import MDSQ, Row, in_turns


def mean_latency(service_seconds: float, requests: int, clock: str, scraped: bool = False) -> float:
    command = [
        MDSQ,
        "run",
        "--json",
        "--clock",
        clock,
        "--service",
        str(service_seconds),
        "--set",
        "workload.load=0.75",
        "--set",
        f"workload.requests={requests}",
    ]
    with subprocess.Popen(
        command + ["--metrics-port", "0"] * scraped,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        if scraped:
            url = re.search(r"http\S+", process.stderr.readline())[0]
            for _ in range(120):
                try:
                    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                        url, timeout=5
                    ).read()
                except OSError:
                    break
                time.sleep(1)
        return json.loads(process.communicate()[0])["latency_seconds"]["mean"]


def _row(work: str, real: float, virtual: float, most: float | None = None) -> Row:
    return Row(
        work,
        f"mean {real * 1e3:.4g} ms",
        f"virtual clock: {virtual * 1e3:.4g}",
        real / virtual,
        at_most=most,
    )


def rows() -> Iterator[Row]:
    for service, requests, most in (0.005, 3000, 1.02), (0.001, 12_000, 1.015):
        measure = functools.partial(mean_latency, service, requests)
        virtual = measure("virtual")
        quiet, scraped = in_turns(
            functools.partial(measure, "real"), functools.partial(measure, "real", True), rounds=3
        )
        yield _row(f"Real clock, {service * 1e3:g} ms service", quiet, virtual, most)
        yield _row("The same, scraped every second", scraped, virtual, most)


def limits() -> Iterator[Row]:
    """Ever shorter service, to find where the host's lag passes the verdict's 5%."""
    for service, most in (0.0005, None), (0.00025, 1.05):
        measure = functools.partial(mean_latency, service, round(8 / service))
        (real,) = in_turns(functools.partial(measure, "real"), rounds=3)
        work = f"Real clock, {service * 1e3:g} ms service, {1.5 / service:,.0f} requests/s"
        yield _row(work, real, measure("virtual"), most)

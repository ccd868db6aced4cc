"""Measure Swift at two low loads, fit, predict five harder cases, and only then measure those.

Each case has a cluster of its own, and they run side by side, so that each gets thousands of reads.
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import emulator
from benchmarks.swift import cluster as swift
from benchmarks.swift.disks import Disk
from emulator.client import schedule
from emulator.client.target import Key
from emulator.config.schema import Workload

MDSQ = [sys.executable, "-m", "emulator"]
#: All that the fit is told.
KNOWN = f"""\
code = {{ n = {swift.N}, k = {swift.K} }}
scheduler.policy = "random"
writes.quorum = {swift.K + 1}
"""
LOW_LOADS, LOAD, WRITE_SHARE = (0.15, 0.4, 0.4, 0.4, 0.4), 0.6, 0.1
TOLERANCES = {"mean": 0.10, "p99": 0.15}
SEEDS = 60


def measure(folder, url, rate, seconds, seed, write_share=0):
    urls = folder.with_suffix(".urls")
    urls.write_text("".join(f"{url}/{i}\n" for i in range(swift.OBJECTS)))
    flags = {"urls": urls, "rate": rate, "duration": seconds, "seed": seed, "out": folder}
    command = [*MDSQ, "load", "--force", *(f"--{name}={value}" for name, value in flags.items())]
    command += [url, f"--write-share={write_share}"] if write_share else []
    with folder.with_suffix(".txt").open("w") as log:
        subprocess.run(command, check=True, stdout=log, stderr=log, timeout=seconds * 1.05 + 180)
    return emulator.load_result(folder)


def predict(fitted, keys, seconds, seed, folder):
    """For the very arrivals that the load will send. The disks' draws are not known."""
    at_load = emulator.load_config(fitted, keys | {"workload": {"load": LOAD, "requests": 1}})
    rate = float(f"{emulator.run(at_load).offered_rate:.4g}")
    planned = schedule.synthetic(Workload(rate=rate, duration=seconds), seed, [Key("")])
    planned = schedule.with_writes(planned, at_load.workload.write_share, 0, "", seed)
    rows = [f"{time:.6f},k,1,{'PUT' if writes else 'GET'}\n" for time, _, writes in planned.sends]
    trace = folder.with_suffix(".arrivals.csv")
    trace.write_text("time_s,key,size,op\n" + "".join(rows))
    has_writes = at_load.workload.has_writes
    replayed = {
        "trace": {"path": str(trace), "writes": has_writes},
        "warmup": planned.warmup_seconds,
    }
    keys = {key: value for key, value in keys.items() if key != "workload.write_share"}
    result = emulator.run(
        emulator.load_config(fitted, keys | {"workload": replayed, "run.repeats": SEEDS})
    )
    return {"rate": rate} | {
        name: [
            getattr(result.latency_seconds, name),
            *np.quantile([getattr(each, name) for each in result.repeats], [0.025, 0.975]),
        ]
        for name in TOLERANCES
    }


def cases(delay):
    """For each, how Swift's proxy is set, and how mdsq is."""
    uncancelled = {"scheduler.cancel": "none"}
    return {
        "load 0.6": ({}, {}),
        "a node down": ({}, {"nodes.failed": [0]}),
        "one extra request": (
            {"concurrent_gets": "on", "concurrent_ec_extra_requests": 1, "concurrency_timeout": 60},
            {"scheduler.policy": "fork-join", "scheduler.extra": 1} | uncancelled,
        ),
        f"hedging after {delay} s": (
            {"concurrent_gets": "on", "concurrency_timeout": delay},
            {"scheduler.policy": "hedged", "scheduler.delay": delay, "scheduler.step": 1}
            | uncancelled,
        ),
        "10% writes": ({}, {"workload.write_share": WRITE_SHARE}),
    }


def in_ms(value, *interval):
    ends = " to ".join(f"{1000 * end:,.0f}" for end in interval)
    return f"{1000 * value:,.0f} ({ends or 'too few reads'})"


def table(predictions, results):
    """Returns its lines, and how many figures missed."""
    lines = ["| Case | Reads | Figure | Predicted, ms | Measured, ms | Error |", "|---" * 6 + "|"]
    misses = 0
    for (case, predicted), result in zip(predictions.items(), results, strict=True):
        latency, failed = result.latency_seconds, result.requests.failed + result.requests.corrupt
        for name, tolerance in TOLERANCES.items():
            error = predicted[name][0] / getattr(latency, name) - 1
            misses += (is_miss := abs(error) > tolerance or bool(failed))
            reads = f"{result.requests.measured:,}" + f", {failed} failed" * bool(failed)
            measured = in_ms(getattr(latency, name), *(latency.interval(name) or ()))
            lines.append(
                f"| {case} | {reads} | {name} | {in_ms(*predicted[name])} | {measured} "
                f"| {error:+.1%}{', missed' * is_miss} |"
            )
    return lines, misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=1, help="decides the hidden disks")
    parser.add_argument("--scale", type=float, default=1, help="on the time, for a quick trial")
    options = parser.parse_args()
    out, disk = options.out.resolve(), Disk.drawn(options.seed)
    gently, hard = (min(options.scale, 1) * seconds for seconds in (600, 780))
    out.mkdir(parents=True, exist_ok=True)
    log = out / "swift.log"
    log.write_text("")
    with contextlib.ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        swift.prepare(root)
        clusters = [swift.Cluster(root / f"c{i}", disk, stack, log) for i in range(len(LOW_LOADS))]

        def together(work, *arguments):
            with ThreadPoolExecutor(len(clusters)) as pool:
                return list(pool.map(work, *arguments))

        together(swift.Cluster.fill, clusters)
        print(f"measuring at low loads for {gently:.0f} s", flush=True)
        folders = [out / f"low-{i}" for i in range(len(clusters))]
        rates = [round(load * swift.N / swift.K / disk.mean, 2) for load in LOW_LOADS]
        urls = [each.url for each in clusters]
        together(measure, folders, urls, rates, itertools.repeat(gently), itertools.count(100))
        (out / "known.toml").write_text(KNOWN)
        fitted = out / "fitted.toml"
        subprocess.run(
            [*MDSQ, "fit", out / "known.toml", *folders, "--out", fitted, "--force"], check=True
        )

        plain = predict(fitted, {}, hard, 0, out / "plain")
        chosen = cases(round(1.5 * plain["mean"][0], 1))
        folders = [out / f"case-{i}" for i in range(len(chosen))]
        predictions = {
            case: predict(fitted, keys, hard, seed, folders[seed])
            for seed, (case, (_, keys)) in enumerate(chosen.items())
        }
        (out / "predictions.json").write_text(json.dumps(predictions, indent=1))
        print(f"the predictions are written down; measuring for {hard:.0f} s", flush=True)
        urls, shares = [], []
        for each, (proxy, keys) in zip(clusters, chosen.values(), strict=True):
            urls.append(each.proxy(**proxy) if proxy else each.url)
            shares.append(keys.get("workload.write_share", 0))
            for node in keys.get("nodes.failed", ()):
                each.fail(node)
        rates = [each["rate"] for each in predictions.values()]
        results = together(
            measure, folders, urls, rates, itertools.repeat(hard), itertools.count(), shares
        )
    lines, misses = table(predictions, results)
    lines += ["", f"The hidden disks were {disk}."]
    (out / "table.md").write_text("\n".join(lines) + "\n")
    print("\n".join(lines))
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()

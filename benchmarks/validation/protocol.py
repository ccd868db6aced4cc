"""The order of a validation, which is the same for every store.

A store has several clusters that run side by side, so that each case gets thousands of requests.
"""

import itertools
import json
import tempfile
from collections import defaultdict
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from benchmarks.validation import scores
from benchmarks.validation.disks import Disk
from benchmarks.validation.loads import MDSQ
from benchmarks.validation.predictions import predict, rate_of
from benchmarks.validation.processes import Processes
from benchmarks.validation.store import Run
from emulator.cli.output import Exit
from emulator.experiments.processes import cores, process_pool
from emulator.limits import LEAST_FIT_READS

#: The time for starting, fitting and predicting.
_SPARE_SECONDS = 2400
_LEAST_READS = 1.3 * LEAST_FIT_READS


def validate(store, out, seed, scale):
    """Returns whether every fit was accepted and every target met."""
    out.mkdir(parents=True, exist_ok=True)
    disk, seeds = Disk.drawn(seed, *store.disk_seconds), itertools.count(1000 * seed)
    seconds = scale * (_longest(store.gentle) + _longest(store.hard))

    def planned(lanes, label, rate):
        def run(case, number):
            path, pace = out / f"{label}-{number % 1000}", rate(case)
            return Run(case, pace, max(scale * case.seconds, _LEAST_READS // pace), number, path)

        return [[run(case, next(seeds)) for case in lane] for lane in lanes]

    with (
        tempfile.TemporaryDirectory(prefix="mdsq-validate-") as root,
        ThreadPoolExecutor(len(store.hard)) as threads,
        Processes(out / "store.log", 1.2 * seconds + _SPARE_SECONDS) as processes,
    ):
        _say(f"starting {store.name}")
        clusters = store.start(Path(root), disk, processes)
        known = clusters[0].known(out)
        # The true disks only set the pace of the low loads, and the fit is not told of them.
        true = {"nodes.service.mean": disk.mean}
        runs = planned(store.gentle, "low", lambda case: rate_of(case, known, true))
        _say(f"measuring at low loads for {_longest(runs) / 60:.0f} minutes")
        fitted, verdicts = _fit(processes, known, _measure(threads, clusters, runs), out)

        runs = planned(store.hard, "case", lambda case: rate_of(case, fitted[case.size]))
        cases = _by_case((run.case, run) for lane in runs for run in lane)
        with process_pool(cores()) as pool:
            predicted = {case: predict(pool, fitted[case.size], cases[case]) for case in cases}
        written = {case.name: {"rate": cases[case][0].rate} | predicted[case] for case in cases}
        (out / "predictions.json").write_text(json.dumps(written, indent=1))
        _say(f"the predictions are written down; measuring for {_longest(runs) / 60:.0f} minutes")
        measured = _measure(threads, clusters, runs)
    return _report(store, disk, predicted, measured, verdicts, out / "table.md")


def _say(words):
    print(words, flush=True)


def _longest(lanes):
    return max(sum(each.seconds for each in lane) for lane in lanes)


def _by_case(pairs):
    found = defaultdict(list)
    for case, each in pairs:
        found[case].append(each)
    return found


def _measure(threads, clusters, runs):
    """For each case, what was observed in each of its runs and where that is saved."""

    def in_turn(cluster, lane):
        measured = []
        for run in lane:
            with run.case.arrange(cluster):
                measured.append((run.case, cluster.measure(run)))
        return measured

    futures = [threads.submit(in_turn, *pair) for pair in zip(clusters, runs, strict=True)]
    for future in wait(futures, return_when=FIRST_EXCEPTION).done:
        future.result()
    return _by_case(pair for future in futures for pair in future.result())


def _fit(processes, known, measured, out):
    """For each size of object, the fitted config, and whether it fits with the words for that."""
    fitted, verdicts = {}, []
    for size in dict.fromkeys(case.size for case in measured):
        files = [path for case in measured if case.size == size for _, path in measured[case]]
        fitted[size] = path = out / f"fitted-{size // 1024}KiB.toml"
        command = [*MDSQ, "fit", known, *files, "--out", path, "--force", "--json"]
        found = json.loads(processes.run(*command, seconds=900, statuses=(Exit.DONE, Exit.NOT_MET)))
        values = ", ".join(f"{key} = {v['value']:.4g}" for key, v in found["parameters"].items())
        words = f"For {size // 1024:,} KiB, `fit` found {found['distribution']} disks with {values}"
        verdicts.append((found["fits"], f"{words}, and said: {found['verdict']}."))
        _say(verdicts[-1][1])
    faults = {fault for runs in measured.values() for each, _ in runs for fault in each.faults}
    if faults:
        verdicts.append((False, f"At the low loads, {' and '.join(sorted(faults))}."))
    return fitted, verdicts


def _report(store, disk, predicted, measured, verdicts, path):
    lines, passes = list(scores.HEADER), [fits for fits, _ in verdicts]
    for case in predicted:
        observed = [each for each, _ in measured[case]]
        rows, is_met = scores.rows(store.name, case, predicted[case], observed)
        lines += rows
        passes.append(is_met)
    lines += ["", f"The hidden disks were {disk}.", *(words for _, words in verdicts)]
    path.write_text("\n".join(lines) + "\n")
    _say("\n".join(lines))
    return all(passes)

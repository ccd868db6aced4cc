"""A 4+2 pool of 128 placement groups: its loads, and what can be done to it meanwhile."""

import contextlib
import json
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.validation.ceph.daemons import OSDS, Daemons
from benchmarks.validation.loads import MDSQ, OBJECTS, faults_of, write_trace
from benchmarks.validation.processes import StoreError
from benchmarks.validation.store import Observed
from emulator.theory.verdict import MAX_LAG

#: The `rados` module comes with Ceph, for the system's own Python.
PYTHON = "/usr/bin/python3"
_POOL, _GROUPS, _SIZE, _CONNECTING_SECONDS = "coded", 128, 2**16, 4
_CLIENT = PYTHON, "-I", Path(__file__).with_name("client.py"), _POOL


class Cluster:
    def __init__(self, folder, disk, processes, preload):
        self._processes, self._daemons = processes, Daemons(folder, disk, processes, preload)
        #: What to do during the next load, and how long after its warm-up. None is before it.
        self._event = None
        ceph = self._daemons.ceph
        ceph("osd", "erasure-code-profile", "set", "wide", "k=4", "m=2")
        ceph("osd", "pool", "create", _POOL, _GROUPS, _GROUPS, "erasure", "wide")
        self._wait_until_settled(OSDS)

    def shorten_logs(self):
        """A group whose log does not reach back to its first write cannot be recovered from it, and
        is backfilled. That is so of every group in a pool that has seen use."""
        for key in "osd_min_pg_log_entries", "osd_max_pg_log_entries", "osd_pg_log_trim_min":
            self._daemons.ceph("config", "set", "osd", key, 4)

    def fill(self):
        self._daemons.run(*_CLIENT, "fill", OBJECTS, _SIZE)
        for dial in self._daemons.dials:
            dial.set()

    def _groups(self):
        return self._daemons.ask("pg", "ls-by-pool", _POOL).get("pg_stats", [])

    def acting_sets(self):
        return {group["pgid"]: group["acting"] for group in self._groups()}

    def _wait_until_settled(self, osds):
        def is_settled():
            groups = self._groups()
            serving = {osd for group in groups for osd in group["acting"] if osd < OSDS}
            states = {"active+clean", "active+undersized+degraded", "active+undersized"}
            are_active = len(groups) == _GROUPS and {each["state"] for each in groups} <= states
            return are_active and len(serving) == osds

        self._daemons.wait_until_up(osds)
        self._processes.wait_until(is_settled, "the placement groups to settle", 1)

    def known(self, out):
        commands = {"report": ["report"], "groups": ["pg", "dump", "pgs_brief", "--format=json"]}
        for name, words in commands.items():
            (out / f"{name}.json").write_text(self._daemons.ceph(*words))
        files, path = [out / f"{name}.json" for name in commands], out / "known.toml"
        self._processes.run(*MDSQ, "import", *files, "--pool", _POOL, "--out", path, "--force")
        return path

    @contextlib.contextmanager
    def reading_fast(self):
        self._daemons.ceph("osd", "pool", "set", _POOL, "fast_read", 1)
        yield
        self._daemons.ceph("osd", "pool", "set", _POOL, "fast_read", 0)

    @contextlib.contextmanager
    def slowed(self, osd, factor):
        self._daemons.dials[osd].set(factor)
        yield
        self._daemons.dials[osd].set()

    @contextlib.contextmanager
    def without(self, osd):
        self._kill(osd)
        yield
        self._restart(osd)

    @contextlib.contextmanager
    def freezing(self, osd, at_seconds):
        """The OSD is not thawed but restarted, or Ceph would wait longer for it the next time."""
        self._event = at_seconds, lambda: self._daemons.freeze(osd)
        yield
        self._kill(osd)
        self._restart(osd)

    @contextlib.contextmanager
    def recovering(self, osd):
        """This cannot be undone. It is stopped afterwards, to spare the other clusters."""
        self._kill(osd)
        self._event = None, lambda: self._daemons.ceph("osd", "out", osd)
        yield
        for flag in "norecover", "nobackfill":
            self._daemons.ceph("osd", "set", flag)

    def _kill(self, osd):
        self._daemons.kill(osd)
        self._wait_until_settled(OSDS - 1)

    def _restart(self, osd):
        self._daemons.start(osd)
        self._wait_until_settled(OSDS)

    def _recovered(self):
        return sum(group["stat_sum"]["num_objects_recovered"] for group in self._groups())

    def measure(self, run):
        trace, warmup = write_trace(run)
        recovered, start = self._recovered(), time.monotonic() + _CONNECTING_SECONDS
        client = self._processes.start(
            *_CLIENT,
            *("replay", trace, start),
            environment=self._daemons.environment,
            seconds=warmup + run.seconds + 600,
            stdout=subprocess.PIPE,
        )
        if self._event:
            (at, act), self._event = self._event, None
            self._processes.sleep(start + (0 if at is None else warmup + at) - time.monotonic())
            act()
        answers = client.communicate()[0]
        if client.returncode:
            raise StoreError(f"Ceph's client failed; see {self._processes.log}")
        pace = (self._recovered() - recovered) / (time.monotonic() - start)
        observed, path = _saved(trace, warmup, json.loads(answers), run.path.with_suffix(".csv"))
        return observed._replace(pace=pace), path


def _saved(trace, warmup, answers, path):
    """Write the requests that came after the warm-up, for the fit."""
    requests = np.genfromtxt(trace, delimiter=",", names=True, dtype=None, encoding="ascii")
    is_measured = requests["time_s"] >= warmup
    requests, (late, ends, is_served) = requests[is_measured], np.array(answers)[is_measured].T
    latencies, is_write = ends - requests["time_s"], requests["op"] == "PUT"
    rows = zip(requests["time_s"], latencies, requests["size"], requests["op"], strict=True)
    lines = map("%.6f,%.6f,%d,%s\n".__mod__, rows)
    path.write_text("arrival_seconds,latency_seconds,object_bytes,op\n" + "".join(lines))
    reads, writes = latencies[~is_write], latencies[is_write]
    faults = faults_of(int((is_served == 0).sum()), late.mean() <= MAX_LAG * reads.mean())
    return Observed(reads, reads, len(writes), writes.sum(), faults=faults), path

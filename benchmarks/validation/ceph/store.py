"""Ceph's cases. Its clusters take turns over them, since two cores can carry only a few."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.validation.ceph.cluster import PYTHON, Cluster
from benchmarks.validation.ceph.daemons import PROGRAMS
from benchmarks.validation.disks import compile_c
from benchmarks.validation.processes import StoreError
from benchmarks.validation.store import UNSTEADY, WRITES, Case

#: Each host has one OSD, so mdsq's node of this number is the same disk.
_OSD, _SLOWER, _FREEZE_SECONDS = 3, 5, 10
_DOWN = {"nodes.failed": [_OSD]}


def _lanes():
    healthy = Case("healthy", 300)
    every_block = {"policy": "fork-join", "cancel": "none"}
    fast = Case(
        "`fast_read`", 300, {"scheduler": every_block}, Cluster.reading_fast, is_wasteful=True
    )
    down = Case("an OSD down", 260, _DOWN, lambda cluster: cluster.without(_OSD))
    slow = Case(
        f"an OSD {_SLOWER} times slower",
        600,
        {"nodes.overrides": [{"nodes": [_OSD], "factor": _SLOWER}]},
        lambda cluster: cluster.slowed(_OSD, _SLOWER),
        is_wasteful=True,
    )
    writes = Case("10% writes", 300, WRITES)
    # How soon Ceph notices differs by several seconds from one time to the next.
    frozen = Case(
        "an OSD frozen",
        100,
        {"faults": [{"at": _FREEZE_SECONDS, "node": _OSD, "action": "hang"}]},
        lambda cluster: cluster.freezing(_OSD, _FREEZE_SECONDS),
        rated_as=_DOWN,
        targets=UNSTEADY,
    )
    from_log, backfill = (
        Case(
            name,
            240,
            _DOWN | {"rebuild.after": 0, "rebuild.reserves": reserves},
            lambda cluster: cluster.recovering(_OSD),
            targets=UNSTEADY,
        )
        for name, reserves in [("a recovery from the log", "all"), ("a backfill", "target")]
    )
    return [[slow, backfill], [healthy, fast, writes], [*[frozen] * 3, down, from_log]]


class Ceph:
    name, disk_seconds = "Ceph", (0.03, 0.04)

    def __init__(self):
        loads = [(0.15, {}), (0.4, {}), (0.4, WRITES)]
        self.gentle = [[Case("low", 300, keys, load=load)] for load, keys in loads]
        self.hard = _lanes()

    def missing(self):
        if all(map(shutil.which, [*PROGRAMS, "cc", PYTHON])) and not subprocess.call(
            [PYTHON, "-I", "-c", "import rados"], stderr=subprocess.DEVNULL
        ):
            return None
        return (
            "Ceph is missing; run `apt-get install --no-install-recommends ceph-mon ceph-mgr "
            "ceph-osd ceph-common python3-rados gcc libc6-dev`"
        )

    def start(self, root, disk, processes):
        source = Path(__file__).with_name("preload.c")
        preload = compile_c(processes, source, root / "preload.so", "-shared", "-fPIC")
        folders = [root / f"c{i}" for i in range(len(self.hard))]
        # If one fails, the others are not waited for. They end with the processes.
        threads = ThreadPoolExecutor(len(folders))
        clusters = list(threads.map(lambda each: Cluster(each, disk, processes, preload), folders))
        clusters[0].shorten_logs()
        list(threads.map(Cluster.fill, clusters))
        if any(each.acting_sets() != clusters[0].acting_sets() for each in clusters[1:]):
            raise StoreError("the clusters got different placement groups; try again")
        return clusters

"""MinIO's cases, for objects that are inlined and for objects of four stripes."""

import os
import shutil
import subprocess
from pathlib import Path

from benchmarks.validation.disks import compile_c
from benchmarks.validation.minio.cluster import Cluster, client
from benchmarks.validation.store import WRITES, Case

_GENTLY, _HARD, _SLOWER = 400, 900, 5


def _lanes(label, size, loads, copies):
    """One gentle and one hard case for each cluster. A case that allows only a low rate has several
    copies, and the slow drive takes all the clusters that are left."""

    def case(name, *how, **rating):
        return Case(f"{label}, {name}", _HARD, *how, size=size, **rating)

    gentle = [Case("low", _GENTLY, keys, load=load, size=size) for load, keys in loads]
    hard = [
        case("healthy"),
        case("a drive offline", {"nodes.failed": [0]}, lambda c: c.with_drive(0, is_broken=True)),
    ] * copies + [case("10% writes", WRITES)]
    slow = case(
        f"a drive {_SLOWER} times slower",
        {"nodes.overrides": [{"nodes": [0], "factor": _SLOWER}]},
        lambda cluster: cluster.with_drive(0, factor=_SLOWER),
        is_wasteful=True,
    )
    return zip(gentle, hard + [slow] * (len(gentle) - len(hard)), strict=True)


class MinIO:
    name, disk_seconds = "MinIO", (0.05, 0.065)

    def __init__(self):
        loads = [(0.15, {}), (0.15, {}), (0.4, {}), (0.4, {}), (0.4, WRITES), (0.4, WRITES)]
        more = [(0.15, {}), (0.4, WRITES), (0.4, WRITES)]
        lanes = [*_lanes("64 KiB", 2**16, loads, 1), *_lanes("4 MiB", 2**22, loads + more, 2)]
        self.gentle, self.hard = ([[case] for case in each] for each in zip(*lanes, strict=True))

    def missing(self):
        if not (shutil.which("minio") and client()):
            return (
                "MinIO is missing; run `micromamba create -p DIR -c conda-forge minio-server "
                "minio-client`, and put DIR/bin on the PATH"
            )
        has_tools = all(map(shutil.which, ["cc", "pkg-config", "fusermount3"]))
        if not has_tools or subprocess.call(["pkg-config", "--atleast-version=3.12", "fuse3"]):
            return (
                "MinIO's emulated drives need a C compiler and libfuse 3.12 or later; run "
                "`apt-get install gcc libc6-dev pkg-config fuse3 libfuse3-dev`"
            )
        if not os.access("/dev/fuse", os.R_OK | os.W_OK):
            return "MinIO's emulated drives need /dev/fuse; run this as a user who may open it"
        return None

    def start(self, root, disk, processes):
        flags = processes.run("pkg-config", "--cflags", "--libs", "fuse3").split()
        program = compile_c(processes, Path(__file__).with_name("drive.c"), root / "drive", *flags)
        return [
            Cluster(root / f"c{i}", disk, processes, program, lane[0].size)
            for i, lane in enumerate(self.hard)
        ]

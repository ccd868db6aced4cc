"""A MinIO server on six emulated drives."""

import contextlib
import itertools
import os
import random
import shutil
import subprocess
import zlib
from pathlib import Path

from benchmarks.validation.disks import Dial
from benchmarks.validation.loads import MDSQ, load
from benchmarks.validation.minio import server
from benchmarks.validation.minio.server import BUCKET, DRIVES

#: `mdsq load` lists the bucket first, which reads every object's metadata, so there are few.
_OBJECTS_AN_ORDER = 5


def client():
    """`mc` is also the name of a file manager, so MinIO's is looked for beside its server."""
    return shutil.which("mc", path=Path(shutil.which("minio") or "/").parent)


def _names():
    """As many for each of MinIO's orders of the drives, so that none holds more of the data."""
    for first in range(DRIVES):
        names = map(str, itertools.count())
        alike = (n for n in names if zlib.crc32(f"{BUCKET}/{n}".encode()) % DRIVES == first)
        yield from itertools.islice(alike, _OBJECTS_AN_ORDER)


class Cluster:
    def __init__(self, folder, disk, processes, drive_program, size):
        self._folder, self._processes = folder, processes
        folder.mkdir()
        self._dials = [Dial(folder / f"dial{i}", disk) for i in range(DRIVES)]
        for i, dial in enumerate(self._dials):
            self._mount(drive_program, folder / f"files{i}", folder / f"drive{i}", dial)
        self._server = server.Server(folder, processes)
        self._server.upload(dict.fromkeys(_names(), random.randbytes(size)))
        for dial in self._dials:
            dial.set()

    def _mount(self, program, files, drive, dial):
        files.mkdir()
        drive.mkdir()
        self._processes.start(program, files, drive, environment={"MDSQ_DIAL": dial.path})
        self._processes.callback(subprocess.run, ["fusermount3", "-uzq", drive], check=False)
        self._processes.wait_until(lambda: os.path.ismount(drive), "a drive to mount", 0.02)

    @contextlib.contextmanager
    def with_drive(self, number, **settings):
        self._dials[number].set(**settings)
        yield
        self._dials[number].set()

    def known(self, out):
        alias = {"MC_HOST_own": f"http://{server.USER}:{server.PASSWORD}@{self._server.address}"}
        command = client(), "--config-dir", self._folder / "mc", "admin", "info", "--json", "own"
        (info := out / "info.json").write_text(self._processes.run(*command, environment=alias))
        self._processes.run(*MDSQ, "import", info, "--out", out / "known.toml", "--force")
        return out / "known.toml"

    def measure(self, run):
        url = self._server.bucket_url
        return load(self._processes, run, url, environment=server.CLIENT_ENVIRONMENT)

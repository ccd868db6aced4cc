"""A Ceph cluster on loopback: a monitor, a manager, and seven OSDs in seven hosts."""

import json
import uuid
from pathlib import Path

import psutil

from benchmarks.validation.disks import Dial
from benchmarks.validation.processes import LOOPBACK, free_port, kill

OSDS = 7
PROGRAMS = "ceph", "ceph-mon", "ceph-mgr", "ceph-osd", "monmaptool"


class Daemons:
    def __init__(self, folder, disk, processes, preload):
        self._folder, self._processes, self._preload, self._osds = folder, processes, preload, {}
        for each in folder, folder / "no-modules", folder / "mgr.a":
            each.mkdir()
        (folder / "keyring").touch()
        fsid, port, path = uuid.uuid4(), free_port(), folder / "ceph.conf"
        settings = Path(__file__).with_name("ceph.conf").read_text()
        path.write_text(settings.format(folder=folder, fsid=fsid, port=port))
        self.environment = {"CEPH_CONF": path}
        monitor, monmap = f"[v2:{LOOPBACK}:{port}]", folder / "monmap"
        self.run("monmaptool", "--create", "--fsid", fsid, "--addv", "a", monitor, monmap)
        self.run("ceph-mon", "--id", "a", "--mkfs", "--monmap", monmap)
        for daemon in "ceph-mon", "ceph-mgr":
            processes.start(daemon, "--id", "a", "--foreground", environment=self.environment)
        for flag in "noscrub", "nodeep-scrub", "noout":
            self.ceph("osd", "set", flag)
        self.dials = [Dial(folder / f"dial{osd}", disk) for osd in range(OSDS)]
        # In this order, every cluster gets the same map.
        for osd in range(OSDS):
            self._add(osd)
        self.wait_until_up(OSDS)

    def run(self, *command, **options):
        return self._processes.run(*command, environment=self.environment, **options)

    def ceph(self, *words):
        return self.run("ceph", *words)

    def ask(self, *words):
        return json.loads(self.ceph(*words, "--format", "json"))

    def _add(self, osd):
        identity = uuid.uuid4()
        (self._folder / f"osd.{osd}").mkdir()
        self.ceph("osd", "new", identity, osd)
        self.run(*self._osd(osd), "--mkfs", "--osd-uuid", identity)
        self.ceph("osd", "crush", "add", f"osd.{osd}", 1, "root=default", f"host=host{osd}")
        self.start(osd)

    def _osd(self, osd):
        """The library is preloaded into the OSD alone, and not into what starts it."""
        disk = f"LD_PRELOAD={self._preload}", f"MDSQ_DIAL={self.dials[osd].path}"
        return "env", *disk, "ceph-osd", "--id", osd

    def start(self, osd):
        self._osds[osd] = self._processes.start(
            *self._osd(osd), "--foreground", environment=self.environment
        )

    def kill(self, osd):
        kill(self._osds[osd])

    def freeze(self, osd):
        psutil.Process(self._osds[osd].pid).children()[0].suspend()

    def wait_until_up(self, count):
        self._processes.wait_until(
            lambda: self.ask("osd", "stat")["num_up_osds"] == count, f"{count} OSDs to be up", 1
        )

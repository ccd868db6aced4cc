"""OpenStack Swift on loopback: a 4+2 policy on six object servers, each a process of its own."""

import asyncio
import dataclasses
import gc
import json
import logging
import multiprocessing
import os
import random
import signal
import socket
import sys

import aiohttp

from benchmarks.validation.loads import load
from benchmarks.validation.processes import LOOPBACK
from benchmarks.validation.swift import middleware

N, K, OBJECTS, SIZE = 6, 4, 60, 2**16


def prepare(root):
    """Once, before any cluster. Swift reads its policies when it is imported."""
    os.environ["EVENTLET_NO_GREENDNS"] = "yes"
    (root / "swift.conf").write_text(
        "[swift-hash]\nswift_hash_path_suffix = mdsq\n[storage-policy:0]\nname = coded\n"
        "default = yes\npolicy_type = erasure_coding\nec_type = isa_l_rs_cauchy\n"
        f"ec_num_data_fragments = {K}\nec_num_parity_fragments = {N - K}\n"
    )
    from swift.common import utils

    class NoSyslog(logging.StreamHandler):
        """Swift would log to /dev/log, or failing that by UDP."""

        LOG_LOCAL0 = None

        def __init__(self, *arguments, **options):
            super().__init__()

    utils.logs.ThreadSafeSysLogHandler = NoSyslog
    utils.set_swift_dir(str(root))
    for server in "account", "container", "obj", "proxy":
        __import__(f"swift.{server}.server")


def _only_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and arguments[1][0] != LOOPBACK:
        raise PermissionError(f"{event} to {arguments[1]} is outside this cluster")


def _serve(path, kind, listener, log, lifetime_seconds):
    import eventlet
    from swift.common import utils, wsgi

    signal.alarm(lifetime_seconds)
    sys.addaudithook(_only_loopback)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    random.seed()
    gc.freeze()  # or patching would look into every object of the parent's
    eventlet.hubs.use_hub(utils.get_hub())
    utils.monkey_patch()
    settings = wsgi.appconfig(str(path), name=f"{kind}-server")
    wsgi.run_server(settings, utils.get_logger(settings), eventlet.greenio.GreenSocket(listener))


class Cluster:
    def __init__(self, folder, disk, processes, proxies):
        """`proxies` has each proxy's options, by name. All start now, since it is not safe to fork
        once there are other threads."""
        self._folder, self._processes = folder, processes
        folder.mkdir()
        for kind in "account", "container":
            self._ring(kind, [self._start(kind, kind)[0]])
        spec = json.dumps(dataclasses.astuple(disk))
        started = [
            self._start(f"object{i}", "object", "queued", f"disk = {spec}\nseed = {folder.name}{i}")
            for i in range(N)
        ]
        self._ring("object", [port for port, _ in started])
        self._object_servers = [process for _, process in started]
        self._urls = {name: self._start_proxy(name, options) for name, options in proxies.items()}
        self.use_proxy(next(iter(proxies)))

    def _ring(self, kind, ports):
        from swift.common.ring import RingBuilder

        builder = RingBuilder(6, len(ports), 0)
        for i, port in enumerate(ports):
            device = {"region": 0, "zone": i, "weight": 1, "device": f"{kind}{i}"}
            address = {
                "ip": LOOPBACK,
                "port": port,
                "replication_ip": LOOPBACK,
                "replication_port": port,
            }
            builder.add_dev(device | address)
            (self._folder / device["device"]).mkdir()
        builder.rebalance(seed=0)
        builder.get_ring().save(str(self._folder / f"{kind}.ring.gz"))

    def _start(self, name, kind, extra="", of_extra="", options=""):
        path = self._folder / f"{name}.conf"
        with socket.create_server((LOOPBACK, 0), backlog=1024) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            port = listener.getsockname()[1]
            path.write_text(
                f"[DEFAULT]\nbind_ip = {LOOPBACK}\nbind_port = {port}\nswift_dir = {self._folder}\n"
                f"devices = {self._folder}\nmount_check = false\nlog_level = WARNING\n"
                f"[pipeline:main]\npipeline = {extra} {kind}-server\n"
                f"[app:{kind}-server]\nuse = egg:swift#{kind}\n{options}\n"
                + f"[filter:{extra}]\nuse = call:{middleware.__name__}:{extra}\n{of_extra}\n"
                * bool(extra)
            )
            limits = self._processes.log, self._processes.lifetime_seconds
            process = multiprocessing.get_context("fork").Process(
                target=_serve, args=(path, kind, listener, *limits)
            )
            process.start()
        self._processes.callback(process.join)
        self._processes.callback(process.kill)
        return port, process

    def use_proxy(self, name):
        self._url = self._urls[name]

    def _start_proxy(self, name, options):
        """Returns the URL of the container. The timeouts are raised to suit the slow disks."""
        options = options | {"account_autocreate": "true", "node_timeout": 60, "conn_timeout": 5}
        lines = "".join(f"{key} = {value}\n" for key, value in options.items())
        port, _ = self._start(f"proxy-{name}", "proxy", "cached", options=lines)
        return f"http://{LOOPBACK}:{port}/v1/AUTH_mdsq/data"

    def fill(self):
        async def upload():
            async with aiohttp.ClientSession(
                headers={middleware.SETTING_UP: "1"}, raise_for_status=True
            ) as http:
                for name in "", *(f"/{i}" for i in range(OBJECTS)):
                    await http.put(self._url + name, data=random.randbytes(SIZE if name else 0))

        asyncio.run(upload())

    def fail(self, node):
        self._object_servers[node].kill()

    def known(self, out):
        (path := out / "known.toml").write_text(
            f'system = "swift"\ncode = {{ n = {N}, k = {K} }}\n'
        )
        return path

    def measure(self, run):
        urls = run.path.with_suffix(".urls")
        urls.write_text("".join(f"{self._url}/{i}\n" for i in range(OBJECTS)))
        for_writes = [self._url] * bool(run.case.write_share)
        return load(self._processes, run, f"--urls={urls}", *for_writes)

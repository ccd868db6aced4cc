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

from benchmarks.swift.disks import SETTING_UP

N, K, OBJECTS, SIZE = 6, 4, 60, 2**16
#: Every process ends by itself after this long, even if the one that started it is gone.
LIFETIME_SECONDS = 1900

_HOST = "127.0.0.1"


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
    if event in ("socket.connect", "socket.bind", "socket.sendto") and arguments[1][0] != _HOST:
        raise PermissionError(f"{event} to {arguments[1]} is outside this cluster")


def _serve(path, kind, listener, log):
    import eventlet
    from swift.common import utils, wsgi

    signal.alarm(LIFETIME_SECONDS)
    sys.addaudithook(_only_loopback)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    random.seed()
    gc.freeze()  # or patching would look into every object of the parent's
    eventlet.hubs.use_hub(utils.get_hub())
    utils.monkey_patch()
    settings = wsgi.appconfig(str(path), name=f"{kind}-server")
    wsgi.run_server(settings, utils.get_logger(settings), eventlet.greenio.GreenSocket(listener))


class Cluster:
    def __init__(self, folder, disk, stack, log):
        """`stack` ends the processes."""
        self._folder, self._stack, self._log, self._proxies = folder, stack, log, 0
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
        self.url = self.proxy()

    def _ring(self, kind, ports):
        from swift.common.ring import RingBuilder

        builder = RingBuilder(6, len(ports), 0)
        for i, port in enumerate(ports):
            device = {"region": 0, "zone": i, "weight": 1, "device": f"{kind}{i}"}
            address = {"ip": _HOST, "port": port, "replication_ip": _HOST, "replication_port": port}
            builder.add_dev(device | address)
            (self._folder / device["device"]).mkdir()
        builder.rebalance(seed=0)
        builder.get_ring().save(str(self._folder / f"{kind}.ring.gz"))

    def _start(self, name, kind, extra="", of_extra="", options=""):
        path = self._folder / f"{name}.conf"
        with socket.create_server((_HOST, 0), backlog=1024) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            port = listener.getsockname()[1]
            path.write_text(
                f"[DEFAULT]\nbind_ip = {_HOST}\nbind_port = {port}\nswift_dir = {self._folder}\n"
                f"devices = {self._folder}\nmount_check = false\nlog_level = WARNING\n"
                f"[pipeline:main]\npipeline = {extra} {kind}-server\n"
                f"[app:{kind}-server]\nuse = egg:swift#{kind}\n{options}\n"
                + f"[filter:{extra}]\nuse = call:benchmarks.swift.disks:{extra}\n{of_extra}\n"
                * bool(extra)
            )
            process = multiprocessing.get_context("fork").Process(
                target=_serve, args=(path, kind, listener, self._log)
            )
            process.start()
        self._stack.callback(process.join)
        self._stack.callback(process.kill)
        return port, process

    def proxy(self, **options):
        """Starts one more, and returns the container's URL through it. The timeouts are raised to
        suit the slow disks."""
        self._proxies += 1
        options |= {"account_autocreate": "true", "node_timeout": 60, "conn_timeout": 5}
        lines = "".join(f"{key} = {value}\n" for key, value in options.items())
        port, _ = self._start(f"proxy{self._proxies}", "proxy", "cached", options=lines)
        return f"http://{_HOST}:{port}/v1/AUTH_mdsq/data"

    def fill(self):
        async def upload():
            async with aiohttp.ClientSession(
                headers={SETTING_UP: "1"}, raise_for_status=True
            ) as http:
                for name in "", *(f"/{i}" for i in range(OBJECTS)):
                    await http.put(self.url + name, data=random.randbytes(SIZE if name else 0))

        asyncio.run(upload())

    def fail(self, node):
        self._object_servers[node].kill()

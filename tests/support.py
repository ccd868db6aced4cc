"""Short ways to run a scenario, and to start servers on loopback."""

import http.client
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

import emulator
from emulator.config.schema import Service
from emulator.engine.operations import Client
from emulator.traces.latencies import read_latencies

MDSQ = [sys.executable, "-m", "emulator"]


def scenario(keys=None, **sections):
    """Virtual, timing only and at mu = 1, unless the sections or the dotted keys say otherwise."""
    base = {
        "run": {"clock": "virtual", "payload": False},
        "nodes": {"service": {"mean": 1}},
        "objects": {"count": 8, "size": 300},
        "workload": {"rate": 1, "requests": 2000},
        "analysis": {"budget": 1},
    }
    return emulator.load_config(base, sections | (keys or {}))


def simulate(keys=None, **sections):
    return emulator.run(scenario(keys, **sections))


class Caller(Client):
    """A client of the engine. At the end it calls `done(now, operation, bytes by stripe)`, and
    then tells the client `behind` it, if there is one."""

    def __init__(self, done, behind=None):
        self.done, self.behind, self.stripes = done, behind, {}

    def on_bytes(self, now, operation, stripe, data):
        assert stripe not in self.stripes
        self.stripes[stripe] = data

    def on_end(self, now, operation):
        self.done(now, operation, self.stripes)
        if self.behind:
            self.behind.on_end(now, operation)


def mm1(rng, load, count):
    """Latencies by Lindley's recursion, which takes far less time than the engine."""
    service = rng.exponential(size=count)
    walk = np.append(0, (service[:-1] - rng.exponential(1 / load, count - 1)).cumsum())
    return walk - np.minimum.accumulate(walk) + service


def read_samples(path, unit=None, **settings):
    service = Service(distribution="empirical", path=str(path), unit=unit, **settings)
    return read_latencies(service).seconds.tolist()


def standard_error(result):
    low, high = result.latency_seconds.mean_ci95
    return (high - low) / 2 / 2.093  # Student's t for 20 batches


def assert_mean(result, expected):
    """Within the 99.9% interval, which must be narrow enough to tell."""
    assert abs(result.latency_seconds.mean - expected) < 3.883 * standard_error(result)
    assert standard_error(result) < 0.05 * expected


def assert_holds(new, old, where="result", tolerance=0):
    """All that is in `old` is also in `new`, which may have more fields."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, f"{where}.{key}", tolerance)
    elif isinstance(old, list):
        for place, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{where}[{place}]", tolerance)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=0), where
    else:
        assert new == old, where


def tool(name):
    path = shutil.which(name)
    if not path:
        (pytest.fail if os.environ.get("MDSQ_REQUIRE_TOOLS") else pytest.skip)(f"needs {name}")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition, seconds=30):
    """The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


class Server:
    def __init__(self, process, url):
        self.process, self.url = process, url
        self.address = urlsplit(url).hostname, urlsplit(url).port

    def ask(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection(*self.address, timeout=30)
        try:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return SimpleNamespace(
                status=response.status, headers=response.headers, body=response.read()
            )
        finally:
            connection.close()

    def status(self):
        return json.loads(self.ask("GET", "/-/status").body)

    def fault(self, action, *nodes):
        for node in nodes:
            assert self.ask("POST", f"/-/nodes/{node}/{action}").status == 200

    def send(self, text):
        connection = socket.create_connection(self.address, timeout=30)
        connection.sendall(text.encode("latin-1"))
        return connection


@contextmanager
def started(command, *arguments, port=0, **environment):
    """`mdsq serve` or `mdsq node`. Unless the test kills it, it must stop cleanly."""
    process = subprocess.Popen(
        [*MDSQ, command, "--port", str(port), "--json", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )
    try:
        line = process.stdout.readline()
        assert line, process.stderr.read()
        yield Server(process, json.loads(line)["url"])
        process.terminate()
        _, errors = process.communicate(timeout=30)
        assert process.returncode in (0, -signal.SIGKILL), errors
        assert "Traceback" not in errors, errors
    finally:
        process.kill()
        process.wait()


def settings(**keys):
    """`--set` arguments, with `__` for the dot."""
    return [
        word
        for key, value in keys.items()
        for word in ("--set", f"{key.replace('__', '.')}={value}")
    ]

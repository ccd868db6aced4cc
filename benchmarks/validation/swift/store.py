"""Swift's cases. Each has a cluster of its own."""

import contextlib
import importlib.util
from concurrent.futures import ThreadPoolExecutor

from benchmarks.validation.store import WRITES, Case
from benchmarks.validation.swift import cluster as swift

_GENTLY, _HARD, _HEDGE_SECONDS = 600, 780, 0.6


_PROXIES = {
    "plain": {},
    "extra": {
        "concurrent_gets": "on",
        "concurrent_ec_extra_requests": 1,
        "concurrency_timeout": 60,
    },
    "hedged": {"concurrent_gets": "on", "concurrency_timeout": _HEDGE_SECONDS},
}


def _proxied(name):
    return lambda cluster: contextlib.nullcontext(cluster.use_proxy(name))


def _cases():
    yield Case("healthy", _HARD)
    yield Case(
        "a node down",
        _HARD,
        {"nodes.failed": [0]},
        lambda cluster: contextlib.nullcontext(cluster.fail(0)),
    )
    yield Case(
        "one extra request",
        _HARD,
        {"scheduler.extra": 1},
        _proxied("extra"),
    )
    hedged = {"policy": "hedged", "delay": _HEDGE_SECONDS, "step": 1, "cancel": "none"}
    yield Case(
        f"hedging after {_HEDGE_SECONDS} s",
        _HARD,
        {"scheduler": hedged},
        _proxied("hedged"),
    )
    yield Case("10% writes", _HARD, WRITES)


class Swift:
    name, disk_seconds = "Swift", (0.12, 0.16)

    def __init__(self):
        loads = [(0.15, {}), (0.4, {}), (0.4, {}), (0.4, WRITES), (0.4, WRITES)]
        self.gentle = [[Case("low", _GENTLY, keys, load=load)] for load, keys in loads]
        self.hard = [[case] for case in _cases()]

    def missing(self):
        if importlib.util.find_spec("swift"):
            return None
        return "Swift is missing; run this through `make validate`, which installs it"

    def start(self, root, disk, processes):
        swift.prepare(root)
        folders = [root / f"c{i}" for i in range(len(self.hard))]
        clusters = [swift.Cluster(each, disk, processes, _PROXIES) for each in folders]
        with ThreadPoolExecutor(len(clusters)) as threads:
            list(threads.map(swift.Cluster.fill, clusters))
        return clusters

"""Policies and a program, written against release 12eace6.

`plugins.json` is what `behaviour()` gave there. Between them they use all that a plug-in may use,
and they lean on each attribute being the set, dict or list that it was.
"""

import random
from typing import Literal
from unittest import mock

import numpy as np

import emulator
import schedulers
from schedulers import MDS, Hedged, Policy, Request, Reservation, Seconds


class Inspector(Policy):
    """Reads every attribute, keeps aliases of some, and acts in all three ways."""

    def __init__(self, nodes, rng, patience: Seconds = 2, pick: Literal["old", "any"] = "old"):
        super().__init__(nodes, rng)
        self.patience, self.pick = patience, pick
        self._idle, self._up, self._running, self._nodes = self.idle, self.up, self.running, nodes
        self._waiting = []

    def on_request(self, request):
        if request.note is None:
            request.note = {"asked": request.asked, "spare": 0}
            self.set_timer(self.patience, request)
        if request not in self._waiting:
            self._waiting.append(request)
        for node in reversed(self.idle.copy()):
            if node in self._idle:
                self.on_idle(node)

    def on_idle(self, node):
        assert self._idle.keys() == {n for n in self._up if self._running[n] is None}
        self._waiting = [request for request in self._waiting if request.need]
        choices = [
            request
            for request in self._waiting
            if request.shortfall + request.note["spare"] > 0
            and node in (request.eligible & self.up).difference(request.note["asked"])
        ]
        if choices:
            oldest = min(choices, key=lambda request: request.id)
            request = oldest if self.pick == "old" else self.rng.choice(choices)
            assert self.may_serve(node, request)
            assert request.eligible.issubset(request.nodes)
            self.start(np.int64(node), request)
            assert request.asked == request.note["asked"] >= {node}

    def on_timer(self, request):
        request.note["spare"] = 1
        self.on_request(request)

    def on_end(self, request):
        for node, running in enumerate(self.running):
            if running is request:
                self.cancel(node)


class Impatient(MDS):
    """Overrides hooks and an action of a built-in policy, and uses the note."""

    def __init__(self, nodes, rng, every: int = 3):
        super().__init__(nodes, rng)
        self.every, self.starts = every, 0

    def on_request(self, request):
        request.note = []
        super().on_request(request)
        if not request.id % self.every:
            self.set_timer(1, request)

    def start(self, node, request):
        self.starts += 1
        super().start(node, request)

    def on_timer(self, request):
        spare = [node for node in self.idle if self.may_serve(node, request)]
        if spare and not request.shortfall and self.starts % 2:
            self.start(spare[-1], request)
            request.shortfall = 0


class Renamed(Hedged):
    """Inherits its constructor, and with it its options."""


PLUGINS = {
    "inspector": (Inspector, {"patience": "1500ms", "pick": "Any"}),
    "impatient": (Impatient, {"every": 2}),
    "renamed": (Renamed, {"delay": "1500ms", "cancel": "Queued"}),
}


def run(name):
    from emulator.config.plugins import Registry

    plugin, options = PLUGINS[name]
    find = Registry.find
    scenario = {
        "run": {"clock": "virtual", "payload": False},
        "scheduler": options,
        "nodes": {"count": 12, "service": {"mean": 1}},
        "workload": {"rate": 1, "requests": 400, "read": "mixed"},
        "analysis": {"budget": 0},
        "faults": [{"at": 40, "node": 2}, {"at": 90, "node": 2, "action": "replace"}],
    }
    with mock.patch.object(
        Registry, "find", lambda self, key: plugin if key == "random" else find(self, key)
    ):
        result = emulator.run(emulator.load_config(scenario, {"scheduler.policy": "random"}))
    return [result.latency_seconds.mean, result.wasted.jobs, result.config["scheduler"]]


def drive(make):
    """A program that is the cluster itself: it reports events, and reads `effects`."""
    policy, rng, log, requests = make(6, random.Random(3)), random.Random(4), [], []
    effects = policy.effects
    for step in range(60):
        busy = [node for node, request in enumerate(policy.running) if request]
        open_requests = [request for request in requests if request.need]
        if step % 13 == 12:
            (policy.fail if 2 in policy.up else policy.recover)(2)
        elif step % 11 == 10 and busy:
            policy.reject(busy[0])
        elif step % 7 == 6 and open_requests:
            policy.expire(open_requests[-1])
        elif step % 17 == 16 and open_requests:
            policy.withdraw(open_requests[0])
        elif step % 5 == 4 and open_requests:
            open_requests[-1].eligible = frozenset(open_requests[-1].nodes)
            policy.retry(open_requests[-1])
        elif busy and rng.random() < 0.6:
            policy.finish(rng.choice(busy))
        else:
            nodes = rng.sample(range(6), 5)
            requests.append(Request(id=step, need=2, nodes=nodes, eligible=frozenset(nodes[1:])))
            policy.arrive(requests[-1])
        log += [f"{kind} {argument:g} {request.id}" for kind, argument, request in effects]
        effects.clear()
    books = [
        (request.need, request.shortfall, sorted(map(int, request.asked))) for request in requests
    ]
    return f"{', '.join(log)}; idle {list(policy.idle)}; {books}"


def behaviour():
    names = "MDS", "MkMn", "Systematic", "Random", "LeastLoaded", "ForkJoin", "Hedged"
    makers = {name: getattr(schedulers, name) for name in names}
    makers |= {"Inspector": Inspector, "Impatient": Impatient}
    makers |= {f"Reservation({t})": lambda n, rng, t=t: Reservation(n, rng, t=t) for t in (0, 1)}
    return {
        "runs": {name: run(name) for name in PLUGINS},
        "effects": {name: drive(make) for name, make in makers.items()},
    }

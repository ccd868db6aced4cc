"""Programs that take the liberties which release 12eace6 allowed, since its classes were ordinary.

`liberties.json` is what this script wrote there. Each case gives a way to build a policy, and is
tried both by hand and in `emulator.run`.
"""

import abc
import collections
import copy
import dataclasses
import functools
import inspect
import itertools
import json
import pickle
import random
import types
import typing
import zlib
from pathlib import Path
from unittest import mock

import emulator
import schedulers
from emulator.config.plugins import Registry
from schedulers import (
    MDS,
    START,
    TIMER,
    ForkJoin,
    Hedged,
    LeastLoaded,
    MkMn,
    Policy,
    Random,
    Request,
    Reservation,
    Systematic,
)

NAMES = {
    MDS: "mds",
    Reservation: "reservation",
    MkMn: "mkmn",
    Systematic: "systematic",
    Random: "random",
    LeastLoaded: "least-loaded",
    ForkJoin: "fork-join",
    Hedged: "hedged",
}
FIELDS = "id", "need", "shortfall", "nodes", "eligible", "asked", "note"


def by_hand(policy, new_request=Request, clone=None):
    """Be the cluster, and return the number of effects, the first few, and a checksum of all."""
    rng, log, requests, jobs, up = random.Random(4), [], [], {}, set(range(6))
    for step in range(150):
        if clone and step % 25 == 24:
            policy, requests, jobs = clone((policy, requests, jobs))
        open_requests = [request for request in requests if request.need]
        if step % 13 == 12:
            up ^= {2}
            jobs.pop(2, None)
            (policy.recover if 2 in up else policy.fail)(2)
        elif step % 23 == 22 and jobs:
            del jobs[node := min(jobs)]
            policy.reject(node)
        elif step % 7 == 6 and open_requests:
            policy.expire(open_requests[-1])
        elif step % 17 == 16 and open_requests:
            policy.withdraw(open_requests[0])
        elif step % 19 == 18 and open_requests:
            open_requests[-1].eligible = frozenset(open_requests[-1].nodes)
            policy.retry(open_requests[-1])
        elif jobs and rng.random() < 0.7:
            del jobs[node := rng.choice(sorted(jobs))]
            policy.finish(node)
        else:
            nodes = rng.sample(range(6), 5)
            requests.append(new_request(step, 2, nodes, frozenset(nodes[1:])))
            policy.arrive(requests[-1])
        for kind, argument, request in policy.effects:
            log.append(f"{kind} {argument:g} {request.id}")
            if kind == START:
                jobs[argument] = request
            elif kind != TIMER:
                del jobs[argument]
        policy.effects.clear()
    books = list(policy.idle), [(r.need, r.shortfall, sorted(r.asked)) for r in requests]
    return [len(log), ", ".join(log[:4]), zlib.crc32(repr((log, books)).encode())]


def in_a_run(plugin):
    """A built-in class is named as a config names it, and any other takes the place of one."""
    scenario = {
        "run": {"clock": "virtual", "payload": False},
        "code": {"n": 6, "k": 3},
        "scheduler": {"policy": NAMES.get(plugin, "random")},
        "nodes": {"count": 6, "service": {"mean": 0.01}},
        "workload": {"rate": 50, "requests": 150},
        "analysis": {"budget": 0},
        "faults": [{"at": 1, "node": 2}, {"at": 2, "node": 2, "action": "recover"}],
    }
    find = Registry.find
    with mock.patch.object(
        Registry,
        "find",
        lambda self, key: plugin if key == "random" and plugin not in NAMES else find(self, key),
    ):
        result = emulator.run(emulator.load_config(scenario))
    busy = " ".join(f"{node.utilisation:.5f}" for node in result.nodes)
    return f"{result.latency_seconds.mean:.9f}, {result.wasted.jobs} wasted, {busy}"


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except TypeError:
        return "TypeError"


def if_it_works(function, *arguments):
    """What failed in the release is recorded as null, and promises nothing."""
    try:
        return function(*arguments)
    except Exception:
        return None


def both_ways(plugin):
    driven = if_it_works(lambda: by_hand(plugin(6, random.Random(3))))
    return [driven, if_it_works(in_a_run, plugin)]


def mix(first, second):
    return both_ways(type("Mix", (first, second), {}))


# Each of these is mixed in before a built-in policy.


class ReversesNodes:
    def on_request(self, request):
        request.nodes = request.nodes[::-1]
        super().on_request(request)


class DropsANode:
    def on_request(self, request):
        request.nodes = [node for node in request.nodes if node != 1]
        super().on_request(request)


class ReordersOnRetry:
    def on_retry(self, request):
        request.nodes = sorted(request.nodes, reverse=True)
        super().on_retry(request)


class NarrowsEligible:
    def on_request(self, request):
        request.eligible -= {0}
        super().on_request(request)


class AddsToAsked:
    def on_request(self, request):
        request.asked.add(0)
        super().on_request(request)


class AssignsAsked:
    def on_request(self, request):
        request.asked = request.asked | {4}
        super().on_request(request)


class AddsToAskedOnRetry:
    def on_retry(self, request):
        if len(request.eligible & self.up - {4}) >= request.need + len(request.asked):
            request.asked.add(4)
        super().on_retry(request)


class AssignsIdle:
    def on_request(self, request):
        self.idle = dict.fromkeys(sorted(self.idle, reverse=True))
        super().on_request(request)


class MovesInIdle:
    def __init__(self, nodes, rng):
        super().__init__(nodes, rng)
        self.idle = collections.OrderedDict(self.idle)

    def on_idle(self, node):
        self.idle.move_to_end(node, last=False)
        super().on_idle(node)


class ShunsANode:
    def __init__(self, nodes, rng):
        super().__init__(nodes, rng)
        self.up.remove(5)
        del self.idle[5]


class AssignsUp:
    def on_request(self, request):
        up, self.up = self.up, self.up - {3}
        super().on_request(request)
        self.up = up


class AssignsRunning:
    def on_end(self, request):
        self.running = list(self.running)
        super().on_end(request)


class AssignsEffects:
    def __init__(self, nodes, rng):
        super().__init__(nodes, rng)
        self.effects = collections.deque()


class EditsEffects:
    def on_request(self, request):
        before = len(self.effects)
        super().on_request(request)
        self.effects[before:] = [e for e in self.effects[before:][::-1] if e[0] != TIMER]
        self.effects.append((TIMER, 0.005, request))


class StartsByHand:
    def start(self, node, request):
        del self.idle[node]
        request.asked.add(node)
        request.shortfall -= 1
        self.running[node] = request
        self.effects.append((START, node, request))


class BringsItsOwnDraws:
    def __init__(self, nodes, rng):
        super().__init__(nodes, rng)
        self.rng = types.SimpleNamespace(
            sample=lambda nodes, count: sorted(nodes)[-count:], random=lambda: 0.5
        )


class OverridesAnEvent:
    def arrive(self, request):
        assert isinstance(request, Request)
        twin = copy.copy(request)
        assert (twin.id, twin.eligible) == (request.id, request.eligible)
        request.eligible -= {max(request.eligible)}
        super().arrive(request)


class PatchesItself:
    def __init__(self, nodes, rng):
        super().__init__(nodes, rng)
        on_request = self.on_request

        def patched(request):
            request.eligible -= {3}
            on_request(request)

        self.on_request = patched


MIXINS = (
    ReversesNodes,
    DropsANode,
    ReordersOnRetry,
    NarrowsEligible,
    AddsToAsked,
    AssignsAsked,
    AddsToAskedOnRetry,
    AssignsIdle,
    MovesInIdle,
    ShunsANode,
    AssignsUp,
    AssignsRunning,
    AssignsEffects,
    EditsEffects,
    StartsByHand,
    BringsItsOwnDraws,
    OverridesAnEvent,
    PatchesItself,
)


def spied_on_the_class(kind, owner, method):
    real = getattr(owner, method)
    with mock.patch.object(owner, method, autospec=True, side_effect=real) as spy:
        driven = [by_hand(kind(6, random.Random(3))), spy.call_count]
        spy.reset_mock()
        # A later release may make other runs besides, to find the policy's capacity.
        return [driven, in_a_run(kind), spy.called]


def replaced_on_the_class(kind):
    real = kind.on_request

    def on_request(self, request):
        request.eligible -= {1}
        real(self, request)

    with mock.patch.object(kind, "on_request", on_request):
        patched = both_ways(kind)
    return [patched, both_ways(kind)]


def spied_on_an_instance(kind, method):
    policy = kind(6, random.Random(3))
    with mock.patch.object(policy, method, wraps=getattr(policy, method)) as spy:
        return [by_hand(policy), spy.call_count]


def with_patched_draws():
    with mock.patch.object(random.Random, "sample", lambda self, nodes, k: sorted(nodes)[:k]):
        return in_a_run(Random)


def namespace(id, need, nodes, eligible):
    values = id, need, need, nodes, eligible, set(), None
    return types.SimpleNamespace(**dict(zip(FIELDS, values, strict=True)))


class Slotted:
    __slots__ = FIELDS

    def __init__(self, *arguments):
        for name, value in vars(namespace(*arguments)).items():
            setattr(self, name, value)


class Backwards(Request):
    @property
    def nodes(self):
        return self._order

    @nodes.setter
    def nodes(self, nodes):
        self._order = nodes[::-1]


@dataclasses.dataclass(eq=False)
class Declared(Request):
    id: float
    need: int
    nodes: list
    eligible: frozenset

    def __post_init__(self):
        self.shortfall, self.asked, self.note = self.need, set(), None


def with_requests(kind, new_request):
    return by_hand(kind(6, random.Random(3)), new_request)


CLONES = {
    "deepcopy": copy.deepcopy,
    "pickle": lambda state: pickle.loads(pickle.dumps(state)),
    "copy": lambda state: (copy.copy(state[0]), *state[1:]),
}


def cloned(kind, how):
    if how != "pickle":
        kind = type("Mix", (AssignsIdle, kind), {})
    return by_hand(kind(6, random.Random(3)), clone=CLONES[how])


def abstract_methods(kind):
    class Template(kind):
        @abc.abstractmethod
        def shunned(self): ...

        def on_request(self, request):
            request.eligible -= {self.shunned()}
            super().on_request(request)

    class Meta(abc.ABCMeta):
        pass

    class Concrete(Template, abc.ABC, typing.Generic[typing.TypeVar("T")], metaclass=Meta):
        def shunned(self):
            return 0

    refused = outcome(Template, 6, random.Random(0))
    return [refused, inspect.isabstract(Template), inspect.isabstract(kind), both_ways(Concrete)]


def registered():
    @Policy.register
    class Wrapper:
        distinct = True

        def __init__(self, nodes, rng):
            inner = LeastLoaded(nodes, rng)
            names = (
                "up idle running effects arrive finish reject retry withdraw fail recover expire"
            )
            for name in names.split():
                setattr(self, name, getattr(inner, name))

    schedulers.check_policy(Wrapper, trials=5)
    kinds = issubclass(Wrapper, Policy), issubclass(Wrapper, MDS), issubclass(Policy, abc.ABC)
    return [*kinds, sorted(Policy.__abstractmethods__), both_ways(Wrapper)]


def introspected(kind):
    # Later releases may add options at the end.
    parameters = list(inspect.signature(kind).parameters.values())[:5]
    methods = "on_request on_idle on_retry on_end on_fail on_timer start cancel finish".split()
    spec = mock.create_autospec(kind, instance=True)
    return {
        "constructor": [str(parameter) for parameter in parameters],
        "methods": [list(inspect.signature(getattr(kind, name)).parameters) for name in methods],
        "documented": [bool(inspect.getdoc(each)) for each in (kind, kind.on_idle, kind.cancel)],
        "source": f"class {kind.__name__}(" in inspect.getsource(kind),
        "bases": [base.__name__ for base in kind.__mro__ if base in (*NAMES, Policy)],
        "autospec": outcome(spec.on_idle),
        "attributes": [name for name in vars(kind(2, random.Random(0))) if name[0] != "_"],
    }


def introspected_request():
    request = Request("a", 1, [1, 0], frozenset([0]))
    clones = [copy.copy(request), copy.deepcopy(request), pickle.loads(pickle.dumps(request))]
    fields = [repr([getattr(each, name) for name in Request.__slots__]) for each in clones]
    return [list(inspect.signature(Request).parameters), bool(Request.__doc__), fields]


def cases():
    found = {f.__name__: f for f in (registered, with_patched_draws, introspected_request)}

    def add(function, *arguments):
        words = (getattr(each, "__name__", each) for each in (function, *arguments))
        found[" ".join(words)] = functools.partial(function, *arguments)

    for first, second in itertools.permutations(NAMES, 2):
        if not issubclass(second, first):
            add(mix, first, second)
    for kind in NAMES:
        for mixin in MIXINS:
            add(mix, mixin, kind)
        for method in "on_request", "on_end", "start", "finish":
            add(spied_on_the_class, kind, kind, method)
            add(spied_on_an_instance, kind, method)
        add(spied_on_the_class, kind, kind, "on_idle")
        add(spied_on_the_class, kind, Policy, "start")
        for new_request in Slotted, Backwards, Declared, *[namespace] * (not issubclass(kind, MDS)):
            add(with_requests, kind, new_request)
        for how in CLONES:
            add(cloned, kind, how)
        for function in replaced_on_the_class, abstract_methods, introspected:
            add(function, kind)
    for method in "cancel", "set_timer", "on_timer":
        add(spied_on_the_class, Hedged, Hedged, method)
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(case())}" for name, case in cases().items()]
    lines = [line for line in lines if not line.endswith("[null, null]")]
    Path("liberties.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

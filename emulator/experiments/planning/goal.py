"""What a plan must achieve, on what hardware, and the config of each cluster that it tries."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from emulator.cluster.costs import losses_survived
from emulator.config import editions
from emulator.config.loading import Scenario, Table, load_config, override, read_table
from emulator.config.saved import is_saved
from emulator.config.schema import Config, Domain
from emulator.errors import InputError

_log = logging.getLogger("mdsq")

DEFAULT_POLICIES = ("mds", "least-loaded", "systematic", "fork-join")
_DEFAULT_SERVICE, _DEFAULT_SIZE = {"overhead": "2ms", "bandwidth": "200MB/s"}, "1MiB"
#: These keys are dropped from the user's config, because the plan chooses them or has no use for
#: them.
_REPLACED = {
    "": ("edition", "code", "faults", "rebuild", "run", "sweep"),
    "nodes": ("count", "failed", "transport", "urls"),
    "workload": ("load", "requests", "duration", "warmup"),
}
_LRC_GROUPS, _LEAST_LRC_DATA = 2, 4


class Design(NamedTuple):
    kind: str
    n: int
    k: int

    @property
    def table(self) -> Table:
        return self._asdict() | ({"groups": _LRC_GROUPS} if self.kind == "lrc" else {})


class Fleet(NamedTuple):
    design: Design
    #: The scheduler's place in the goal's list.
    scheduler: int
    nodes: int


@dataclass(frozen=True)
class Goal:
    #: A config that lacks the code, the scheduler and the number of nodes.
    base: Table
    schedulers: list[Table]
    p99: float
    max_nodes: int
    max_width: int
    failures: int
    #: How many blocks more than k each of these keys asks for.
    margins: dict[str, int]

    @cached_property
    def hardware(self) -> Config:
        """The base as a whole config, with a placeholder for the code."""
        smallest = {"code": {"kind": "replication", "n": 1, "k": 1}, "objects.count": 1000}
        return load_config(self.base, smallest | {"nodes.count": self.max_nodes})

    @property
    def rate(self) -> float:
        return self.hardware.workload.rate or 0.0

    @property
    def domain(self) -> Domain:
        """What a failure takes down."""
        return self.hardware.placement.domain

    @property
    def _overridden(self) -> set[int]:
        return {node for each in self.hardware.nodes.overrides for node in each.nodes}

    @property
    def has_equal_nodes(self) -> bool:
        return not self._overridden

    def designs(self) -> Iterator[Design]:
        """The codes to try, from the least storage upwards."""
        widths = range(1, min(self.max_width, self.max_nodes) + 1)
        shapes = [(n, k) for n in widths for k in range(1, n - self.failures + 1)]
        for n, k in sorted(shapes, key=lambda shape: (Fraction(*shape), shape[0])):
            yield Design("replication" if k == 1 else "reed-solomon", n, k)
            if k >= _LEAST_LRC_DATA and not k % _LRC_GROUPS and n - k > _LRC_GROUPS:
                yield Design("lrc", n, k)

    def node_counts(self, design: Design) -> list[int]:
        """The sizes of cluster to try. Each has whole hosts or racks, and enough of them that the
        failures leave every object usable."""
        topology = self.hardware.topology
        each = topology.nodes_in_each(self.domain)
        step = max(each, topology.nodes_per_host)
        plain = load_config({"system": self.base.get("system"), "code": design.table})
        of_system = {
            "writes.quorum": plain.writes.quorum,
            "placement.min_up": plain.placement.min_up,
        }
        margins = {key: blocks - design.k for key, blocks in of_system.items() if blocks}
        margins |= self.margins
        if not self.hardware.workload.has_writes:
            margins.pop("writes.quorum", None)
        beyond_k = max(margins.values(), default=0)
        spare = min(losses_survived(plain.code.build()), design.n - design.k - beyond_k)

        def survives(domains: int) -> bool:
            return domains > self.failures and self.most_lost(design.n, domains) <= spare

        least = max(design.n, max(self._overridden, default=0) + 1)
        return [
            n for n in range(step, self.max_nodes + 1, step) if n >= least and survives(n // each)
        ]

    def domains(self, nodes: int) -> int:
        return nodes // self.hardware.topology.nodes_in_each(self.domain)

    def most_lost(self, blocks: int, domains: int) -> int:
        """How many of an object's blocks the failures can take, if they are spread evenly."""
        in_each, rest = divmod(blocks, domains)
        return in_each * self.failures + min(rest, self.failures)

    def down(self, nodes: int) -> list[int]:
        """The nodes to fail, which are those of the first domains. Slow nodes come last, because
        losing one would flatter the plan."""
        each = self.hardware.topology.nodes_in_each(self.domain)
        slow = {
            node // each
            for override in self.hardware.nodes.overrides
            for node in override.nodes
            if override.factor >= 1
        }
        domains = sorted(range(nodes // each), key=slow.__contains__)[: self.failures]
        return sorted(domain * each + i for domain in domains for i in range(each))

    def table(self, fleet: Fleet) -> Table:
        design = fleet.design
        changes = {key: min(design.k + margin, design.n) for key, margin in self.margins.items()}
        changes["nodes.count"] = fleet.nodes
        placement = {"rotate": True} if fleet.nodes == design.n else {"balanced": True}
        if self.hardware.placement.groups:
            placement = {}
        given = {k: v for k, v in self.base.get("placement", {}).items() if k != "rotate"}
        scheduler = self.schedulers[fleet.scheduler]
        chosen = {"edition": editions.LATEST, "code": design.table, "scheduler": scheduler}
        return override(chosen | self.base | {"placement": placement | given}, changes)


def make_goal(
    scenario: Scenario,
    overrides: Mapping[str, Any],
    policies: Sequence[object],
    p99: float,
    max_nodes: int,
    max_width: int,
    failures: int,
) -> Goal:
    table, is_config = read_table(scenario), isinstance(scenario, Config)
    if is_saved(table) and not is_config:
        # A result states this for the size of cluster that it ran on.
        _section(table, "placement").pop("balanced", None)
    defaults: dict[str, Any] = {}
    if not _section(table, "nodes").get("service"):
        defaults["nodes.service"] = _DEFAULT_SERVICE
    if not {"size", "sizes"} & _section(table, "objects").keys():
        defaults["objects.size"] = _DEFAULT_SIZE
    table = override(override(table, defaults), overrides)
    _refuse_fixed_cluster(table)
    scheduler = _section(table, "scheduler")
    system = {"system": table.get("system")}
    if not policies and ("policy" in scheduler or table.get("system") or is_config):
        policies = [scheduler.get("policy") or load_config(system).scheduler.policy]
    if "rate" not in _section(table, "workload"):
        raise InputError("--rate: give the requests a second, or workload.rate in the config")
    if table.get("faults"):
        _log.warning("faults are ignored: a plan takes --failures down for the whole of a run")
    code = _section(table, "code")
    shape = {"code": code} if table.get("system") else {}
    k = code["k"] if "k" in code else load_config(system | shape).code.k
    margins = {
        f"{name}.{key}": _section(table, name).pop(key)
        for name, key in (("writes", "quorum"), ("placement", "min_up"))
        if key in _section(table, name)
    }
    if not all(isinstance(blocks, int) for blocks in (k, *margins.values())):
        raise InputError(f"{', '.join(['code.k', *margins])}: give whole numbers")
    for name, keys in _REPLACED.items():
        for key in keys:
            (_section(table, name) if name else table).pop(key, None)
    table.pop("scheduler", None)
    table["run"] = {"clock": "virtual", "payload": False}
    schedulers = [
        load_config(system | {"scheduler": scheduler | {"policy": policy}}).to_dict()["scheduler"]
        for policy in policies or DEFAULT_POLICIES
    ]
    margins = {key: max(blocks - k, 0) for key, blocks in margins.items()}
    goal = Goal(table, schedulers, p99, max_nodes, max_width, failures, margins)
    _check(goal)
    return goal


def _section(table: Table, name: str) -> Table:
    found = table.get(name)
    return found if isinstance(found, dict) else {}


def _refuse_fixed_cluster(table: Table) -> None:
    for section, key, other in (
        ("topology", "hosts", "nodes_per_host"),
        ("topology", "racks", "hosts_per_rack"),
        ("placement", "path", "groups"),
    ):
        if _section(table, section).get(key):
            raise InputError(
                f"{section}.{key}: it describes one cluster, and a plan tries clusters of many "
                f"sizes; give {section}.{other} in its place"
            )


def _check(goal: Goal) -> None:
    hardware = goal.hardware
    if (
        hardware.workload.trace
        or hardware.workload.arrivals in ("stepped", "closed")
        or hardware.workload.steps
    ):
        raise InputError(
            "workload: a plan is for a steady rate; leave out the trace, steps or clients"
        )
    domains = goal.max_nodes // hardware.topology.nodes_in_each(goal.domain)
    if goal.failures >= domains:
        raise InputError(
            f"--failures: {domains} {goal.domain}s cannot outlast {goal.failures} failures; "
            "raise --max-nodes"
        )
    if not any(map(goal.node_counts, goal.designs())):
        raise InputError(
            f"--max-width: no code of up to {goal.max_width} blocks outlasts {goal.failures} "
            "failures here; raise it or --max-nodes"
        )

"""The defaults of real stores, which `system = "minio"` and the like ask for.

They are worked out for the cluster in two steps, since the code and the policy decide how their own
tables are read, and every other default follows from those. A default is left out wherever the
cluster or the user's own keys would make it an error, or leave it with no effect.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from emulator.config.fields import Section, canonical
from emulator.config.op_queues import CHOOSE_ON_ARRIVAL, obstacle
from emulator.config.plugins import POLICIES

if TYPE_CHECKING:
    from emulator.config.schema import Config

C = TypeVar("C", bound="Config")
Keys = dict[str, Any]

_KIB, _MIB = 2**10, 2**20


def _minio(n: int, k: int) -> Keys:
    return {
        "objects.stripe": _MIB,
        "objects.inline": 128 * _KIB,
        "nodes.detection": 30.0,  # the drive timeout
        "reads.metadata": "all",
        "reads.ranges": "stripe",
        "writes.quorum": k + 1 if k == n - k else k,
    }


def _swift(n: int, k: int) -> Keys:
    return {
        "objects.stripe": _MIB,
        "reads.ranges": "stripe",
        "placement.domain": "host",
        "writes.quorum": min(k + 1, n),
        "writes.wait": "quorum",
        "writes.grace": 0.5,  # post_quorum_timeout
        "nodes.detection": 10.0,  # node_timeout
    }


def _hdfs(n: int, k: int) -> Keys:
    return {
        "objects.stripe": k * _MIB,
        "placement.domain": "host",
        "writes.quorum": k,
        "nodes.detection": 630.0,  # twice the recheck interval, and ten heartbeats
    }


def _ceph(n: int, k: int) -> Keys:
    min_size = k + 1 if n - k > 1 else k
    return {
        "objects.stripe": 4 * _MIB,
        "placement.stripes": "apart",
        "reads.window": 4,
        "writes.window": 4,
        "placement.domain": "host",
        "placement.min_up": min_size,
        "placement.primary": True,
        "nodes.op_queues": 1,  # osd_op_num_shards_hdd, each with the default of five threads
        "nodes.lease": 12.0,  # what is left, on average, of 16 s that are renewed every 8
        "nodes.detection": 23.0,  # osd_heartbeat_grace, and half of the heartbeats' interval
        "writes.quorum": min_size,
        "rebuild.onto": "others",
        "rebuild.after": 600.0,  # mon_osd_down_out_interval
        "rebuild.per_node": 3,  # osd_recovery_max_active, for hard disks
        "rebuild.groups_per_node": 1,  # osd_max_backfills
        "rebuild.per_group": 1,  # osd_recovery_max_single_start
        "rebuild.writes": "scheduled",
    }


class System(NamedTuple):
    #: The default code.
    n: int
    k: int
    matrix: str | None
    policy: str
    options: Keys
    #: The keys that are particular to the store, from n and k.
    keys: Callable[[int, int], Keys]


SYSTEMS = {
    "minio": System(16, 12, "vandermonde", "systematic", {}, _minio),
    "ceph": System(4, 2, None, "systematic", {}, _ceph),
    # Swift abandons a request that it no longer needs, and the node still serves it.
    "swift": System(14, 10, None, "fork-join", {"extra": 0, "cancel": "none"}, _swift),
    "hdfs": System(9, 6, "cauchy", "systematic", {}, _hdfs),
}
#: No store starts every object on the same node, or stores a PUT without its disks.
_IN_EVERY_SYSTEM = {"placement.rotate": True, "writes.scheduled": True}

#: Every key that some system may set.
KEYS = frozenset(
    {"code.n", "code.k", "code.matrix", "scheduler.policy", *_IN_EVERY_SYSTEM}
    | {f"scheduler.{option}" for system in SYSTEMS.values() for option in system.options}
    | {key for system in SYSTEMS.values() for key in system.keys(system.n, system.k)}
)
#: A system's `per_node` gives way to this key, so it matters whether the user gave it.
PARALLEL = "rebuild.parallel"


def named_in(table: Mapping[str, Any]) -> System | None:
    return SYSTEMS.get(str(canonical(table.get("system"))))


def filled_in(table: Mapping[str, Any], validate: Callable[[Any], C]) -> C:
    """The table as a config, with the defaults of the system that it names, if any."""
    system, table, added = named_in(table), dict(table), []
    if system is None:
        return validate(table)
    for key, value in code_and_policy(system, table).items():
        section, name = key.split(".")
        if name not in table.get(section, {}):
            table[section] = {**table.get(section, {}), name: value}
            added.append((section, name))
    config = validate(table)
    for section, name in added:
        getattr(config, section).model_fields_set.discard(name)
    shape = config.code.n, config.code.k, config.node_count
    for key, value in other_keys(system, *shape, _own_keys(config)).items():
        section, name = key.split(".")
        getattr(config, section).fill_in(**{name: value})
    return config


def _own_keys(config: "Config") -> Keys:
    return {
        f"{name}.{key}": getattr(section, key, None)
        for name, section in config
        if isinstance(section, Section)
        for key in section.model_fields_set
    }


def code_and_policy(system: System, table: Mapping[str, Any]) -> Keys:
    """The defaults for `[code]` and `[scheduler]`. The table has not been validated yet."""
    code, scheduler = table.get("code", {}), table.get("scheduler", {})
    keys: Keys = {}
    if isinstance(code, Mapping) and canonical(code.get("kind", "reed-solomon")) == "reed-solomon":
        keys |= _shape(system, str(code.get("n")), str(code.get("k")))
        keys |= {"code.matrix": system.matrix} if system.matrix else {}
    if isinstance(scheduler, Mapping):
        keys["scheduler.policy"] = system.policy
        policy = canonical(scheduler.get("policy", system.policy))
        if policy in (system.policy, POLICIES.find(system.policy)):
            keys |= {f"scheduler.{option}": value for option, value in system.options.items()}
    return keys


def _shape(system: System, n: str, k: str) -> Keys:
    """The store's code. If only n or only k is given, the other keeps the store's parity."""
    parity = system.n - system.k
    if n.isdecimal() and len(n) < 4:
        return {"code.k": int(n) - min(parity, int(n) // 2)}
    if k.isdecimal() and len(k) < 4:
        return {"code.n": min(int(k) + parity, 255)}
    return {"code.n": system.n, "code.k": system.k}


def other_keys(system: System, n: int, k: int, nodes: int, own: Mapping[str, Any]) -> Keys:
    """The defaults for the other tables. `own` holds the user's validated keys."""
    keys = _IN_EVERY_SYSTEM | system.keys(n, k)
    if nodes == n:
        keys.pop("rebuild.onto", None)
    used = keys | dict(own)
    is_striped = bool(used.get("objects.stripe"))
    has_map = bool(used.get("placement.groups") or used.get("placement.path"))
    applies = {
        "placement.rotate": nodes == n and not has_map,
        "placement.domain": has_map or used.get("placement.balanced") is not False,
        "placement.stripes": is_striped,
        "reads.window": is_striped,
        "writes.window": is_striped,
        "objects.inline": used.get("reads.metadata") == "all",
        "writes.grace": used.get("writes.wait") == "quorum",
        "rebuild.after": used.get("rebuild.onto") == "others",
        "nodes.lease": bool(used.get("placement.primary")),
        "rebuild.per_node": PARALLEL not in own,
        "rebuild.per_group": bool(used.get("rebuild.groups_per_node"))
        and not own.keys() & {PARALLEL, "rebuild.per_node"},
        "nodes.op_queues": used.get("scheduler.policy", system.policy) in CHOOSE_ON_ARRIVAL
        and not obstacle(used),
    }
    return {key: value for key, value in keys.items() if applies.get(key, True)}


def turned_off(key: str) -> bool | None:
    """What a table holds for a key that must have no value, whatever the system says."""
    return None if key.startswith("scheduler.") else False


def restate_turned_off(config: "Config", dump: dict[str, Any]) -> None:
    """A dump leaves out the keys that the user turned off, and the system would set them again."""
    for key, value in _own_keys(config).items():
        if value is None and config.system and key in KEYS:
            section, name = key.split(".")
            dump[section][name] = turned_off(key)

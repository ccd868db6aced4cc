"""How `results.jsonl` was made: this script, run in this folder with release a1a6936 installed.

Each line holds a scenario's name and its result, whose `config` repeats the run. The long curves
are thinned, to keep the file small.
"""

import json
import random
from pathlib import Path

import emulator

BASE = {
    "run": {"clock": "virtual", "payload": False},
    "code": {"n": 6, "k": 4},
    "nodes": {"service": {"mean": 1}},
    "objects": {"count": 40, "size": 600},
    "workload": {"load": 0.5, "requests": 1200},
    "analysis": {"budget": 0},
}
BYTES = {"run.payload": True, "workload.requests": 600}
WRITES = {"workload.write_share": 0.3}
QUORUM = WRITES | {"writes": {"wait": "quorum", "quorum": 5, "grace": 0.5}}
HOSTS = {
    "nodes.count": 24,
    "topology": {"nodes_per_host": 3, "hosts_per_rack": 3},
    "placement.domain": "host",
    "workload.load": 0.3,
}
LINKS = HOSTS | {"topology.host_bandwidth": 900, "topology.rack_bandwidth": 2500}
OTHERS = {"rebuild.onto": "others", "rebuild.after": 8}
TIES = {"nodes.service.distribution": "deterministic", "workload.arrivals": "constant"}
LRC = {"code": {"kind": "lrc", "n": 8, "k": 4, "groups": 2}}
MSR = {"code": {"kind": "product-matrix-msr", "n": 6, "k": 3, "d": 4}}
REPLICAS = {"code": {"kind": "replication", "n": 4, "k": 2}}
SIZES = {
    "objects.sizes": [{"size": 1000, "weight": 30}, {"size": 9000}],
    "nodes.service": {"overhead": 0.5, "bandwidth": 400},
}
TRACE = {"path": "trace.csv", "time_unit": "s", "writes": True}
POLICIES = {
    "mds": {},
    "reservation": {"t": 2},
    "mkmn": {"t": 2},
    "systematic": {},
    "random": {},
    "least-loaded": {},
    "fork-join": {"extra": 1, "cancel": "queued"},
    "hedged": {"delay": 1, "step": 1},
}


def policy(name):
    return {"scheduler": {"policy": name, **POLICIES[name]}}


def faults(*timeline):
    return {
        "faults": [
            {"at": at, "action": action, **target, **dict(more)}
            for at, action, target, *more in timeline
        ]
    }


NODES = faults(
    (20, "fail", {"node": 1}),
    (35, "slow", {"node": 2}, ("factor", 4)),
    (50, "replace", {"node": 1}),
    (70, "replace", {"node": 3}),
    (120, "recover", {"node": 2}),
)
TWO = faults((30, "replace", {"node": 0}), (30, "replace", {"node": 4}))
HOST = faults(
    (20, "fail", {"host": 1}),
    (60, "fail", {"node": 20}),
    (75, "recover", {"node": 20}),
    (110, "replace", {"host": 4}),
    (200, "recover", {"host": 1}),
)
DAMAGE = faults(
    (10, "corrupt", {"node": 2}, ("share", 0.5)),
    (25, "fail", {"node": 0}),
    (30, "scrub", {}),
    (45, "scrub", {}),
    (90, "recover", {"node": 0}),
)

SCENARIOS = {
    **{f"{name}, writes, faults": policy(name) | WRITES | NODES for name in POLICIES},
    **{
        f"{name}, everything": policy(name)
        | LINKS
        | QUORUM
        | OTHERS
        | HOST
        | {"nodes.workers": 2, "rebuild.writes": "scheduled", "frontend.overhead": 0.25}
        | {"rebuild.priority": "equal" if name == "reservation" else "low"}
        for name in POLICIES
    },
    "writes, bytes": QUORUM | BYTES | NODES,
    "writes, own service": WRITES
    | {"nodes.write_service": {"distribution": "lognormal", "mean": 2}},
    "writes, timeouts, ties": QUORUM | TIES | {"workload.rate": 1.5, "workload.timeout": 4},
    "writes, full queue": WRITES | TWO | {"workload.load": 1.4, "scheduler.queue_limit": 12},
    "writes, too few up": WRITES | NODES | {"placement.min_up": 5, "nodes.failed": [5]},
    "writes, closed loop": QUORUM
    | NODES
    | {"workload": {"arrivals": "closed", "clients": 5, "think": 1, "write_share": 0.4}},
    "writes, damage": WRITES | BYTES | DAMAGE | {"workload.read": "mixed"},
    "writes, damage, no checksums": WRITES | BYTES | DAMAGE | {"nodes.checksums": False},
    "writes, replicas": REPLICAS | WRITES | BYTES | NODES | policy("mkmn"),
    "writes, trace": {"workload": {"trace": TRACE}, "nodes.count": 9, "run.payload": True} | NODES,
    "links, bytes": LINKS | WRITES | BYTES | HOST | policy("fork-join"),
    "links, ties": {key: value for key, value in LINKS.items() if key != "workload.load"}
    | WRITES
    | TIES
    | {"workload.rate": 2, "workload.timeout": 5},
    "workers": {"nodes.workers": 3} | NODES,
    "low priority": {"rebuild.priority": "low"} | NODES,
    "onto others": HOSTS | OTHERS | HOST | {"rebuild.per_node": 1, "rebuild.node_data": "1MB"},
    "onto others, bytes": HOSTS | OTHERS | HOST | WRITES | BYTES,
    "onto others, by rack": HOSTS
    | OTHERS
    | {"placement.domain": "rack", "rebuild.rate": 0.5}
    | faults((20, "fail", {"rack": 2})),
    "onto others, from the start": HOSTS | OTHERS | {"nodes.failed": [0, 7]},
    "lrc": LRC | HOSTS | OTHERS | HOST | BYTES | {"workload.read": "mixed"},
    "lrc, rotated": LRC | NODES | WRITES | {"placement.rotate": True},
    "msr": MSR | LINKS | OTHERS | HOST | BYTES | {"rebuild.writes": "scheduled"},
    "two replaced": TWO | {"nodes.count": 9},
    "two replaced, with node_data": TWO | {"nodes.count": 9, "rebuild.node_data": "1TB"},
    "hashed": {"nodes.count": 20, "objects.count": 600},
    "hashed, with rotate": {"nodes.count": 20, "objects.count": 600, "placement.rotate": True},
    "hashed, with hosts": {"nodes.count": 7, "topology.nodes_per_host": 2},
    "sizes": SIZES | WRITES | {"nodes.count": 14, "workload.zipf": 0.9},
    "repeats": WRITES | NODES | {"run.repeats": 3},
    "precision": {"run.precision": 0.2},
}
#: These leave the number of objects to mdsq.
COUNTED = {"default count": {"nodes.count": 60}, "default count, sizes": SIZES | {"nodes.count": 8}}


def write_inputs():
    rng, time, rows = random.Random(2), 0.0, ["time,key,size,op"]
    for _ in range(300):
        time, key = time + rng.expovariate(0.9), rng.randrange(30)
        rows.append(f"{time:.3f},k{key},{100 + 37 * key},{rng.choice(['GET', 'GET', 'PUT'])}")
    Path("trace.csv").write_text("\n".join(rows) + "\n")


def thinned(result):
    """Also applied to the results that are compared with these."""
    curves = {name: {"x": result[name]["x"][::8]} for name in ("tail", "occupancy")}
    return result | curves | {"series": result["series"][::24], "nodes": result["nodes"][:12]}


if __name__ == "__main__":
    write_inputs()
    uncounted = BASE | {"objects": {"size": 600}}
    with Path("results.jsonl").open("w") as file:
        for seed, (name, keys) in enumerate((SCENARIOS | COUNTED).items()):
            config = emulator.load_config(uncounted if name in COUNTED else BASE, keys)
            result = emulator.run(emulator.load_config(config, {"seed": seed})).to_dict()
            for field in "bounds", "kernel", "engine", "version", "verdict", "warnings":
                del result[field]
            if result["trace"]:
                result["trace"].pop("path", None)
            line = json.dumps({"name": name, "result": thinned(result)}, separators=(",", ":"))
            print(line.replace(f"{Path.cwd()}/", ""), file=file)

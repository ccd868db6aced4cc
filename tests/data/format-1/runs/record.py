"""How `results.jsonl` was made: this script, run in this folder with release 12eace6 installed.

Each line holds a scenario's name and its result, whose `config` repeats the run. The long curves
are thinned, to keep the file small.
"""

import json
import random
from pathlib import Path

import emulator

BASE = {
    "run": {"clock": "virtual", "payload": False},
    "nodes": {"service": {"mean": 1}},
    "objects": {"count": 24, "size": 600},
    "workload": {"load": 0.7, "requests": 2500},
    "analysis": {"budget": 0},
}
BYTES = {"run.payload": True, "workload.requests": 700}
SPREAD = {"nodes.count": 23, "objects.count": 200}
TRACE = {"path": "trace.csv", "time_unit": "s"}
FIXED = {"nodes.service.distribution": "deterministic"}
MSR = {"code": {"kind": "product-matrix-msr", "n": 7, "k": 3, "d": 5}}
MBR = {"code": {"kind": "product-matrix-mbr", "n": 6, "k": 3, "d": 4}}
REPLICAS = {"code": {"kind": "replication", "n": 5, "k": 3}}
SIZES = {
    "objects.sizes": [{"size": 1000, "weight": 3}, {"size": 3000}],
    "nodes.service": {"overhead": 0.5, "bandwidth": 400},
}
POLICIES = {
    "mds": {},
    "reservation": {"t": 2},
    "mkmn": {"t": 2},
    "systematic": {},
    "random": {},
    "least-loaded": {},
    "fork-join": {"extra": 2},
    "hedged": {"delay": 2},
}


def policy(name, **options):
    return {"scheduler": {"policy": name, **options}}


def faults(*timeline):
    return {
        "faults": [
            {"at": at, "action": action, **({} if node is None else {"node": node}), **dict(more)}
            for at, node, action, *more in timeline
        ]
    }


STORM = faults(
    (20, 1, "fail"),
    (35, 2, "slow", ("factor", 6)),
    (50, 3, "replace"),
    (70, 0, "fail"),
    (90, 1, "replace"),
    (120, 0, "recover"),
    (150, 2, "recover"),
)
MIXED = {"workload.read": "mixed", "workload.load": 0.4}

SCENARIOS = {
    **{
        name: policy(name, **options) | {"workload.load": 0.45 if name == "systematic" else 0.7}
        for name, options in POLICIES.items()
    },
    **{
        f"{name}, spread, faults": policy(name, **options) | SPREAD | STORM | MIXED
        for name, options in POLICIES.items()
    },
    "reservation(0)": policy("reservation", t=0) | STORM | {"workload.load": 0.4},
    "mkmn(0), replicas": policy("mkmn", t=0) | REPLICAS | BYTES | STORM,
    "mkmn, spread": policy("mkmn", t=1) | SPREAD | {"workload.load": 0.5},
    "fork-join, all": policy("fork-join") | STORM,
    "fork-join, queued": policy("fork-join", cancel="queued") | {"workload.load": 0.4},
    "fork-join, none": policy("fork-join", cancel="none") | BYTES | {"workload.load": 0.4} | STORM,
    "fork-join, ties": policy("fork-join", extra=3)
    | SIZES
    | FIXED
    | {"workload.arrivals": "closed"},
    "hedged, ties": policy("hedged", delay=1, extra=2)
    | FIXED
    | STORM
    | {"workload.arrivals": "constant", "workload.rate": 1},
    "hedged, replicas": policy("hedged", delay=0.5) | REPLICAS | BYTES | MIXED | STORM,
    "random, wide": policy("random") | {"code.n": 90, "code.k": 4},
    "least-loaded, wide": policy("least-loaded")
    | {"code.n": 80, "code.k": 66}
    | STORM
    | {"workload.requests": 300},
    "mds, wide": {"code.n": 70, "code.k": 30, "nodes.count": 75, "workload.requests": 500} | STORM,
    "msr, repairs": MSR | BYTES | MIXED | STORM,
    "msr, busy": MSR
    | BYTES
    | {"workload.read": "block", "degraded.when": "busy", "nodes.cost": "read"},
    "mbr, repairs": MBR | BYTES | MIXED | STORM | policy("least-loaded"),
    "replicas, few up": REPLICAS | BYTES | MIXED | STORM | {"nodes.failed": [4]},
    "corruption": BYTES
    | faults((10, 2, "corrupt"), (40, 6, "corrupt", ("share", 0.5)), (90, None, "scrub")),
    "no checksums": BYTES
    | {"nodes.checksums": False, "workload.load": 0.4}
    | faults((10, 2, "corrupt"), (60, None, "scrub")),
    "slow rebuild": SPREAD | {"rebuild": {"rate": 0.3, "parallel": 3}} | STORM,
    "unavailable": faults(
        *((30, node, "fail") for node in range(6)), (90, 0, "recover"), (200, 1, "replace")
    ),
    "timeouts": {"workload.load": 1.2, "workload.timeout": 6} | STORM,
    "timeouts, queues": policy("random") | {"workload.load": 1.1, "workload.timeout": 9},
    "full queue": {"workload.load": 1.5, "scheduler.queue_limit": 20},
    "replace under a backlog": {"workload.load": 2, "workload.requests": 900}
    | MSR
    | STORM
    | {"workload.read": "mixed"},
    "closed loop": {"workload": {"arrivals": "closed", "clients": 6, "think": 2, "requests": 1500}}
    | STORM,
    "closed loop, no service": policy("fork-join")
    | {"nodes.service.mean": 0}
    | {"workload": {"arrivals": "closed", "think": 1, "duration": 100}},
    "bursts": {"workload.arrivals": "bursty", "nodes.service.distribution": "pareto"},
    "steps": {"nodes.service.distribution": "lognormal"}
    | {
        "workload": {
            "arrivals": "stepped",
            "steps": [{"duration": 300, "rate": 0.5, "ramp_to": 2}, {"duration": 300, "rate": 1}],
        }
    },
    "unequal nodes": SIZES
    | {"workload.zipf": 1.1, "nodes.count": 14}
    | {
        "nodes.overrides": [
            {"nodes": [0, 1], "factor": 3},
            {"nodes": [5], "service": {"distribution": "shifted-exponential", "mean": 2}},
        ]
    },
    "measured service": {
        "nodes.service": {"distribution": "empirical", "path": "service.txt", "unit": "ms"},
        "nodes.count": 300,
        "objects.count": 500,
    },
    "trace": {"workload": {"trace": TRACE, "warmup": 10}, "nodes.count": 16} | policy("systematic"),
    "trace, bytes, faults": {"run.payload": True, "workload": {"trace": TRACE}} | STORM,
}


def write_inputs():
    rng, time, rows = random.Random(1), 0.0, ["time,key,size,op"]
    for _ in range(400):
        time, key = time + rng.expovariate(1.2), rng.randrange(40)
        rows.append(f"{time:.3f},k{key},{100 + 37 * key},{rng.choice(['GET'] * 5 + ['PUT'])}")
    Path("trace.csv").write_text("\n".join(rows) + "\n")
    Path("service.txt").write_text("".join(f"{rng.lognormvariate(6, 1):.1f}\n" for _ in range(50)))


def thinned(result):
    """Also applied to the results that are compared with these."""
    curves = {name: {"x": result[name]["x"][::8]} for name in ("tail", "occupancy")}
    kept = {"series": result["series"][::12], "nodes": result["nodes"][:24]}
    return result | curves | kept


if __name__ == "__main__":
    write_inputs()
    with Path("results.jsonl").open("w") as file:
        for seed, (name, keys) in enumerate(SCENARIOS.items()):
            result = emulator.run(emulator.load_config(BASE, keys | {"seed": seed})).to_dict()
            for field in "bounds", "kernel", "version", "verdict", "warnings", "overloaded":
                del result[field]
            line = json.dumps({"name": name, "result": thinned(result)}, separators=(",", ":"))
            print(line.replace(f"{Path.cwd()}/", ""), file=file)

"""Programs that were written against the Python API of release a1a6936.

`programs.json` is what each returned there, and `names.json` lists that release's public names.
Both were made by running this script in its own folder. A scenario that names no edition is one
whose answer no later edition may change.
"""

import asyncio
import inspect
import json
import tempfile
from pathlib import Path

import aiohttp

import codes
import emulator
import schedulers
from schedulers import Policy, analysis

QUICK = {
    "run": {"clock": "virtual", "payload": False},
    "code": {"n": 4, "k": 2},
    "nodes": {"service": {"mean": 1}},
    "workload": {"rate": 0.8, "requests": 600},
    "analysis": {"budget": 1},
}


class AskEveryone(Policy):
    """Asks every idle node, and calls the rest back with `cancel_job`, so it suits workers."""

    def __init__(self, nodes, rng, newest: bool = False):
        super().__init__(nodes, rng)
        self.newest, self.open = newest, []

    def on_request(self, request):
        if request not in self.open:
            self.open.append(request)
        for node in list(self.idle):
            if node in self.idle:
                self.on_idle(node)

    def on_idle(self, node):
        for request in sorted(self.open, key=lambda each: each.id, reverse=self.newest):
            if node in self.idle and request.need and self.may_serve(node, request):
                self.start(node, request)

    def on_end(self, request):
        self.open = [each for each in self.open if each.need]
        for node in request.nodes:
            self.cancel_job(node, request)


def a_policy_given_as_a_class():
    schedulers.check_policy(AskEveryone, trials=5, seed=3)
    keys = {"scheduler": {"policy": AskEveryone, "newest": True}, "nodes.workers": 2}
    keys |= {"workload.write_share": 0.25, "topology.host_bandwidth": "100kB/s"}
    result = emulator.run(emulator.load_config(QUICK, keys))
    return [result.latency_seconds.mean, result.writes.latency_seconds.p99, result.wasted.jobs]


def a_run_saved_and_repeated():
    config = emulator.load_config(QUICK, {"faults": [{"at": 100, "node": 1}], "run.repeats": 2})
    result = asyncio.run(emulator.run_async(config))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "result.json").write_text(result.to_json())
        saved = emulator.load_result(folder)
        again = emulator.run(Path(folder, "result.json"))
    latency = saved.latency_seconds
    return {
        "same": again.latency_seconds == latency,
        "figures": [latency.mean, latency.interval("mean"), latency.precision("mean")],
        "phases": [[phase.faults, phase.latency_seconds.p50] for phase in saved.phases],
        "seeds": [each.seed for each in saved.repeats],
        "breakdown": saved.breakdown.all.seconds,
    }


def a_config_read_and_changed():
    config = emulator.load_config({"edition": 2, "nodes.count": 40, "topology.nodes_per_host": 4})
    smaller = emulator.load_config(config, {"nodes.count": 12, "rebuild.per_node": 2})
    return [
        [
            each.node_count,
            each.objects.count,
            each.count_of("host"),
            list(each.nodes_in("host", 1)),
            each.balances_placement,
            each.tracks_recoveries,
            each.schedules_puts,
            each.to_dict()["workload"]["rate"],
            "count" in each.as_given()["objects"],
        ]
        for each in (config, smaller)
    ]


def bounds():
    found = emulator.bounds(QUICK, simulate=True)
    outside = emulator.bounds(emulator.load_config(QUICK, {"scheduler.policy": "systematic"}))
    return [found.mean_latency_seconds.to_dict(), found.capacity.rate, outside.capacity.to_dict()]


def sweep():
    grid = {"scheduler.policy": ["random", "fork-join"]}
    rows = emulator.sweep(QUICK, grid, repeats=2, jobs=1)
    wanted = "scheduler.policy", "p99_seconds", "p99_ratio", "mean_seconds"
    return [{name: row[name] for name in wanted} for row in rows]


def plan():
    rows = emulator.plan(rate=20, p99="100ms", max_nodes=3, failures=1, policies=["systematic"])
    wanted = "n", "k", "nodes", "storage_overhead", "losses_survived", "meets_target"
    return {name: rows[0][name] for name in wanted} | {"has": dict.fromkeys(rows[0], True)}


def serve():
    keys = {"code.n": 4, "code.k": 2, "nodes.count": 8, "topology.nodes_per_host": 2}
    keys |= {"placement.domain": "host", "writes.quorum": 3, "objects.count": 4}

    async def visit():
        seen = []
        async with (
            emulator.serve(keys, strict=True, p99=0.5) as cluster,
            aiohttp.ClientSession() as http,
        ):
            for host in None, 0, 1:
                if host is not None:
                    await cluster.fault(host=host)
                async with http.put(f"{cluster.url}/data/a", data=b"0123456789") as put:
                    seen.append([put.status, "X-Mdsq-Modelled-Seconds" in put.headers])
                async with http.get(f"{cluster.url}/data/a", headers={"Range": "bytes=2-4"}) as get:
                    seen.append([get.status, await get.text()])
            status = cluster.status()
        return [seen, status["requests"]["ok"], status["writes"], status["objects"]["count"]]

    return asyncio.run(visit())


def locally_repairable():
    code = codes.LocallyRepairable(8, 4, groups=2)
    codes.check_code(code)
    count, blocks = code.blocks_to_read(range(1, 8), 0)
    return [count, list(blocks), [bytes(block).hex() for block in code.encode(b"released")]]


PROGRAMS = (
    a_policy_given_as_a_class,
    a_run_saved_and_repeated,
    a_config_read_and_changed,
    bounds,
    sweep,
    plan,
    serve,
    locally_repairable,
)


def names():
    import typer

    from emulator.cli import app
    from emulator.config.messages import all_keys

    modules = codes, schedulers, analysis, emulator
    functions = {name: getattr(emulator, name) for name in emulator.__all__}
    return {
        "python": {module.__name__: sorted(module.__all__) for module in modules},
        "arguments": {
            name: list(inspect.signature(function).parameters)
            for name, function in functions.items()
            if inspect.isfunction(function)
        },
        "flags": {
            name: sorted(flag for parameter in command.params for flag in parameter.opts)
            for name, command in typer.main.get_command(app).commands.items()
        },
        "keys": list(all_keys(emulator.Config)),
    }


if __name__ == "__main__":
    returned = {program.__name__: program() for program in PROGRAMS}
    Path("programs.json").write_text(json.dumps(returned, indent=1) + "\n")
    Path("names.json").write_text(json.dumps(names(), indent=1) + "\n")

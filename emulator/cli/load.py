"""`mdsq load`."""

import random
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli.judging import Judging
from emulator.cli.options import Check, Json, Thresholds, parsed
from emulator.cli.output import Exit, complain, tell
from emulator.errors import InputError
from emulator.limits import MAX_OBJECT_BYTES, MAX_OBJECTS, MAX_REQUESTS

if TYPE_CHECKING:
    from emulator.client import generator, target
    from emulator.config.schema import Workload
    from emulator.traces.reader import TraceReader

_DEFAULT_RATE, _DEFAULT_SECONDS, _DEFAULT_SIZE = 100, 10, 64 * 2**10
_SETTABLE = ("zipf", "warmup", "burst_factor", "burst_requests", "trace")


def load(
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            help="A server, with an optional /bucket/prefix. The bucket is `data` by default.",
        ),
    ],
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="Requests a second. Default: 100.")
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="D", help="How long to measure. Default: 10s, or the whole trace."),
    ] = None,
    ramp_to: Annotated[
        str | None, typer.Option(metavar="R", help="Change the rate steadily to this.")
    ] = None,
    arrivals: Annotated[
        str, typer.Option(metavar="KIND", help="poisson, constant or bursty.")
    ] = "poisson",
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay this trace's reads.")
    ] = None,
    upload: Annotated[
        bool,
        typer.Option("--upload", help="First PUT the trace's objects, so that sizes come from it."),
    ] = False,
    timeout: Annotated[
        str, typer.Option(metavar="D", help="Give up on a request after this long.")
    ] = "30s",
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="For the arrivals and the choice of keys.")
    ] = 1,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A [workload] key, such as workload.zipf=1 or workload.trace.speed=10.",
        ),
    ] = None,
    check: Check = False,
    threshold: Thresholds = None,
    json: Json = False,
) -> None:
    """Put an open-loop load on a running cluster.

    Example: mdsq load http://127.0.0.1:9000 --rate 200 --duration 30s --threshold 'p99<50ms'
    """
    import asyncio

    judging = Judging(threshold or [], check, json)
    workload = _workload(rate, duration, ramp_to, arrivals, trace, timeout, assignments or [])
    if upload and not workload.trace:
        raise InputError("--upload stores a trace's objects; add --trace FILE")
    result = asyncio.run(_load(url, workload, seed, upload))
    judging.apply(result)
    status = judging.show(f"load on {result.url}", result)
    nothing_served = result.requests.failed and not result.requests.completed
    raise typer.Exit(Exit.FAILED if status is Exit.DONE and nothing_served else status)


def _workload(
    rate: str | None,
    duration: str | None,
    ramp_to: str | None,
    arrivals: str,
    trace: Path | None,
    timeout: str,
    assignments: list[str],
) -> "Workload":
    from emulator.config.fields import Number, PositiveDuration, Rate
    from emulator.config.loading import load_config, parse_overrides

    overrides = parse_overrides(assignments)
    for key in overrides:
        if key.split(".")[:2] not in [["workload", name] for name in _SETTABLE]:
            raise InputError(
                f"--set {key}: load takes only workload.{', workload.'.join(_SETTABLE)}"
            )
    if arrivals.lower() not in ("poisson", "constant", "bursty"):
        raise InputError(f"--arrivals: give poisson, constant or bursty, not {arrivals!r}")
    table: dict[str, Any] = {
        "arrivals": arrivals,
        "timeout": parsed("--timeout", PositiveDuration, timeout),
    }
    if trace or any(key.startswith("workload.trace") for key in overrides):
        if rate or ramp_to:
            raise InputError(
                "a trace sets its own rate; scale it with --set workload.trace.speed=X"
            )
        table["trace"] = {"path": str(trace)} if trace else {}
        if duration:
            table["duration"] = parsed("--duration", PositiveDuration, duration)
        return load_config({"workload": table}, overrides).workload
    first = parsed("--rate", Number if ramp_to else Rate, _DEFAULT_RATE if rate is None else rate)
    last = parsed("--ramp-to", Number, ramp_to) if ramp_to else first
    table["duration"] = seconds = parsed(
        "--duration", PositiveDuration, _DEFAULT_SECONDS if duration is None else duration
    )
    if max(first, last) * seconds > MAX_REQUESTS:
        raise InputError(f"--rate times --duration may be at most {MAX_REQUESTS:,} requests")
    if ramp_to:
        if arrivals.lower() == "bursty" or not (first or last):
            raise InputError("--ramp-to: it needs poisson or constant arrivals, and a rate above 0")
        table["steps"] = [{"duration": seconds, "rate": first, "ramp_to": last}]
        table["arrivals"] = arrivals.lower().replace("poisson", "stepped")
    else:
        table["rate"] = first
    return load_config({"workload": table}, overrides).workload


async def _load(url: str, workload: "Workload", seed: int, upload: bool) -> "generator.LoadResult":
    from emulator.cli.signals import watched
    from emulator.client import generator, target
    from emulator.traces.reader import TraceReader

    reader = TraceReader(workload.trace, _DEFAULT_SIZE) if workload.trace else None
    async with target.connect(url) as server:
        if reader:
            schedule = await _replay(server, workload, reader, seed, upload)
        else:
            schedule = generator.synthetic(workload, seed, await server.keys())
        summary = reader.summary if reader else None
        before = await server.status()
        sender = generator.Generator(server, schedule, workload.timeout or 0)
        await watched(sender, "loading")
        result = sender.conclude(
            *target.theory(before, await server.status(), workload), workload.rate
        )
    result.trace = summary
    return result


async def _replay(
    server: "target.Target", workload: "Workload", reader: "TraceReader", seed: int, upload: bool
) -> "generator.Schedule":
    from emulator.client import generator

    objects: dict[tuple[str, int], None] = {}
    seconds = 0.0
    for seconds, name, size in reader.reads():  # noqa: B007
        if upload:
            objects[name, size] = None
            if size > MAX_OBJECT_BYTES or len(objects) > MAX_OBJECTS:
                raise InputError(
                    "--upload: the trace's objects are too large or too many; leave it out"
                )
    for warning in reader.summary.warnings():
        complain("warning", warning)
    if upload:
        tell(f"uploading {len(objects):,} objects")
    else:
        complain(
            "warning",
            "the trace's reads go to the bucket's objects, at their sizes; "
            "--upload stores the trace's own",
        )
    rng = random.Random(seed)
    for name, size in objects:
        await server.put(
            generator.uploaded_name(name, size), rng.randbytes(min(size, 2**20)).ljust(size, b"\0")
        )
    return generator.replayed(workload, reader, seconds, await server.keys())

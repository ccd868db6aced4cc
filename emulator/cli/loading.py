"""`mdsq load`."""

import asyncio
import random
from pathlib import Path
from typing import Any

from emulator.cli.options import parsed
from emulator.cli.output import Exit, complain, tell
from emulator.cli.running import Judging, watched
from emulator.client import generator, target
from emulator.config.fields import Number, PositiveDuration, Rate
from emulator.config.loading import load_config, parse_overrides
from emulator.config.schema import Workload
from emulator.errors import InputError
from emulator.limits import MAX_OBJECT_BYTES, MAX_OBJECTS, MAX_REQUESTS
from emulator.traces.reader import TraceReader

_DEFAULT_RATE, _DEFAULT_SECONDS, _DEFAULT_SIZE = 100, 10, 64 * 2**10
_SETTABLE = ("zipf", "warmup", "burst_factor", "burst_requests", "trace")


def workload_from(
    rate: str | None,
    duration: str | None,
    ramp_to: str | None,
    arrivals: str,
    trace: Path | None,
    timeout: str,
    assignments: list[str],
) -> Workload:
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


def load_command(url: str, workload: Workload, seed: int, upload: bool, judging: Judging) -> Exit:
    if upload and not workload.trace:
        raise InputError("--upload stores a trace's objects; add --trace FILE")
    result = asyncio.run(_load(url, workload, seed, upload))
    judging.apply(result)
    status = judging.show(f"load on {result.url}", result)
    return (
        Exit.FAILED
        if status is Exit.DONE and result.requests.failed and not result.requests.completed
        else status
    )


async def _load(url: str, workload: Workload, seed: int, upload: bool) -> generator.LoadResult:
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
    server: target.Target, workload: Workload, reader: TraceReader, seed: int, upload: bool
) -> generator.Schedule:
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

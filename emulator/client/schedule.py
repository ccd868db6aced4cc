"""What a load sends, and when."""

import itertools
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from xxhash import xxh3_64_intdigest as digest

from emulator.client.bucket import OWN_PREFIX
from emulator.client.target import Key
from emulator.cluster.streams import Use, draws, stream
from emulator.config.fields import is_http_url
from emulator.config.schema import Workload
from emulator.errors import InputError, quote
from emulator.files import read_lines
from emulator.limits import MAX_OBJECTS
from emulator.traces.reader import TraceReader
from emulator.workload.arrivals import arrival_times
from emulator.workload.objects import popular_choices, zipf_weights
from emulator.workload.source import WARMUP_SHARE

#: Writes go to new names until they have stored this much, and then reuse those names in turn.
_WRITTEN_BYTES, _FEWEST_NAMES, _MOST_NAMES = 2**28, 256, 4096


@dataclass(frozen=True)
class Schedule:
    #: Each entry is a time, a key, and whether the request is a write.
    sends: Iterator[tuple[float, Key, bool]]
    warmup_seconds: float
    seconds: float


def synthetic(workload: Workload, seed: int, keys: list[Key]) -> Schedule:
    seconds = workload.duration or 0.0
    warmup = WARMUP_SHARE * seconds if workload.warmup is None else workload.warmup
    times = itertools.takewhile(
        lambda time: time < seconds, arrival_times(workload, workload.rate or 0, seed, -warmup)
    )
    chosen = map(keys.__getitem__, popular_choices(zipf_weights(len(keys), workload.zipf), seed))
    return Schedule(zip(times, chosen, itertools.repeat(False), strict=False), warmup, seconds)


def with_writes(schedule: Schedule, share: float, size: int, base: str, seed: int) -> Schedule:
    """Turn a fraction of the requests into writes. They go to names under `base` that no other load
    uses, and never to the objects that are read."""
    folder = f"{base}{OWN_PREFIX}{secrets.token_hex(8)}/"
    count = min(max(_WRITTEN_BYTES // max(size, 1), _FEWEST_NAMES), _MOST_NAMES)
    names = itertools.cycle([Key(f"{folder}{i}", size=size) for i in range(count)])
    uniform = draws(stream(seed, Use.WRITES).random)
    sends = (
        (time, next(names), True) if u < share else (time, key, False)
        for (time, key, _), u in zip(schedule.sends, uniform, strict=False)
    )
    return replace(schedule, sends=sends)


def replayed(workload: Workload, reader: TraceReader, seconds: float, keys: list[Key]) -> Schedule:
    """A trace's object is read if it was uploaded; otherwise its name picks one of the bucket's."""
    by_name, warmup = {key.name: key for key in keys}, workload.warmup or 0.0
    seconds = min(seconds - warmup, workload.duration or seconds)

    def sends() -> Iterator[tuple[float, Key, bool]]:
        for time, name, size in reader.reads():
            if time - warmup > seconds:
                return
            key = by_name.get(uploaded_name(name, size)) or by_name.get(name)
            yield time - warmup, key or keys[digest(name.encode()) % len(keys)], False

    return Schedule(sends(), warmup, seconds)


def uploaded_name(name: str, size: int) -> str:
    return f"trace/{digest(name.encode()):016x}-{size}"


def read_urls(path: Path) -> list[Key]:
    keys = []
    for number, line in enumerate(read_lines(path), 1):
        if (url := line.strip().strip('"')) and not url.startswith("#"):
            if not (is_http_url(url) and url.isprintable()):
                raise InputError(
                    f"{path}, line {number}: {quote(url)} is not a URL; give one http or https "
                    "URL a line"
                )
            keys.append(Key(url))
        if len(keys) > MAX_OBJECTS:
            raise InputError(f"{path}: over {MAX_OBJECTS:,} URLs; give a sample of them")
    if not keys:
        raise InputError(f"{path}: it is empty; give one URL a line")
    return keys

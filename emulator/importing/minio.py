"""A MinIO deployment, from `mc admin info --json`."""

import itertools
import statistics
from collections import Counter
from typing import Annotated

from pydantic import Field

from emulator.errors import InputError, quote
from emulator.importing.documents import Document, Shape
from emulator.importing.survey import Drive, Survey, counted, in_natural_order, shown
from emulator.limits import MAX_NODES

#: A set is listed up to this many times, so that its share of the objects follows its size.
_MOST_REPEATS, _CLOSE_ENOUGH = 32, 0.02

#: A drive's pool, its set, and its place in the set.
Slot = tuple[int, int, int]


class Disk(Shape):
    endpoint: str = ""
    path: str = ""
    state: str = ""
    totalspace: Annotated[int, Field(ge=0, le=2**50)] = 0
    pool_index: int = -1
    set_index: int = -1
    disk_index: int = -1


class Server(Shape):
    endpoint: str
    state: str = "online"
    drives: list[Disk] | None = None


class Backend(Shape):
    parity: Annotated[int, Field(ge=0, alias="standardSCParity")]
    sets: list[Annotated[int, Field(ge=1)]] = Field(alias="totalSets", min_length=1)
    widths: list[Annotated[int, Field(ge=1, le=255)]] = Field(alias="totalDrivesPerSet")


class Info(Shape):
    backend: Backend
    servers: list[Server]


class Output(Shape):
    info: Info


def survey(document: Document, wanted: str | None) -> Survey:
    if document.content["status"] != "success":
        raise document.damaged(f"mc reported an error, {quote(document.content.get('error'))}")
    info = document.read(Output).info
    backend = info.backend
    if len(backend.sets) != len(backend.widths) or backend.parity >= min(backend.widths):
        raise document.damaged("its sets, their sizes and its parity do not agree")
    if sum(map(int.__mul__, backend.sets, backend.widths)) > MAX_NODES:
        raise InputError(f"{document.path}: it has more than {MAX_NODES:,} drives, mdsq's most")
    pools = _chosen(backend, wanted)
    n = backend.widths[pools[0]]
    title = "MinIO" if len(pools) == len(backend.sets) else f"MinIO's pool {pools[0]}"
    found = Survey("minio", title, n, n - backend.parity, [], [])
    found.taken.append(f"The code {found.k}+{backend.parity}, of the standard storage class.")
    found.taken += [f"Pool {_described(backend, pool)}." for pool in pools]

    drives = _with_sizes(_drives(document, info, found), found)
    order = sorted(
        (slot for slot in drives if slot[0] in pools),
        key=lambda slot: (in_natural_order(drives[slot].host), slot),
    )
    found.drives = [drives[slot] for slot in order]
    node_of = {slot: node for node, slot in enumerate(order)}
    sets = [(pool, each) for pool in pools for each in range(backend.sets[pool])]
    # MinIO picks a pool by its space, and then any of that pool's sets with the same chance.
    sizes = {p: statistics.mean(d.capacity for s, d in drives.items() if s[0] == p) for p in pools}
    repeats = dict(zip(pools, _in_proportion(list(sizes.values())), strict=True))
    # An object's name picks the drive of its first block, and the others follow round the set.
    found.groups = [
        [node_of[pool, each, (first + block) % n] for block in range(n)]
        for pool, each in sets
        for first in list(range(n)) * repeats[pool]
    ]
    if len(pools) > 1:
        found.assumed.append(
            "Each pool has objects in proportion to its size. To model one alone, pass --pool and "
            "its number."
        )
    found.assumed.append("All servers are in one rack.")
    return found


def _described(backend: Backend, pool: int) -> str:
    sets, width = backend.sets[pool], backend.widths[pool]
    return f"{pool}: {counted(sets, 'erasure set')} of {counted(width, 'drive')}"


def _chosen(backend: Backend, wanted: str | None) -> list[int]:
    """The pools share the objects of every bucket, so they are taken together if they can be."""
    pools = range(len(backend.sets))
    if wanted is None and len(set(backend.widths)) == 1:
        return list(pools)
    if wanted is not None and wanted in map(str, pools):
        return [int(wanted)]
    problem = "the pools' sets differ in size, and a config has one code"
    raise InputError(
        f"--pool: {f'there is no pool {quote(wanted)}' if wanted else problem}; "
        "give the number of one of these",
        (f"  {_described(backend, pool)}" for pool in pools),
    )


def _drives(document: Document, info: Info, found: Survey) -> dict[Slot, Drive]:
    slots = {
        (pool, each, place)
        for pool, width in enumerate(info.backend.widths)
        for each, place in itertools.product(range(info.backend.sets[pool]), range(width))
    }
    drives: dict[Slot, Drive] = {}
    #: The server of each drive that does not say where it belongs.
    homeless = []
    for server in info.servers:
        for disk in server.drives or ():
            slot = disk.pool_index, disk.set_index, disk.disk_index
            is_up = disk.state == "ok" and server.state == "online"
            if slot in slots and slot not in drives:
                name = disk.path or disk.endpoint
                drives[slot] = Drive(name, server.endpoint, "", disk.totalspace, is_up)
            elif is_up:
                raise document.damaged(f"drive {shown(disk.endpoint)} has no place in a set")
            else:
                homeless.append(server.endpoint)
    silent = [each.endpoint for each in info.servers if each.state != "online" and not each.drives]
    empty = sorted(slots - drives.keys())
    if len(homeless) > len(empty) or (len(homeless) < len(empty) and not silent):
        listed = len(drives) + len(homeless)
        raise document.damaged(f"it lists {listed:,} drives, and its sets have {len(slots):,}")
    homeless += itertools.islice(itertools.cycle(silent), len(empty) - len(homeless))
    # MinIO deals each set out over the servers in turn.
    turns = itertools.zip_longest(*([host] * count for host, count in Counter(homeless).items()))
    hosts = [host for turn in turns for host in turn if host is not None]
    for slot, host in zip(empty, hosts, strict=True):
        drives[slot] = Drive("offline", host, "", 0, False)
    if empty:
        found.assumed.append(
            f"The sets' empty places belong to the {counted(len(empty), 'offline drive')} that "
            "the file gives no place."
        )
    return drives


def _with_sizes(drives: dict[Slot, Drive], found: Survey) -> dict[Slot, Drive]:
    """A drive that is offline reports no size."""
    known: dict[int, list[float]] = {}
    for (pool, _, _), drive in drives.items():
        known.setdefault(pool, []).extend([drive.capacity] * bool(drive.capacity))
    overall = [size for sizes in known.values() for size in sizes] or [2**40]
    usual = {pool: statistics.median_low(sizes or overall) for pool, sizes in known.items()}
    if not all(drive.capacity for drive in drives.values()):
        found.assumed.append("A drive that reports no size is as large as others in its pool.")
    return {s: d._replace(capacity=d.capacity or usual[s[0]]) for s, d in drives.items()}


def _in_proportion(sizes: list[float]) -> list[int]:
    """Small whole numbers in about these proportions."""
    for most in range(1, _MOST_REPEATS + 1):
        exact = [most * size / max(sizes) for size in sizes]
        if all(abs(round(each) - each) <= _CLOSE_ENOUGH * each for each in exact):
            break
    return [max(round(each), 1) for each in exact]

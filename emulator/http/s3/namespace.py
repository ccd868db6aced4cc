"""Buckets and keys, and the memory that their objects take."""

import asyncio
import re
import time
from bisect import bisect_left, insort
from collections.abc import Callable
from dataclasses import dataclass, field
from email.utils import formatdate

from emulator.cluster.capacity import Footprint
from emulator.cluster.cluster import Cluster
from emulator.engine.plans import StoredObject
from emulator.http.bodies import response_head
from emulator.http.s3.responses import S3Error
from emulator.limits import MAX_BUCKETS, MAX_OBJECTS
from emulator.units import format_bytes


class Quota:
    def __init__(self, limit: int) -> None:
        self.limit, self.used = limit, 0

    def require(self, size: int) -> None:
        if self.used + size > self.limit:
            message = (
                f"the cluster's {format_bytes(self.limit)} is full; "
                "delete objects or raise objects.memory_limit"
            )
            raise S3Error(507, "InsufficientStorage", message)

    def take(self, size: int) -> None:
        self.require(size)
        self.used += size

    def give_back(self, size: int) -> None:
        self.used -= size


@dataclass(slots=True)
class Entry:
    stored: StoredObject
    #: What a GET sends back: the ETag, the dates and the client's metadata.
    headers: dict[str, str]
    #: The same, rendered for a plain GET.
    head: bytes
    checksums: dict[str, str]
    modified: int
    charge: int
    #: Its key, and each read in progress. The blocks go when the last lets go.
    holders: int = 1


@dataclass
class Bucket:
    created: int = field(default_factory=lambda: int(time.time()))
    entries: dict[str, Entry] = field(default_factory=dict)
    sorted_keys: list[str] = field(default_factory=list)


class Namespace:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster, self._footprint = cluster, Footprint(cluster.config)
        self.quota = Quota(cluster.config.objects.memory_limit)
        self.buckets: dict[str, Bucket] = {}

    def create_bucket(self, name: str) -> None:
        if name == "metrics" or not re.fullmatch(r"[a-z0-9](?:[a-z0-9.-]{0,61}[a-z0-9])?", name):
            message = (
                "use up to 63 lower-case letters, digits, dots and hyphens; `metrics` is reserved"
            )
            raise S3Error(400, "InvalidBucketName", message)
        if name not in self.buckets and len(self.buckets) >= MAX_BUCKETS:
            raise S3Error(400, "TooManyBuckets", f"the most is {MAX_BUCKETS:,}")
        self.buckets.setdefault(name, Bucket())

    def bucket(self, name: str) -> Bucket:
        try:
            return self.buckets[name]
        except KeyError:
            raise S3Error(404, "NoSuchBucket", "the bucket does not exist") from None

    async def put(
        self,
        bucket: str,
        key: str,
        data: bytes,
        headers: dict[str, str],
        checksums: dict[str, str],
        check: Callable[[], None],
    ) -> None:
        """`check` may refuse, at the last moment before the key takes its new object."""
        if len(self._cluster.catalog.objects) >= MAX_OBJECTS:
            raise S3Error(507, "InsufficientStorage", f"the most is {MAX_OBJECTS:,} objects")
        charge = self._footprint.of(len(data)) + sum(map(len, [key, *headers, *headers.values()]))
        self.quota.take(charge)

        async def store() -> None:
            stored = await self._cluster.store(key, data)
            try:
                if stored.good.bit_count() < self._cluster.code.fewest_blocks():
                    raise S3Error(503, "ServiceUnavailable", "too few nodes are up and have room")
                check()
                self.link(bucket, key, stored, headers, checksums, charge)
            except S3Error:
                self._cluster.delete(stored)
                self.quota.give_back(charge)
                raise

        # Once blocks are on their way, a client that leaves must not leave them unaccounted for.
        await asyncio.shield(store())

    def link(
        self,
        bucket: str,
        key: str,
        stored: StoredObject,
        headers: dict[str, str],
        checksums: dict[str, str],
        charge: int,
    ) -> None:
        found, now = self.bucket(bucket), int(time.time())
        headers = {
            "Content-Type": "binary/octet-stream",
            **headers,
            "Last-Modified": formatdate(now, usegmt=True),
            "Accept-Ranges": "bytes",
        }
        if not headers["Content-Type"].endswith("/octet-stream"):
            # A stored page shares its origin with the control routes, so it must not run as one.
            headers["Content-Security-Policy"] = "sandbox"
        if old := found.entries.get(key):
            self.release(old)
        else:
            insort(found.sorted_keys, key)
        found.entries[key] = Entry(
            stored, headers, response_head(200, headers), checksums, now, charge
        )

    def delete(self, bucket: str, key: str) -> None:
        found = self.bucket(bucket)
        if entry := found.entries.pop(key, None):
            del found.sorted_keys[bisect_left(found.sorted_keys, key)]
            self.release(entry)

    def release(self, entry: Entry) -> None:
        entry.holders -= 1
        if not entry.holders:
            self._cluster.delete(entry.stored)
            self.quota.give_back(entry.charge)

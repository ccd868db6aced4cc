"""Multipart uploads. Parts wait in the front end's memory, and are coded as one object."""

import hashlib
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from xml.etree import ElementTree

from emulator.http.bodies import joined
from emulator.http.s3.namespace import Quota
from emulator.http.s3.responses import S3Error, whole_number
from emulator.http.s3.uploads import Body, too_large
from emulator.limits import MAX_PARTS, MAX_UPLOADS

_ABANDONED_SECONDS = 3600
_BOOKKEEPING_BYTES = 512


@dataclass
class Upload:
    bucket: str
    key: str
    headers: dict[str, str]
    parts: dict[int, Body] = field(default_factory=dict)
    size: int = 0
    last_seen: float = field(default_factory=time.monotonic)

    @property
    def charge(self) -> int:
        return self.size + _BOOKKEEPING_BYTES * len(self.parts)


class Uploads:
    def __init__(self, quota: Quota, most_bytes: int) -> None:
        self._quota, self._most_bytes = quota, most_bytes
        self._uploads: dict[str, Upload] = {}

    def drop_abandoned(self, of_bucket: str | None = None) -> None:
        oldest = time.monotonic() - _ABANDONED_SECONDS
        for id, upload in list(self._uploads.items()):
            if upload.last_seen < oldest or upload.bucket == of_bucket:
                self.drop(id)

    @contextmanager
    def completing(self, id: str) -> Iterator[None]:
        """The object takes the place of its parts in the quota. If it fails, they are kept."""
        upload = self._uploads.get(id)
        self.drop(id)
        try:
            yield
        except S3Error:
            if upload:
                self._uploads[id] = upload
                self._quota.used += upload.charge
            raise

    def begin(self, upload: Upload) -> str:
        if len(self._uploads) >= MAX_UPLOADS:
            raise S3Error(
                503, "SlowDown", f"{MAX_UPLOADS:,} uploads are open; complete or abort some"
            )
        self._uploads[id := secrets.token_hex(16)] = upload
        return id

    def find(self, id: str, bucket: str, key: str) -> Upload:
        upload = self._uploads.get(id)
        if upload is None or (upload.bucket, upload.key) != (bucket, key):
            raise S3Error(404, "NoSuchUpload", "the upload does not exist")
        return upload

    def add(self, upload: Upload, number: int, body: Body) -> None:
        if not 1 <= number <= MAX_PARTS:
            raise S3Error(400, "InvalidArgument", f"partNumber must be 1 to {MAX_PARTS:,}")
        old = upload.parts.get(number)
        growth = len(body.data) - (len(old.data) if old else 0)
        if upload.size + growth > self._most_bytes:
            raise too_large(self._most_bytes)
        self._quota.take(growth + (0 if old else _BOOKKEEPING_BYTES))
        upload.parts[number], upload.last_seen = body, time.monotonic()
        upload.size += growth

    def drop(self, id: str) -> None:
        if upload := self._uploads.pop(id, None):
            self._quota.give_back(upload.charge)


async def assemble(upload: Upload, manifest: bytes) -> tuple[bytes, str]:
    """The object and its ETag, from the parts that CompleteMultipartUpload lists."""
    try:
        text = manifest.decode()
        listed = [] if "<!DOCTYPE" in text else ElementTree.fromstring(text).findall("{*}Part")
    except (ElementTree.ParseError, ValueError):
        listed = []
    if not listed:
        raise S3Error(400, "MalformedXML", "the body must list at least one Part")
    numbers = [
        whole_number(part.findtext("{*}PartNumber", "").strip(), "PartNumber") for part in listed
    ]
    if numbers != sorted(set(numbers)):
        raise S3Error(400, "InvalidPartOrder", "list the parts in ascending order")
    for number, part in zip(numbers, listed, strict=True):
        if number not in upload.parts or upload.parts[number].md5.hex() != part.findtext(
            "{*}ETag", ""
        ).strip('" '):
            raise S3Error(400, "InvalidPart", f"part {number} is missing, or has another ETag")
    bodies = [upload.parts[number] for number in numbers]
    digest = hashlib.md5(b"".join(body.md5 for body in bodies), usedforsecurity=False).hexdigest()
    data = await joined([body.data for body in bodies])
    return data, f'"{digest}-{len(bodies)}"'

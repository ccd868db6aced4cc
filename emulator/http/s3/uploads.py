"""Receiving a body within the memory limits, and checking it against what the client claims."""

import asyncio
import base64
import hashlib
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import anycrc
from aiohttp import web
from aiohttp.http import HttpProcessingError

from emulator.http.bodies import body_chunks
from emulator.http.s3.chunked import ChunkedDecoder
from emulator.http.s3.namespace import Quota
from emulator.http.s3.responses import S3Error, not_implemented, whole_number
from emulator.units import format_bytes

_INLINE_BYTES = 2**16
_CHECKSUM = "x-amz-checksum-"
_NOT_VALUES = ("type", "mode", "algorithm")


def _crc(model: str, width: int) -> Callable[[bytes], bytes]:
    crc = anycrc.Model(model)

    def checksum(data: bytes) -> bytes:
        # In steps, so that the event loop's thread can have the GIL in between.
        value, view = crc.calc(b""), memoryview(data)
        for start in range(0, len(data), 2**20):
            value = crc.calc(view[start : start + 2**20], value)
        return int(value).to_bytes(width)

    return checksum


_ALGORITHMS: dict[str, Callable[[bytes], bytes]] = {
    "crc32": lambda data: zlib.crc32(data).to_bytes(4),
    "crc32c": _crc("CRC32C", 4),
    "crc64nvme": _crc("CRC64-NVME", 8),
    "sha1": lambda data: hashlib.sha1(data, usedforsecurity=False).digest(),
    "sha256": lambda data: hashlib.sha256(data).digest(),
    "sha512": lambda data: hashlib.sha512(data).digest(),
}


@dataclass(frozen=True)
class Body:
    data: bytes
    md5: bytes
    #: The checksum headers that the client sent, now verified.
    checksums: dict[str, str]

    @property
    def etag(self) -> str:
        return f'"{self.md5.hex()}"'


def too_large(most_bytes: int) -> S3Error:
    return S3Error(
        400,
        "EntityTooLarge",
        f"an object may be at most {format_bytes(most_bytes)} (objects.max_size)",
    )


async def receive(request: web.BaseRequest, quota: Quota, most_bytes: int) -> Body:
    """The quota is charged as bytes come, so a request that only promises them holds none."""
    headers = {name.lower(): value for name, value in request.headers.items()}
    streaming = headers.get("x-amz-content-sha256", "").startswith("STREAMING-")
    decoder = (
        ChunkedDecoder()
        if streaming or "aws-chunked" in headers.get("content-encoding", "")
        else None
    )
    declared = request.content_length
    if decoder:
        length = headers.get("x-amz-decoded-content-length")
        declared = None if length is None else whole_number(length, "x-amz-decoded-content-length")
    if (declared or 0) > most_bytes:
        raise too_large(most_bytes)
    quota.require(declared or 0)
    chunks, size = [b""], 0
    try:
        async for chunk in body_chunks(request):
            data = decoder.feed(chunk) if decoder else chunk
            if size + len(data) > most_bytes:
                raise too_large(most_bytes)
            quota.take(len(data))
            size += len(data)
            _append(chunks, data)
        if decoder:
            decoder.finish()
            headers |= decoder.trailers
        if declared not in (None, size):
            raise S3Error(
                400, "IncompleteBody", f"the body has {size} bytes, not the {declared} declared"
            )
        if size <= _INLINE_BYTES:
            return _verified(chunks, headers)
        return await asyncio.to_thread(_verified, chunks, headers)
    except TimeoutError:
        raise S3Error(400, "RequestTimeout", "the body stopped coming") from None
    except (HttpProcessingError, web.RequestPayloadError):
        raise S3Error(400, "IncompleteBody", "the body is malformed or cut short") from None
    finally:
        quota.give_back(size)


def _append(chunks: list[bytes], data: bytes) -> None:
    """Small pieces are joined, since each costs far more memory than the quota counts."""
    if len(chunks[-1]) + len(data) < 4096:
        chunks[-1] += data
    else:
        chunks.append(data)


def _verified(chunks: list[bytes], headers: Mapping[str, str]) -> Body:
    data = b"".join(chunks)
    md5 = hashlib.md5(data, usedforsecurity=False).digest()
    if headers.get("content-md5", _base64(md5)) != _base64(md5):
        raise S3Error(400, "BadDigest", "the body does not match Content-MD5")
    claimed = headers.get("x-amz-content-sha256", "").lower()
    if re.fullmatch(r"[0-9a-f]{64}", claimed) and hashlib.sha256(data).hexdigest() != claimed:
        raise S3Error(
            400, "XAmzContentSHA256Mismatch", "the body does not match x-amz-content-sha256"
        )
    checksums = {}
    for name, value in headers.items():
        algorithm = name.removeprefix(_CHECKSUM)
        if algorithm == name or algorithm in _NOT_VALUES:
            continue
        if algorithm not in _ALGORITHMS:
            raise not_implemented(f"the {algorithm} checksum")
        if _base64(_ALGORITHMS[algorithm](data)) != value:
            raise S3Error(400, "BadDigest", f"the body does not match {name}")
        checksums[name] = value
    return Body(data, md5, checksums)


def _base64(digest: bytes) -> str:
    return base64.b64encode(digest).decode()

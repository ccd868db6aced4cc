"""The digests that a client may state for a body, and those that S3 keeps with an object."""

import asyncio
import base64
import hashlib
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import anycrc

from emulator.http.s3.responses import Element, S3Error, not_implemented

FULL_OBJECT, COMPOSITE = "FULL_OBJECT", "COMPOSITE"

_PREFIX = "x-amz-checksum-"
_NOT_VALUES = ("type", "mode", "algorithm")
#: Up to this size a body is digested on the event loop.
_INLINE_BYTES = 2**16


def _crc(model: str, width: int) -> Callable[[bytes], bytes]:
    crc = anycrc.Model(model)

    def checksum(data: bytes) -> bytes:
        # The CRC is computed in steps, so that the event loop's thread can have the GIL in between.
        value, view = crc.calc(b""), memoryview(data)
        for start in range(0, len(data), 2**20):
            value = crc.calc(view[start : start + 2**20], value)
        return int(value).to_bytes(width)

    return checksum


ALGORITHMS: dict[str, Callable[[bytes], bytes]] = {
    "crc32": lambda data: zlib.crc32(data).to_bytes(4),
    "crc32c": _crc("CRC32C", 4),
    "crc64nvme": _crc("CRC64-NVME", 8),
    "sha1": lambda data: hashlib.sha1(data, usedforsecurity=False).digest(),
    "sha256": lambda data: hashlib.sha256(data).digest(),
    "sha512": lambda data: hashlib.sha512(data).digest(),
}


class Checksum(NamedTuple):
    algorithm: str
    #: The value is in base64. The checksum of several parts' digests ends in a hyphen and their
    #: number.
    value: str

    @classmethod
    def of(cls, algorithm: str, data: bytes) -> "Checksum":
        return cls(algorithm, base64.b64encode(ALGORITHMS[algorithm](data)).decode())

    @classmethod
    def of_parts(cls, algorithm: str, parts: "list[Checksum]") -> "Checksum":
        digests = b"".join(base64.b64decode(part.value) for part in parts)
        return cls(algorithm, f"{cls.of(algorithm, digests).value}-{len(parts)}")

    @property
    def kind(self) -> str:
        return COMPOSITE if "-" in self.value else FULL_OBJECT

    def header(self) -> dict[str, str]:
        return {_PREFIX + self.algorithm: self.value}

    def headers(self) -> dict[str, str]:
        return self.header() | {_PREFIX + "type": self.kind}

    def element(self) -> Element:
        return f"Checksum{self.algorithm.upper()}", self.value

    def elements(self) -> list[Element]:
        return [self.element(), ("ChecksumType", self.kind)]

    def kind_elements(self) -> list[Element]:
        return [("ChecksumAlgorithm", self.algorithm.upper()), ("ChecksumType", self.kind)]


@dataclass(frozen=True)
class Body:
    data: bytes
    md5: bytes
    #: The checksums by their algorithm. The one that was asked for comes first.
    checksums: dict[str, Checksum]

    @property
    def etag(self) -> str:
        return f'"{self.md5.hex()}"'

    @property
    def checksum(self) -> Checksum | None:
        return next(iter(self.checksums.values()), None)


def _known(algorithm: str) -> str:
    if algorithm not in ALGORITHMS:
        raise not_implemented(f"the {algorithm} checksum")
    return algorithm


def algorithm_in(headers: Mapping[str, str]) -> str | None:
    name = headers.get(_PREFIX + "algorithm", "").lower()
    return _known(name) if name else None


def stated(headers: Mapping[str, str]) -> list[Checksum]:
    return [
        Checksum(_known(algorithm), value)
        for name, value in headers.items()
        if (algorithm := name.removeprefix(_PREFIX)) not in (name, *_NOT_VALUES)
    ]


def mismatch(checksum: Checksum) -> S3Error:
    return S3Error(400, "BadDigest", f"the data does not match {_PREFIX}{checksum.algorithm}")


async def digested(
    chunks: Sequence[bytes | memoryview], headers: Mapping[str, str], algorithm: str | None = None
) -> Body:
    """Check the body against the digests that the headers state, and return it. It also gets a
    checksum by `algorithm`, even if the headers state none."""
    if sum(map(len, chunks)) <= _INLINE_BYTES:
        return _digested(chunks, headers, algorithm)
    return await asyncio.to_thread(_digested, chunks, headers, algorithm)


def _digested(
    chunks: Sequence[bytes | memoryview], headers: Mapping[str, str], algorithm: str | None
) -> Body:
    data = b"".join(chunks)
    md5 = hashlib.md5(data, usedforsecurity=False).digest()
    if (claimed := headers.get("content-md5")) is not None:
        if not re.fullmatch(r"[A-Za-z0-9+/]{22}==", claimed):
            raise S3Error(400, "InvalidDigest", "Content-MD5 must be 16 bytes in base64")
        if base64.b64decode(claimed) != md5:
            raise S3Error(400, "BadDigest", "the body does not match Content-MD5")
    claimed = headers.get("x-amz-content-sha256", "").lower()
    if re.fullmatch(r"[0-9a-f]{64}", claimed) and hashlib.sha256(data).hexdigest() != claimed:
        raise S3Error(
            400, "XAmzContentSHA256Mismatch", "the body does not match x-amz-content-sha256"
        )
    claims = stated(headers)
    wanted = dict.fromkeys(filter(None, [algorithm, *(claim.algorithm for claim in claims)]))
    checksums = {name: Checksum.of(name, data) for name in wanted}
    for claim in claims:
        if checksums[claim.algorithm] != claim:
            raise mismatch(claim)
    return Body(data, md5, checksums)

"""From the parts that CompleteMultipartUpload lists to one object, with every claim checked."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

from emulator.http.s3.call import document, field
from emulator.http.s3.checksums import (
    ALGORITHMS,
    COMPOSITE,
    FULL_OBJECT,
    Body,
    Checksum,
    mismatch,
    stated,
)
from emulator.http.s3.metadata import Description, Part
from emulator.http.s3.open_uploads import Upload
from emulator.http.s3.responses import S3Error, whole_number

_LEAST_PART_BYTES = 5 * 2**20
#: S3 gives this checksum to an object whose client chose none.
_DEFAULT_ALGORITHM = "crc64nvme"


class Listed(NamedTuple):
    number: int
    #: The part's MD5, in hex.
    etag: str
    checksums: list[Checksum]


def manifest(body: bytes) -> list[Listed]:
    listed = [
        Listed(
            whole_number(field(part, "PartNumber"), "PartNumber"),
            field(part, "ETag").strip('"'),
            [Checksum(a, v) for a in ALGORITHMS if (v := field(part, f"Checksum{a.upper()}"))],
        )
        for part in document(body, "").findall("{*}Part")
    ]
    if not listed:
        raise S3Error(400, "MalformedXML", "the body must list at least one Part")
    numbers = [part.number for part in listed]
    if numbers != sorted(set(numbers)):
        raise S3Error(400, "InvalidPartOrder", "list the parts in ascending order")
    return listed


def etag_of(listed: list[Listed]) -> str | None:
    try:
        digests = bytes.fromhex("".join(part.etag for part in listed))
    except ValueError:
        return None
    return f'"{hashlib.md5(digests, usedforsecurity=False).hexdigest()}-{len(listed)}"'


def _checksum(body: Body, algorithm: str) -> Checksum:
    return body.checksums.get(algorithm) or Checksum.of(algorithm, body.data)


def _body(upload: Upload, listed: Listed) -> Body:
    part = upload.parts.get(listed.number)
    if not part or part.body.md5.hex() != listed.etag:
        raise S3Error(400, "InvalidPart", f"part {listed.number} is missing, or has another ETag")
    if any(_checksum(part.body, claim.algorithm) != claim for claim in listed.checksums):
        raise S3Error(400, "InvalidPart", f"part {listed.number} has another checksum")
    return part.body


def assemble(
    upload: Upload, listed: list[Listed], headers: Mapping[str, str], strict: bool
) -> tuple[bytes, Description]:
    """Join the listed parts into an object. This may take long, and is safe to call on another
    thread."""
    bodies = [_body(upload, each) for each in listed]
    data = b"".join(body.data for body in bodies)
    size = headers.get("x-amz-mp-object-size")
    if size is not None and whole_number(size, "x-amz-mp-object-size") != len(data):
        raise S3Error(400, "InvalidRequest", f"the parts have {len(data):,} bytes, and not {size}")
    checksum = _of_object(upload, bodies, data, headers)
    if strict:
        _check_sizes(listed, bodies)
    parts = tuple(
        Part(number, len(body.data), body.checksums.get(checksum.algorithm))
        for number, body in enumerate(bodies, 1)
    )
    etag = etag_of(listed) or ""
    return data, Description(etag, upload.headers, upload.tags, checksum, parts, upload.id)


def _of_object(
    upload: Upload, bodies: list[Body], data: bytes, headers: Mapping[str, str]
) -> Checksum:
    kind = headers.get("x-amz-checksum-type", "").upper() or upload.checksum_kind
    if upload.checksum_kind not in (None, kind):
        raise S3Error(400, "BadDigest", f"the upload's checksum type is {upload.checksum_kind}")

    def computed(algorithm: str, kind: str | None) -> Checksum:
        if kind == COMPOSITE:
            return Checksum.of_parts(algorithm, [_checksum(body, algorithm) for body in bodies])
        return Checksum.of(algorithm, data)

    found = {upload.algorithm: computed(upload.algorithm, kind)} if upload.algorithm else {}
    for claim in stated(headers):
        if claim.algorithm not in found:
            found[claim.algorithm] = computed(claim.algorithm, kind or claim.kind)
        value = found[claim.algorithm].value
        if claim.value not in (value, value.partition("-")[0]):
            raise mismatch(claim)
    return next(iter(found.values()), None) or computed(_DEFAULT_ALGORITHM, FULL_OBJECT)


def _check_sizes(listed: list[Listed], bodies: list[Body]) -> None:
    for each, body in zip(listed[:-1], bodies, strict=False):
        if len(body.data) < _LEAST_PART_BYTES:
            message = f"part {each.number} is under 5 MiB, which only the last may be"
            raise S3Error(400, "EntityTooSmall", message)

"""What an object keeps besides its bytes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from emulator.http.s3.checksums import Checksum
from emulator.http.s3.responses import S3Error

STANDARD_HEADERS = (
    "content-type",
    "content-encoding",
    "content-language",
    "content-disposition",
    "cache-control",
    "expires",
)

#: Control characters, and the stand-ins for bytes that are not UTF-8.
_NOT_IN_A_HEADER = re.compile("[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]")
_USERS = "x-amz-meta-"
_MAX_BYTES, _MAX_USER_BYTES_IN_S3 = 8192, 2048
_BYTES_A_PART = 256


class Part(NamedTuple):
    #: Parts are numbered from 1, without the gaps that the upload may have had.
    number: int
    size: int
    checksum: Checksum | None


@dataclass(frozen=True)
class Description:
    etag: str
    #: The client's own headers, which a GET sends back.
    headers: Mapping[str, str] = field(default_factory=dict)
    #: The tags, written as the query of a URL.
    tags: str = ""
    checksum: Checksum | None = None
    #: The parts, if the object came from a multipart upload.
    parts: tuple[Part, ...] = ()
    upload_id: str = ""

    @property
    def charge(self) -> int:
        """Roughly how much memory the description takes."""
        texts = [self.etag, self.tags, *self.headers, *self.headers.values()]
        return sum(map(len, texts)) + _BYTES_A_PART * len(self.parts)


def check_headers(headers: Mapping[str, str]) -> None:
    """Refuse what cannot be sent as a header. These may have come from a query, where any character
    can be written."""
    for name, value in headers.items():
        if not (re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII)):
            raise S3Error(400, "InvalidArgument", "the name of a header must be an HTTP token")
        if _NOT_IN_A_HEADER.search(value):
            raise S3Error(400, "InvalidArgument", f"{name} must be printable UTF-8")


def kept_headers(headers: Mapping[str, str], strict: bool) -> dict[str, str]:
    own = {name: value for name, value in headers.items() if name.startswith(_USERS)}
    codings = headers.get("content-encoding", "").split(",")
    coding = ",".join(each for each in codings if each.strip() != "aws-chunked").strip()
    given = {**headers, "content-encoding": coding}
    kept = {name.title(): given[name] for name in STANDARD_HEADERS if given.get(name)} | own
    check_headers(kept)
    if sum(map(len, [*kept, *kept.values()])) > _MAX_BYTES:
        raise S3Error(400, "MetadataTooLarge", f"metadata may have at most {_MAX_BYTES:,} bytes")
    own_bytes = sum(len((name.removeprefix(_USERS) + own[name]).encode()) for name in own)
    if strict and own_bytes > _MAX_USER_BYTES_IN_S3:
        message = f"user metadata may have at most {_MAX_USER_BYTES_IN_S3:,} bytes"
        raise S3Error(400, "MetadataTooLarge", message)
    return kept


def tags_in(headers: Mapping[str, str]) -> str:
    return headers.get("x-amz-tagging", "")


def sandboxed(headers: dict[str, str]) -> dict[str, str]:
    """Add a sandbox policy. A stored page has the same origin as the control routes, so it must not
    be able to call them."""
    if headers["Content-Type"] in ("binary/octet-stream", "application/octet-stream"):
        return headers
    return headers | {"Content-Security-Policy": "sandbox"}

"""The If- headers of reads, copies, writes and deletes, and the expiry of a presigned URL."""

import math
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from emulator.http.s3.namespace import Entry
from emulator.http.s3.responses import S3Error, no_such_key

_LONGEST_PRESIGNED_SECONDS = 7 * 86_400


def failed(name: str) -> S3Error:
    return S3Error(412, "PreconditionFailed", f"{name} does not hold")


def _matches(header: str, entry: Entry) -> bool:
    return any(
        tag.strip().removeprefix("W/").strip('"') in ("*", entry.etag.strip('"'))
        for tag in header.split(",")
    )


def _seconds(date: str | None) -> float:
    """The date as Unix time. If it is not a date, the result is NaN, with which every comparison is
    false."""
    for parse in parsedate_to_datetime, datetime.fromisoformat:
        try:
            when = parse(date or "")
            return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            continue
    return math.nan


def is_unchanged(headers: Mapping[str, str], entry: Entry, prefix: str = "") -> bool:
    """Whether the client has this object already. It raises an error if the client wants another
    version."""
    if (wanted := headers.get(f"{prefix}if-match")) is not None:
        if not _matches(wanted, entry):
            raise failed(f"{prefix}If-Match")
    elif entry.modified > _seconds(headers.get(f"{prefix}if-unmodified-since")):
        raise failed(f"{prefix}If-Unmodified-Since")
    if (held := headers.get(f"{prefix}if-none-match")) is not None:
        return _matches(held, entry)
    return entry.modified <= _seconds(headers.get(f"{prefix}if-modified-since"))


def check_write(headers: Mapping[str, str], entry: Entry | None) -> None:
    if "if-match" in headers:
        if entry is None:
            raise no_such_key()
        if not _matches(headers["if-match"], entry):
            raise failed("If-Match")
    if entry and "if-none-match" in headers and _matches(headers["if-none-match"], entry):
        raise failed("If-None-Match")


def check_delete(entry: Entry, etag: str | None, modified: str | None, size: str | None) -> None:
    if etag is not None and not _matches(etag, entry):
        raise failed("If-Match")
    if modified is not None and not 0 <= _seconds(modified) - entry.modified < 1:
        raise failed("the time of modification")
    if size not in (None, str(entry.stored.size)):
        raise failed("the size")


def check_expiry(query: Mapping[str, str]) -> None:
    if "X-Amz-Expires" in query:
        text, start = query["X-Amz-Expires"], _seconds(query.get("X-Amz-Date"))
        longest = _LONGEST_PRESIGNED_SECONDS
    elif "Expires" in query:
        text, start, longest = query["Expires"], 0, 2**63
    else:
        return
    is_valid = text.isascii() and text.isdigit() and len(text) < 19 and 0 < int(text) <= longest
    if not (is_valid and time.time() <= start + int(text)):
        raise S3Error(403, "AccessDenied", "the URL has expired, or is to last over a week")

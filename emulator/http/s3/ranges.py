"""The Range header."""

import re

from emulator.http.s3.responses import S3Error

_RANGE = re.compile(r"bytes=(\d{0,40})-(\d{0,40})", re.ASCII | re.IGNORECASE)


def parse_range(header: str, size: int) -> tuple[int, int] | None:
    """The start and the stop of the range within the object, or None for all of it.

    As in S3, a malformed header or a list of ranges is ignored, and a range that starts past the
    end is an error.
    """
    match = _RANGE.fullmatch(header.strip())
    if not match or not (match[1] or match[2]):
        return None
    if not match[1]:
        start, stop = max(size - int(match[2]), 0), size
    else:
        start, stop = int(match[1]), int(match[2]) + 1 if match[2] else size
        if match[2] and stop <= start:
            return None
    if start >= size:
        raise S3Error(
            416,
            "InvalidRange",
            "the range starts past the object's end",
            {"Content-Range": f"bytes */{size}"},
        )
    return start, min(stop, size)

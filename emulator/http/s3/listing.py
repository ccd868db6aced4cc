"""ListObjectsV2."""

import base64
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from itertools import islice
from urllib.parse import quote

from aiohttp import web

from emulator.http.s3.namespace import Bucket
from emulator.http.s3.responses import Element, S3Error, timestamp, whole_number, xml_response

PARAMETERS = {
    "list-type",
    "prefix",
    "delimiter",
    "max-keys",
    "continuation-token",
    "start-after",
    "encoding-type",
    "fetch-owner",
}

_PAGE = 1000


def _walk(
    keys: list[str], prefix: str, delimiter: str, after: str
) -> Iterator[tuple[str, str | None]]:
    """In order: (key, None), or (the last key under a common prefix, that prefix)."""
    place = max(bisect_left(keys, prefix), bisect_right(keys, after))
    while place < len(keys) and keys[place].startswith(prefix):
        cut = keys[place].find(delimiter, len(prefix)) if delimiter else -1
        common = None if cut < 0 else keys[place][: cut + len(delimiter)]
        if common is None:
            place += 1
        else:
            length = len(common)
            place = bisect_right(keys, common, place, key=lambda key: key[:length])
        yield keys[place - 1], common


def list_objects(name: str, bucket: Bucket, query: Mapping[str, str]) -> web.Response:
    prefix, delimiter, after = (
        query.get(key, "") for key in ("prefix", "delimiter", "start-after")
    )
    most = min(whole_number(query.get("max-keys", str(_PAGE)), "max-keys"), _PAGE)
    if token := query.get("continuation-token"):
        try:
            after = base64.b64decode(token, b"-_", validate=True).decode()
        except ValueError:
            raise S3Error(
                400, "InvalidArgument", "the continuation token is not one of ours"
            ) from None
    found = list(islice(_walk(bucket.sorted_keys, prefix, delimiter, after), most + 1))
    page, truncated = found[:most], len(found) > most > 0

    def shown(text: str) -> str:
        return quote(text, errors="replace") if query.get("encoding-type") == "url" else text

    def contents(key: str) -> list[Element]:
        entry = bucket.entries[key]
        return [
            ("Key", shown(key)),
            ("LastModified", timestamp(entry.modified)),
            ("ETag", entry.headers["ETag"]),
            ("Size", entry.stored.size),
            ("StorageClass", "STANDARD"),
        ]

    return xml_response(
        "ListBucketResult",
        [
            ("Name", name),
            ("Prefix", shown(prefix)),
            ("Delimiter", shown(delimiter) or None),
            ("StartAfter", shown(query.get("start-after", "")) or None),
            ("EncodingType", query.get("encoding-type")),
            ("MaxKeys", most),
            ("KeyCount", len(page)),
            ("IsTruncated", truncated),
            ("ContinuationToken", token),
            (
                "NextContinuationToken",
                base64.urlsafe_b64encode(page[-1][0].encode()).decode() if truncated else None,
            ),
            *(("Contents", contents(key)) for key, common in page if common is None),
            *(("CommonPrefixes", [("Prefix", shown(common))]) for _, common in page if common),
        ],
    )

"""The four listings of a bucket, which all walk sorted keys and roll some up into prefixes."""

import base64
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice
from urllib.parse import quote

from aiohttp import web

from emulator.http.s3.call import Call
from emulator.http.s3.namespace import Entry, Namespace
from emulator.http.s3.open_uploads import OpenUploads
from emulator.http.s3.responses import OWNER, Element, S3Error, timestamp, xml_response


def _walk(
    keys: list[str], prefix: str, delimiter: str, after: str, start: int
) -> Iterator[int | str]:
    """Yield, in order, the place of each key, or the common prefix that stands for several keys."""
    place = max(bisect_left(keys, prefix), start)
    while place < len(keys) and keys[place].startswith(prefix):
        cut = keys[place].find(delimiter, len(prefix)) if delimiter else -1
        if cut < 0:
            yield place
            place += 1
            continue
        length = cut + len(delimiter)
        common = keys[place][:length]
        place = bisect_right(keys, common, place, key=lambda key: key[:length])
        if common > after:
            yield common


class _Page:
    def __init__(
        self, call: Call, keys: list[str], size_name: str, after: str, start: int | None = None
    ) -> None:
        self._encoding = call.query.get("encoding-type") or None
        if self._encoding not in (None, "url"):
            raise S3Error(400, "InvalidArgument", "encoding-type must be url")
        self.prefix, self._delimiter = call.query.get("prefix", ""), call.query.get("delimiter", "")
        self.size = call.page_size(size_name)
        start = bisect_right(keys, after) if start is None else start
        found = list(islice(_walk(keys, self.prefix, self._delimiter, after, start), self.size + 1))
        self.items, self.is_truncated = found[: self.size], len(found) > self.size > 0
        self.places = [item for item in self.items if isinstance(item, int)]
        self.keys = [keys[place] for place in self.places]
        #: If there is another page, it starts after this key or prefix.
        self.last: str | None = None
        if self.is_truncated:
            self.last = keys[last] if isinstance(last := self.items[-1], int) else last

    def shown(self, text: str | None, safe: str = "/") -> str | None:
        return quote(text, safe, errors="replace") if text and self._encoding else text

    def elements(self) -> list[Element]:
        """The elements that every kind of listing has."""
        prefixes = [self.shown(item) for item in self.items if isinstance(item, str)]
        return [
            ("Delimiter", self.shown(self._delimiter) or None),
            ("EncodingType", self._encoding),
            ("IsTruncated", self.is_truncated),
            *(("CommonPrefixes", [("Prefix", prefix)]) for prefix in prefixes),
        ]

    def about(self, key: str, entry: Entry, with_owner: bool = True) -> list[Element]:
        checksum = entry.description.checksum
        return [
            ("Key", self.shown(key)),
            ("LastModified", timestamp(entry.modified)),
            ("ETag", entry.etag),
            *(checksum.kind_elements() if checksum else ()),
            ("Size", entry.stored.size),
            ("StorageClass", "STANDARD"),
            ("Owner", OWNER if with_owner else None),
        ]


class Listing:
    def __init__(self, namespace: Namespace, uploads: OpenUploads) -> None:
        self._namespace, self._uploads = namespace, uploads

    async def objects(self, call: Call) -> web.Response:
        bucket, marker = self._namespace.bucket(call.bucket), call.query.get("marker", "")
        page = _Page(call, bucket.sorted_keys, "max-keys", marker)
        # botocore does not decode this one field, and other clients do. So as much of it is left
        # alone as reads the same either way.
        harmless = "".join(map(chr, [9, 10, *range(32, 127)])).replace("%", "").replace("+", "")
        return xml_response(
            "ListBucketResult",
            [
                ("Name", call.bucket),
                ("Prefix", page.shown(page.prefix, harmless)),
                ("Marker", page.shown(marker)),
                ("NextMarker", page.shown(page.last)),
                ("MaxKeys", page.size),
                *page.elements(),
                *(("Contents", page.about(key, bucket.entries[key])) for key in page.keys),
            ],
        )

    async def objects_v2(self, call: Call) -> web.Response:
        bucket, token = self._namespace.bucket(call.bucket), call.query.get("continuation-token")
        after = start_after = call.query.get("start-after", "")
        try:
            after = base64.b64decode(token, b"-_", validate=True).decode() if token else after
        except ValueError:
            raise S3Error(400, "InvalidArgument", "the continuation token is not ours") from None
        page = _Page(call, bucket.sorted_keys, "max-keys", after)
        next_token = page.last and base64.urlsafe_b64encode(page.last.encode()).decode()
        with_owner = call.query.get("fetch-owner", "").lower() == "true"
        return xml_response(
            "ListBucketResult",
            [
                ("Name", call.bucket),
                ("Prefix", page.shown(page.prefix)),
                ("StartAfter", page.shown(start_after) or None),
                ("ContinuationToken", token),
                ("NextContinuationToken", next_token),
                ("MaxKeys", page.size),
                ("KeyCount", len(page.items)),
                *page.elements(),
                *(("Contents", page.about(k, bucket.entries[k], with_owner)) for k in page.keys),
            ],
        )

    async def versions(self, call: Call) -> web.Response:
        bucket, marker = self._namespace.bucket(call.bucket), call.query.get("key-marker", "")
        page = _Page(call, bucket.sorted_keys, "max-keys", marker)
        only: list[Element] = [("VersionId", "null"), ("IsLatest", True)]
        return xml_response(
            "ListVersionsResult",
            [
                ("Name", call.bucket),
                ("Prefix", page.shown(page.prefix)),
                ("KeyMarker", page.shown(marker)),
                ("VersionIdMarker", call.query.get("version-id-marker", "")),
                ("NextKeyMarker", page.shown(page.last)),
                ("NextVersionIdMarker", page.last and "null"),
                ("MaxKeys", page.size),
                *page.elements(),
                *(("Version", page.about(key, bucket.entries[key]) + only) for key in page.keys),
            ],
        )

    async def uploads(self, call: Call) -> web.Response:
        marker, id_marker = call.query.get("key-marker", ""), call.query.get("upload-id-marker", "")
        uploads = self._uploads.in_bucket(call.bucket)
        order = [(upload.key, upload.id) for upload in uploads]
        start = bisect_right(order, (marker, id_marker)) if marker and id_marker else None
        page = _Page(call, [key for key, _ in order], "max-uploads", marker, start)
        last = page.items[-1] if page.is_truncated else None
        return xml_response(
            "ListMultipartUploadsResult",
            [
                ("Bucket", call.bucket),
                ("Prefix", page.shown(page.prefix)),
                ("KeyMarker", page.shown(marker)),
                ("UploadIdMarker", id_marker),
                ("NextKeyMarker", page.shown(page.last)),
                ("NextUploadIdMarker", uploads[last].id if isinstance(last, int) else None),
                ("MaxUploads", page.size),
                *page.elements(),
                *(
                    ("Upload", [("Key", page.shown(upload.key)), *upload.elements()])
                    for upload in map(uploads.__getitem__, page.places)
                ),
            ],
        )

"""The operations on whole buckets."""

import re

from aiohttp import web

from emulator.http.s3.call import Call, document, field
from emulator.http.s3.namespace import Namespace
from emulator.http.s3.open_uploads import OpenUploads
from emulator.http.s3.responses import OWNER, S3Error, timestamp, xml_response

_DEFAULT_REGION = "us-east-1"
_MOST_LISTED = 10_000
_NAME = re.compile(r"[a-z0-9](?:[a-z0-9.-]{0,61}[a-z0-9])?")
_REFUSED_BY_S3 = re.compile(
    r"^.{1,2}$|\.\.|\.-|-\.|^\d+(\.\d+){3}$|^(xn--|sthree-|amzn-s3-demo-)"
    r"|(-s3alias|--ol-s3|\.mrap|--x-s3|--table-s3)$"
)
_MEANT_FOR_AN_OBJECT = "; to name the bucket in the host, start mdsq with --domain"


class Buckets:
    def __init__(self, namespace: Namespace, uploads: OpenUploads) -> None:
        self._namespace, self._uploads = namespace, uploads

    async def list(self, call: Call) -> web.Response:
        prefix, after = call.query.get("prefix", ""), call.query.get("continuation-token", "")
        most = call.number("max-buckets", _MOST_LISTED)
        if not 1 <= most <= _MOST_LISTED:
            raise S3Error(400, "InvalidArgument", f"max-buckets must be 1 to {_MOST_LISTED:,}")
        found = [
            (name, bucket, region)
            for name, bucket in sorted(self._namespace.buckets.items())
            if name.startswith(prefix) and name > after
            if (region := bucket.region or _DEFAULT_REGION)
            == call.query.get("bucket-region", region)
        ]
        buckets = [
            (
                "Bucket",
                [
                    ("Name", name),
                    ("CreationDate", timestamp(bucket.created)),
                    ("BucketRegion", region if call.query else None),
                ],
            )
            for name, bucket, region in found[:most]
        ]
        return xml_response(
            "ListAllMyBucketsResult",
            [
                ("Owner", OWNER),
                ("Buckets", buckets),
                ("ContinuationToken", found[most - 1][0] if len(found) > most else None),
                ("Prefix", call.query.get("prefix")),
            ],
        )

    async def create(self, call: Call) -> web.Response:
        name, region = call.bucket, ""
        body, host = await call.body(), call.headers.get("host", "")
        # Under a host name with dots, the body may be an object for a bucket that the host names.
        is_suspect = self._namespace.strict or re.search(r"\.[a-z]", host, re.IGNORECASE)
        if body and (is_suspect or b"CreateBucketConfiguration" in body):
            root = document(body, "CreateBucketConfiguration", _MEANT_FOR_AN_OBJECT)
            region = field(root, "LocationConstraint")
        if call.request.query.get("x-id") in ("PutObject", "CopyObject") or any(
            header.startswith(("x-amz-meta-", "x-amz-copy-source")) for header in call.headers
        ):
            raise S3Error(400, "InvalidRequest", f"the path has no key{_MEANT_FOR_AN_OBJECT}")
        if not re.fullmatch(r"[\w:.-]{0,64}", region, re.ASCII):
            raise S3Error(400, "InvalidLocationConstraint", "give a region, such as eu-west-1")
        if name == "metrics" or not _NAME.fullmatch(name):
            rule = (
                "use up to 63 lower-case letters, digits, dots and hyphens; `metrics` is reserved"
            )
            raise S3Error(400, "InvalidBucketName", rule)
        if self._namespace.strict and _REFUSED_BY_S3.search(name):
            rule = (
                "a name has at least 3 characters and a letter or digit on each side of a dot, "
                "is no IP address, and has no prefix or suffix that S3 reserves"
            )
            raise S3Error(400, "InvalidBucketName", rule)
        self._namespace.create_bucket(name, "" if region == _DEFAULT_REGION else region)
        return web.Response(headers={"Location": f"/{name}"})

    async def head(self, call: Call) -> web.Response:
        region = self._namespace.bucket(call.bucket).region or _DEFAULT_REGION
        return web.Response(headers={"x-amz-bucket-region": region})

    async def delete(self, call: Call) -> web.Response:
        if self._namespace.bucket(call.bucket).entries:
            raise S3Error(409, "BucketNotEmpty", "delete its objects first")
        del self._namespace.buckets[call.bucket]
        self._uploads.drop_abandoned(of_bucket=call.bucket)
        return web.Response(status=204)

    async def location(self, call: Call) -> web.Response:
        return xml_response("LocationConstraint", self._namespace.bucket(call.bucket).region)

    async def versioning(self, call: Call) -> web.Response:
        """Answer with no status, which says that versioning has never been turned on."""
        return xml_response("VersioningConfiguration", [])

"""Which S3 operation a request is, and the small ones."""

from collections.abc import Mapping
from urllib.parse import unquote

from aiohttp import web

from emulator.http.bodies import whole_body
from emulator.http.s3 import listing, multipart
from emulator.http.s3.namespace import Namespace
from emulator.http.s3.reading import Reader, matches
from emulator.http.s3.responses import (
    S3Error,
    not_implemented,
    timestamp,
    whole_number,
    xml_response,
)
from emulator.http.s3.uploads import receive
from emulator.limits import MAX_KEY_BYTES

_MAX_METADATA_BYTES = 8192
_MAX_MANIFEST_BYTES = 4 * 2**20
_KEPT_HEADERS = (
    "content-type",
    "content-encoding",
    "content-language",
    "content-disposition",
    "cache-control",
    "expires",
)
#: Parameters that do not change what is asked: the SDKs' labels, and presigned URLs' signatures.
_IGNORED = ("x-id", "x-amz-", "awsaccesskeyid", "signature", "expires")
_UNSUPPORTED_HEADERS = (
    "x-amz-copy-source",
    "x-amz-write-offset-bytes",
    "x-amz-server-side-encryption-customer-key",
)


class S3Api:
    def __init__(self, namespace: Namespace, reader: Reader, most_bytes: int) -> None:
        self._namespace, self._reader, self._most_bytes = namespace, reader, most_bytes
        self._uploads = multipart.Uploads(namespace.quota, most_bytes)

    async def handle(
        self, request: web.BaseRequest, path: str, has_query: bool
    ) -> web.StreamResponse:
        try:
            bucket, _, key = (unquote(path, errors="strict") if "%" in path else path)[
                1:
            ].partition("/")
            too_long = len(key.encode()) > MAX_KEY_BYTES
        except UnicodeError:
            raise S3Error(400, "InvalidURI", "the path is not UTF-8") from None
        if too_long:
            raise S3Error(400, "KeyTooLongError", f"a key may have at most {MAX_KEY_BYTES:,} bytes")
        method = request.method
        query = (
            {k: v for k, v in request.query.items() if not k.lower().startswith(_IGNORED)}
            if has_query
            else {}
        )
        if key and not query and method in ("GET", "HEAD"):
            entry = self._namespace.bucket(bucket).entries.get(key)
            if entry is None:
                raise S3Error(404, "NoSuchKey", "the key does not exist")
            entry.holders += 1
            try:
                return await self._reader.respond(request, entry)
            finally:
                self._namespace.release(entry)
        for name in _UNSUPPORTED_HEADERS:
            if name in request.headers:
                raise not_implemented(name)
        response = (
            await self._on_key(request, bucket, key, query)
            if key
            else self._on_bucket(method, bucket, query)
        )
        if response is None:
            raise not_implemented(f"this {method}" + (f" with {', '.join(query)}" if query else ""))
        return response

    def _on_bucket(self, method: str, name: str, query: Mapping[str, str]) -> web.Response | None:
        namespace = self._namespace
        if not name:
            if method != "GET" or query.keys() - {"max-buckets", "prefix"}:
                return None
            buckets = [
                ("Bucket", [("Name", each), ("CreationDate", timestamp(bucket.created))])
                for each, bucket in sorted(namespace.buckets.items())
                if each.startswith(query.get("prefix", ""))
            ]
            return xml_response(
                "ListAllMyBucketsResult", [("Owner", [("ID", "mdsq")]), ("Buckets", buckets)]
            )
        if method == "GET" and query.get("list-type") == "2" and query.keys() <= listing.PARAMETERS:
            return listing.list_objects(name, namespace.bucket(name), query)
        match method, bool(query):
            case "PUT", False:
                namespace.create_bucket(name)
                return web.Response(headers={"Location": f"/{name}"})
            case "HEAD", False:
                namespace.bucket(name)
                return web.Response()
            case "DELETE", False:
                if namespace.bucket(name).entries:
                    raise S3Error(409, "BucketNotEmpty", "delete its objects first")
                del namespace.buckets[name]
                self._uploads.drop_abandoned(of_bucket=name)
                return web.Response(status=204)
        return None

    async def _on_key(
        self, request: web.BaseRequest, bucket: str, key: str, query: Mapping[str, str]
    ) -> web.Response | None:
        namespace, uploads, id = self._namespace, self._uploads, query.get("uploadId", "")
        namespace.bucket(bucket)
        uploads.drop_abandoned()
        named = [("Bucket", bucket), ("Key", key)]

        def check() -> None:
            _check_write_conditions(request, namespace, bucket, key)

        match request.method, *sorted(query):
            case ("PUT",):
                headers = _metadata(request)
                body = await receive(request, namespace.quota, self._most_bytes)
                timing = await namespace.put(
                    bucket, key, body.data, headers | {"ETag": body.etag}, body.checksums, check
                )
                return web.Response(headers={"ETag": body.etag, **body.checksums, **timing})
            case ("DELETE",):
                namespace.delete(bucket, key)
                return web.Response(status=204)
            case "POST", "uploads":
                id = uploads.begin(multipart.Upload(bucket, key, _metadata(request)))
                return xml_response("InitiateMultipartUploadResult", [*named, ("UploadId", id)])
            case "PUT", "partNumber", "uploadId":
                number = whole_number(query["partNumber"], "partNumber")
                uploads.find(id, bucket, key)
                body = await receive(request, namespace.quota, self._most_bytes)
                uploads.add(uploads.find(id, bucket, key), number, body)  # it may have been aborted
                return web.Response(headers={"ETag": body.etag, **body.checksums})
            case "POST", "uploadId":
                upload = uploads.find(id, bucket, key)
                data, etag = await multipart.assemble(
                    upload, await whole_body(request, _MAX_MANIFEST_BYTES)
                )
                with uploads.completing(id):
                    await namespace.put(
                        bucket, key, data, upload.headers | {"ETag": etag}, {}, check
                    )
                return xml_response("CompleteMultipartUploadResult", [*named, ("ETag", etag)])
            case "DELETE", "uploadId":
                uploads.find(id, bucket, key)
                uploads.drop(id)
                return web.Response(status=204)
        return None


def _check_write_conditions(
    request: web.BaseRequest, namespace: Namespace, bucket: str, key: str
) -> None:
    entry = namespace.bucket(bucket).entries.get(key)
    for name, must_match in ("If-Match", True), ("If-None-Match", False):
        if (
            name in request.headers
            and bool(entry and matches(request.headers[name], entry.headers["ETag"])) != must_match
        ):
            raise S3Error(412, "PreconditionFailed", f"{name} does not hold")


def _metadata(request: web.BaseRequest) -> dict[str, str]:
    kept = {}
    for name, value in request.headers.items():
        name = name.lower()
        if name == "content-encoding":
            value = ",".join(
                part for part in value.split(",") if part.strip() != "aws-chunked"
            ).strip()
        if name.startswith("x-amz-meta-"):
            kept[name] = value
        elif value and name in _KEPT_HEADERS:
            kept[name.title()] = value
    if sum(map(len, [*kept, *kept.values()])) > _MAX_METADATA_BYTES:
        raise S3Error(
            400, "MetadataTooLarge", f"metadata may have at most {_MAX_METADATA_BYTES:,} bytes"
        )
    if not all(value.replace("\t", " ").isprintable() for value in kept.values()):
        raise S3Error(400, "InvalidArgument", "metadata must be printable UTF-8")
    return kept

import base64
import gzip
import hashlib
import io
import random
import zlib

import pytest
from botocore.exceptions import ClientError

from tests.support import until

BUCKET = {"Bucket": "tests"}


def error_of(call, **arguments):
    with pytest.raises(ClientError) as caught:
        call(**BUCKET | arguments)
    return caught.value.response["Error"]["Code"]


@pytest.mark.parametrize(
    ("key", "size"),
    [
        ("empty", 0),
        ("a b+c", 1),
        ("a//b/../c/", 1000),
        ("größe/日本語 ?#%41&<>", 300_001),
        ("large", 20 * 2**20),
    ],
)
def test_round_trip_with_n_minus_k_nodes_down(server, s3, key, size):
    data = random.Random(size).randbytes(size)
    s3.upload_fileobj(io.BytesIO(data), "tests", key)  # in parts, from 8 MiB
    assert key in [entry["Key"] for entry in s3.list_objects_v2(**BUCKET)["Contents"]]
    server.fault("fail", 0, 1, 2, 4, 7)
    back = io.BytesIO()
    s3.download_fileobj("tests", key, back)
    assert back.getvalue() == s3.get_object(**BUCKET, Key=key)["Body"].read() == data
    spans = {
        "0-0": data[:1],
        f"{size // 4}-{size // 3}": data[size // 4 : size // 3 + 1],
        "-7": data[-7:],
        f"{size // 9}-": data[size // 9 :],
    }
    for span, expected in spans.items() if size else ():
        assert s3.get_object(**BUCKET, Key=key, Range=f"bytes={span}")["Body"].read() == expected
    s3.delete_object(**BUCKET, Key=key)
    assert error_of(s3.get_object, Key=key) == "NoSuchKey"


def test_a_range_inside_a_lost_block_is_a_degraded_read(server):
    def degraded():
        lines = server.ask("GET", "/metrics").body.decode().splitlines()
        return sum(float(line.split()[1]) for line in lines if line.startswith("mdsq_degraded"))

    whole, before = server.ask("GET", "/data/0"), degraded()
    assert whole.headers["ETag"] == f'"{hashlib.md5(whole.body).hexdigest()}"'
    server.fault("fail", 0)
    part = server.ask("GET", "/data/0", headers={"Range": "bytes=5-9"})
    assert (part.status, part.body, part.headers["Content-Range"]) == (
        206,
        whole.body[5:10],
        "bytes 5-9/65536",
    )
    assert degraded() == before + 1


def test_too_few_nodes(server, s3):
    server.fault("fail", *range(6))
    assert error_of(s3.get_object, Bucket="data", Key="0") == "ServiceUnavailable"
    assert error_of(s3.put_object, Key="x", Body=b"x") == "ServiceUnavailable"
    assert (server.ask("GET", "/-/ready").status, server.ask("GET", "/-/healthy").status) == (
        503,
        200,
    )


def test_a_node_that_missed_a_write_is_brought_up_to_date(server, s3):
    s3.put_object(**BUCKET, Key="k", Body=b"old" * 99)
    server.fault("fail", 0, 1, 2, 3, 4)
    s3.put_object(**BUCKET, Key="k", Body=b"new" * 99)
    server.fault("recover", 0, 1, 2, 3, 4)
    until(lambda: not server.status()["repair_backlog"])
    server.fault("fail", 5, 6, 7, 8, 9)
    assert s3.get_object(**BUCKET, Key="k")["Body"].read() == b"new" * 99


@pytest.mark.parametrize("page_size", [1, 2, 1000])
def test_listing(s3, page_size):
    s3.create_bucket(Bucket="listed")
    for key in "a", "d/1", "d/2", "d/e/3", "d0", "é/1":
        s3.put_object(Bucket="listed", Key=key)

    def names(**arguments):
        pages = s3.get_paginator("list_objects_v2").paginate(
            Bucket="listed", PaginationConfig={"PageSize": page_size}, **arguments
        )
        return sorted(
            name for name in pages.search("[Contents[].Key, CommonPrefixes[].Prefix][]") if name
        )

    assert names(Delimiter="/") == ["a", "d/", "d0", "é/"]
    assert names(Prefix="d/", Delimiter="/") == ["d/1", "d/2", "d/e/"]
    assert names(StartAfter="d/2") == ["d/e/3", "d0", "é/1"]
    assert {"data", "listed"} <= {bucket["Name"] for bucket in s3.list_buckets()["Buckets"]}


def test_metadata_and_conditions(s3):
    body = gzip.compress(b"<script>")
    etag = s3.put_object(
        **BUCKET,
        Key="m",
        Body=body,
        ContentType="text/html",
        ContentEncoding="gzip",
        Metadata={"a": "b"},
    )["ETag"]
    got = s3.get_object(**BUCKET, Key="m", IfMatch=etag)
    assert (got["Body"].read(), got["Metadata"], got["ContentType"]) == (
        body,
        {"a": "b"},
        "text/html",
    )
    assert got["ResponseMetadata"]["HTTPHeaders"]["content-security-policy"] == "sandbox"
    assert s3.head_object(**BUCKET, Key="m")["ContentLength"] == len(body)
    assert error_of(s3.get_object, Key="m", IfNoneMatch=etag) == "304"
    assert error_of(s3.get_object, Key="m", IfMatch='"0"') == "PreconditionFailed"
    assert error_of(s3.put_object, Key="m", IfNoneMatch="*") == "PreconditionFailed"


def test_errors(s3):
    s3.put_object(**BUCKET, Key="e", Body=b"12345")
    assert error_of(s3.get_object, Bucket="absent", Key="e") == "NoSuchBucket"
    assert error_of(s3.head_bucket, Bucket="absent") == "404"
    assert error_of(s3.create_bucket, Bucket="Not_Valid") == "InvalidBucketName"
    assert error_of(s3.delete_bucket) == "BucketNotEmpty"
    assert error_of(s3.get_object, Key="e", Range="bytes=5-") == "InvalidRange"
    assert error_of(s3.put_object, Key="e", Body=b"x", ChecksumCRC32="AAAAAA==") == "BadDigest"
    assert error_of(s3.put_object, Key="k" * 1025) == "KeyTooLongError"
    assert error_of(s3.put_object_tagging, Key="e", Tagging={"TagSet": []}) == "NotImplemented"
    assert error_of(s3.copy_object, Key="f", CopySource="tests/e") == "NotImplemented"
    assert error_of(s3.get_bucket_policy) == "NotImplemented"
    assert s3.get_object(**BUCKET, Key="e")["Body"].read() == b"12345"


def test_an_aborted_upload_gives_its_memory_back(server, s3):
    before = server.status()["objects"]["bytes"]
    upload = {"Key": "u", "UploadId": s3.create_multipart_upload(**BUCKET, Key="u")["UploadId"]}
    s3.upload_part(**BUCKET, **upload, PartNumber=1, Body=bytes(5000))
    wrong = {"Parts": [{"PartNumber": 1, "ETag": "0"}]}
    assert error_of(s3.complete_multipart_upload, **upload, MultipartUpload=wrong) == "InvalidPart"
    assert server.status()["objects"]["bytes"] >= before + 5000
    s3.abort_multipart_upload(**BUCKET, **upload)
    assert server.status()["objects"]["bytes"] == before
    assert error_of(s3.upload_part, **upload, PartNumber=2) == "NoSuchUpload"


@pytest.mark.parametrize(
    ("algorithm", "checksum"),
    [
        ("crc32", f"{zlib.crc32(b'123456789'):08x}"),
        ("crc32c", "e3069283"),
        ("crc64nvme", "ae8b14860a799888"),
    ],
)
def test_aws_chunked_with_a_trailing_checksum(server, algorithm, checksum):
    trailer = f"x-amz-checksum-{algorithm}:{base64.b64encode(bytes.fromhex(checksum)).decode()}"
    headers = {
        "Content-Encoding": "aws-chunked",
        "x-amz-content-sha256": "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
        "x-amz-decoded-content-length": "9",
    }
    for last, status in ("9", 200), ("0", 400):
        body = f"5\r\n12345\r\n4\r\n678{last}\r\n0\r\n{trailer}\r\n\r\n".encode()
        assert server.ask("PUT", "/data/chunked", iter([body]), headers).status == status
    got = server.ask("GET", "/data/chunked")
    assert (got.body, got.headers["Content-Encoding"]) == (b"123456789", None)


def test_deleting_a_bucket_drops_its_open_uploads(server, s3):
    before, place = server.status()["objects"]["bytes"], {"Bucket": "brief", "Key": "u"}
    s3.create_bucket(Bucket="brief")
    s3.upload_part(
        **place, UploadId=s3.create_multipart_upload(**place)["UploadId"], PartNumber=1, Body=b"x"
    )
    s3.delete_bucket(Bucket="brief")
    assert server.status()["objects"]["bytes"] == before

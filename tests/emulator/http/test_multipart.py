import base64
import hashlib
import random
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.emulator.http.s3_support import BUCKET, body_of, error_of
from tests.support import started, until

PARTS = [random.Random(size).randbytes(size) for size in (3000, 5000, 7)]
WHOLE = b"".join(PARTS)
DIGESTS = {
    "SHA256": lambda data: hashlib.sha256(data).digest(),
    "CRC32": lambda data: zlib.crc32(data).to_bytes(4),
}


def begun(s3, key, **options):
    id = s3.create_multipart_upload(**BUCKET, Key=key, **options)["UploadId"]
    return BUCKET | {"Key": key, "UploadId": id}


def uploaded(s3, key, **options):
    upload, parts = begun(s3, key, **options), []
    algorithm = options.get("ChecksumAlgorithm", "CRC32")
    for number, data in enumerate(PARTS, 1):
        done = s3.upload_part(**upload, PartNumber=number, Body=data, ChecksumAlgorithm=algorithm)
        kept = "ETag", f"Checksum{algorithm}"
        parts.append({"PartNumber": number} | {name: done[name] for name in kept})
    return upload | {"MultipartUpload": {"Parts": parts}}


@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [("SHA256", "COMPOSITE"), ("CRC32", "COMPOSITE"), ("CRC32", "FULL_OBJECT")],
)
def test_completing_checks_every_claim_and_can_be_repeated(s3, algorithm, kind):
    digest, name, complete = (
        DIGESTS[algorithm],
        f"Checksum{algorithm}",
        s3.complete_multipart_upload,
    )
    right = base64.b64encode(digest(WHOLE)).decode()
    if kind == "COMPOSITE":
        right = base64.b64encode(digest(b"".join(map(digest, PARTS)))).decode() + "-3"
    upload = uploaded(s3, "sum", ChecksumAlgorithm=algorithm, ChecksumType=kind)
    first, *others = upload["MultipartUpload"]["Parts"]
    wrong_part = {"MultipartUpload": {"Parts": [first | {name: others[0][name]}, *others]}}
    assert error_of(complete, **upload | wrong_part) == "InvalidPart"
    assert error_of(complete, **upload, **{name: first[name]}) == "BadDigest"
    assert error_of(complete, **upload, MpuObjectSize=len(WHOLE) + 1) == "InvalidRequest"

    md5 = hashlib.md5(b"".join(hashlib.md5(part).digest() for part in PARTS)).hexdigest()
    for answer in (
        complete(**upload, **{name: right}, MpuObjectSize=len(WHOLE)),
        complete(**upload),
        s3.head_object(**BUCKET, Key="sum", ChecksumMode="ENABLED"),
    ):
        assert (answer["ETag"], answer[name], answer["ChecksumType"]) == (f'"{md5}-3"', right, kind)
    assert error_of(complete, **upload | {"MultipartUpload": {"Parts": others}}) == "NoSuchUpload"
    assert body_of(s3, "sum", ChecksumMode="ENABLED") == WHOLE


def test_reading_a_part_and_the_attributes(s3):
    s3.complete_multipart_upload(**uploaded(s3, "parts", ChecksumAlgorithm="SHA256"))
    for number, data in enumerate(PARTS, 1):
        got = s3.get_object(**BUCKET, Key="parts", PartNumber=number, ChecksumMode="ENABLED")
        assert (got["Body"].read(), got["PartsCount"]) == (data, 3)
        assert base64.b64decode(got["ChecksumSHA256"]) == hashlib.sha256(data).digest()
    assert error_of(s3.get_object, Key="parts", PartNumber=4) == "InvalidPart"
    assert s3.head_object(Bucket="data", Key="0", PartNumber=1)["ContentLength"] == 65536
    wanted = {"ObjectAttributes": ["ObjectParts", "ObjectSize"], "PartNumberMarker": 1}
    got = s3.get_object_attributes(**BUCKET, Key="parts", MaxParts=1, **wanted)
    parts = got["ObjectParts"]
    assert (got["ObjectSize"], "ETag" in got, parts["TotalPartsCount"]) == (len(WHOLE), False, 3)
    assert ([part["Size"] for part in parts["Parts"]], parts["IsTruncated"]) == ([5000], True)


def test_copying_parts(s3):
    s3.put_object(**BUCKET, Key="source", Body=WHOLE)
    upload, source = begun(s3, "joined"), {"CopySource": "tests/source"}
    parts = []
    for number, span in enumerate([{"CopySourceRange": "bytes=10-19"}, {}], 1):
        done = s3.upload_part_copy(**upload, **source, **span, PartNumber=number)
        parts.append({"PartNumber": number, "ETag": done["CopyPartResult"]["ETag"]})
    for span, code in ("bytes=0-9999", "InvalidRange"), ("bytes=5-", "InvalidArgument"):
        asked = upload | source | {"PartNumber": 3, "CopySourceRange": span}
        assert error_of(s3.upload_part_copy, **asked) == code
    s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
    assert body_of(s3, "joined") == WHOLE[10:20] + WHOLE
    assert "ChecksumCRC64NVME" in s3.head_object(**BUCKET, Key="joined", ChecksumMode="ENABLED")


@pytest.mark.parametrize("page_size", [1, 1000])
def test_listing_uploads_and_parts(s3, page_size):
    def listed(method, path, **asked):
        pages = s3.get_paginator(method).paginate(**asked, PaginationConfig={"PageSize": page_size})
        return list(filter(None, pages.search(path)))

    folder = f"open{page_size}/"
    ids = [begun(s3, folder + key)["UploadId"] for key in ("z", "a", "a", "d/1", "d/2")]
    asked = BUCKET | {"Prefix": folder, "Delimiter": "/"}
    found = listed("list_multipart_uploads", "Uploads[].UploadId", **asked)
    assert found == [ids[1], ids[2], ids[0]]
    assert listed("list_multipart_uploads", "CommonPrefixes[].Prefix", **asked) == [f"{folder}d/"]
    upload = uploaded(s3, "listed")
    del upload["MultipartUpload"]
    assert listed("list_parts", "Parts[].Size", **upload) == [3000, 5000, 7]


def test_while_an_upload_is_completing(s3_for):
    slow = "--set", "nodes.write_service={mean = 0.3, distribution = 'deterministic'}"
    with (
        started("serve", *slow, "--set", "objects.count=1") as server,
        ThreadPoolExecutor() as pool,
    ):
        s3, before = s3_for(server), server.status()["objects"]["bytes"]

        def is_completing():
            return "Uploads" not in s3.list_multipart_uploads(**BUCKET)

        s3.create_bucket(**BUCKET)
        first = pool.submit(error_of, s3.complete_multipart_upload, **uploaded(s3, "lost"))
        until(is_completing)
        s3.delete_bucket(**BUCKET)
        assert (first.result(), server.status()["objects"]["bytes"]) == ("NoSuchBucket", before)

        s3.create_bucket(**BUCKET)
        upload = uploaded(s3, "twice")
        first = pool.submit(s3.complete_multipart_upload, **upload)
        until(is_completing)
        assert s3.complete_multipart_upload(**upload)["ETag"] == first.result()["ETag"]

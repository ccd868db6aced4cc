"""`mdsq load` against a real MinIO, which checks every signature."""

import json
from pathlib import Path

import boto3
import botocore.config
import pytest

from benchmarks.validation.minio import server
from benchmarks.validation.processes import Processes
from tests.support import tool

NAMES = {"a b+c": b"small" * 100, "é/large": bytes(range(256)) * 5000}


@pytest.fixture
def minio(monkeypatch):
    tool("minio")
    for name, value in server.CLIENT_ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    with Processes(Path("minio.log"), lifetime_seconds=120) as processes:
        started = server.Server(Path.cwd(), processes)
        started.upload(NAMES)
        yield started


def test_a_signed_load_reads_and_writes_and_leaves_nothing_behind(minio, mdsq, monkeypatch):
    flags = "--rate", "30", "--duration", "2s", "--write-share", "0.3", "--json"
    done = mdsq("load", minio.bucket_url, *flags)
    result = json.loads(done.out)
    reads, writes = result["requests"], result["writes"]["requests"]
    assert done.status == 0
    assert reads["verified"] == reads["completed"] == reads["measured"] > 0
    assert writes["completed"] == writes["measured"] > 0
    direct = botocore.config.Config(proxies={})
    client = boto3.client("s3", "us-east-1", endpoint_url=f"http://{minio.address}", config=direct)
    listed = client.list_objects_v2(Bucket=server.BUCKET)["Contents"]
    assert {each["Key"] for each in listed} == NAMES.keys()

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another-password")
    refused = mdsq("load", minio.bucket_url, *flags)
    assert (refused.status, "check the credentials" in refused.err) == (2, True)

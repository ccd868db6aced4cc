import boto3
import pytest
from botocore.config import Config

from tests.support import settings, started


@pytest.fixture(scope="module")
def _server():
    keys = settings(
        objects__count=4,
        objects__max_size="24MiB",
        objects__memory_limit="300MiB",
        scheduler__queue_limit=3000,
    )
    with started("serve", "--service", "200us", *keys) as server:
        yield server


@pytest.fixture
def server(_server):
    """A (10,5) cluster that the module's tests share, healthy at the start of each."""
    yield _server
    _server.fault("recover", *range(10))


@pytest.fixture
def s3_for():
    def client(server, **options):
        config = Config(retries={"total_max_attempts": 1}, proxies={}, signature_version="s3v4")
        credentials = {"aws_access_key_id": "any", "aws_secret_access_key": "any"}
        return boto3.client(
            "s3", "us-east-1", endpoint_url=server.url, config=config, **credentials, **options
        )

    return client


@pytest.fixture
def s3(server, s3_for):
    client = s3_for(server)
    client.create_bucket(Bucket="tests")
    return client

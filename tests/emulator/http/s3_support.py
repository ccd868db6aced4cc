import pytest
from botocore.exceptions import ClientError

BUCKET = {"Bucket": "tests"}


def error_of(call, **arguments):
    with pytest.raises(ClientError) as caught:
        call(**BUCKET | arguments)
    return caught.value.response["Error"]["Code"]


def body_of(s3, key, **arguments):
    return s3.get_object(**BUCKET | arguments, Key=key)["Body"].read()

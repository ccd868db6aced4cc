"""One MinIO server on loopback, with a 4+2 erasure set and a bucket."""

import asyncio
import contextlib
import http.client

from botocore.credentials import Credentials

from benchmarks.validation.processes import LOOPBACK, StoreError, free_port
from emulator.client.bucket import Bucket
from emulator.client.signing import Signer
from emulator.client.target import open_session

DRIVES, BUCKET = 6, "data"
USER, PASSWORD = "dummy-user", "dummy-password"
CLIENT_ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": USER,
    "AWS_SECRET_ACCESS_KEY": PASSWORD,
    "AWS_EC2_METADATA_DISABLED": "true",
}
_ENVIRONMENT = {
    "MINIO_ROOT_USER": USER,
    "MINIO_ROOT_PASSWORD": PASSWORD,
    # It would otherwise look for a new release, and open a port for its console.
    "MINIO_UPDATE": "off",
    "MINIO_BROWSER": "off",
    "MINIO_CALLHOME_ENABLE": "off",
    # It would otherwise refuse drives that are on the root file system.
    "MINIO_CI_CD": "1",
    "MINIO_STORAGE_CLASS_STANDARD": "EC:2",
    # The scanner's reads would be jobs for the disks.
    "MINIO_SCANNER_SPEED": "slowest",
}


class Server:
    def __init__(self, folder, processes):
        """Its drives are the folders `drive0` to `drive5` in this one."""
        self._port = free_port()
        self.address = f"{LOOPBACK}:{self._port}"
        self.bucket_url = f"http://{self.address}/{BUCKET}"
        command = "minio", "server", "--address", self.address, "--certs-dir", folder / "certs"
        drives = f"{folder}/drive{{0...{DRIVES - 1}}}"
        process = processes.start(*command, drives, environment=_ENVIRONMENT | {"HOME": folder})
        processes.wait_until(lambda: process.poll() is not None or self._is_ready(), "MinIO")
        if process.poll() is not None:
            raise StoreError(f"MinIO did not start; see {processes.log}")
        self.upload({"": b""})

    def _is_ready(self):
        connection = http.client.HTTPConnection(LOOPBACK, self._port, timeout=5)
        with contextlib.closing(connection), contextlib.suppress(OSError):
            connection.request("GET", "/minio/health/cluster")
            return connection.getresponse().status == 200
        return False

    def upload(self, objects):
        """The empty name makes the bucket."""

        async def put_all():
            async with open_session() as session:
                bucket = Bucket(self.bucket_url, session, {})
                bucket.signer = Signer(Credentials(USER, PASSWORD), "us-east-1")
                for name, data in objects.items():
                    await bucket.put(name, data)

        asyncio.run(put_all())

"""The same few steps in each S3 client. A remote path is `bucket/key`, and a folder ends in `/`.

Each client is given the endpoint and its keys outright, so none looks for a default of its own.
"""

import subprocess
from pathlib import Path

KEY, SECRET, REGION = "dummy", "dummy-secret", "us-east-1"


class Command:
    """A client whose steps are command lines."""

    def __init__(self, url):
        self.url, self.host = url, url.removeprefix("http://")

    def run(self, *words):
        done = subprocess.run([*self.start(), *words], capture_output=True, text=True, timeout=120)
        if done.returncode:
            raise RuntimeError(f"{' '.join(words)}: {done.stderr.strip()[-600:]}")
        return done.stdout

    def make(self, bucket):
        self.run("mb", f"s3://{bucket}")

    def upload(self, file, path):
        self.run("cp", file, f"s3://{path}")

    def download(self, path, file):
        self.run("cp", f"s3://{path}", file)

    def copy(self, source, target):
        self.run("cp", f"s3://{source}", f"s3://{target}")

    def move(self, source, target):
        self.run("mv", f"s3://{source}", f"s3://{target}")

    def sync(self, folder, path):
        self.run("sync", "--delete", folder, f"s3://{path}")

    def remove_bucket(self, bucket):
        self.run("rb", f"s3://{bucket}")


class AwsCli(Command):
    def start(self):
        return ["aws", "--endpoint-url", self.url, "s3"]

    def list(self, bucket):
        lines = self.run("ls", "--recursive", f"s3://{bucket}").splitlines()
        return [line.split(maxsplit=3)[3] for line in lines]

    def remove_all(self, bucket):
        self.run("rm", "--recursive", f"s3://{bucket}")


class S3cmd(Command):
    def start(self):
        Path("s3cfg").touch()
        keys = [f"--access_key={KEY}", f"--secret_key={SECRET}", f"--region={REGION}"]
        where = [f"--host={self.host}", f"--host-bucket={self.host}", "--no-ssl"]
        return ["s3cmd", "--config=s3cfg", *keys, *where]

    def upload(self, file, path):
        self.run("put", file, f"s3://{path}")

    def download(self, path, file):
        self.run("get", f"s3://{path}", file)

    def sync(self, folder, path):
        self.run("sync", "--delete-removed", folder, f"s3://{path}")

    def list(self, bucket):
        lines = self.run("ls", "--recursive", f"s3://{bucket}").splitlines()
        return [line.partition(f"s3://{bucket}/")[2] for line in lines]

    def remove_all(self, bucket):
        self.run("rm", "--recursive", "--force", f"s3://{bucket}")


class S5cmd(Command):
    def start(self):
        return ["s5cmd", "--endpoint-url", self.url]

    def list(self, bucket):
        return [
            line.split(maxsplit=3)[3] for line in self.run("ls", f"s3://{bucket}/*").splitlines()
        ]

    def remove_all(self, bucket):
        self.run("rm", f"s3://{bucket}/*")


class Rclone(Command):
    def start(self):
        Path("rclone.conf").write_text(
            f"[s3]\ntype = s3\nprovider = Other\nendpoint = {self.url}\n"
            f"access_key_id = {KEY}\nsecret_access_key = {SECRET}\n"
        )
        small_parts = ["--s3-upload-cutoff=8M", "--s3-copy-cutoff=8M"]
        return ["rclone", "--config=rclone.conf", "--retries=1", *small_parts]

    def make(self, bucket):
        self.run("mkdir", f"s3:{bucket}")

    def upload(self, file, path):
        self.run("copyto", file, f"s3:{path}")

    def download(self, path, file):
        self.run("copyto", f"s3:{path}", file)

    def copy(self, source, target):
        self.run("copyto", f"s3:{source}", f"s3:{target}")

    def move(self, source, target):
        self.run("moveto", f"s3:{source}", f"s3:{target}")

    def sync(self, folder, path):
        self.run("sync", folder, f"s3:{path}")

    def list(self, bucket):
        return self.run("lsf", "--recursive", "--files-only", f"s3:{bucket}").splitlines()

    def remove_all(self, bucket):
        self.run("delete", f"s3:{bucket}")

    def remove_bucket(self, bucket):
        self.run("rmdir", f"s3:{bucket}")


class Library:
    """One that has no step of its own for these does what its users would."""

    def move(self, source, target):
        self.copy(source, target)
        self.remove([source])

    def sync(self, folder, path):
        bucket, prefix = path.split("/", 1)
        wanted = {f"{prefix}{file.name}": str(file) for file in Path(folder).iterdir()}
        for key, file in wanted.items():
            self.upload(file, f"{bucket}/{key}")
        stale = [key for key in self.list(bucket) if key.startswith(prefix) and key not in wanted]
        if stale:
            self.remove([f"{bucket}/{key}" for key in stale])

    def remove_all(self, bucket):
        self.remove([f"{bucket}/{key}" for key in self.list(bucket)])


class Minio(Library):
    def __init__(self, url):
        import minio

        self.client = minio.Minio(url.removeprefix("http://"), KEY, SECRET, secure=False)
        self.make, self.remove_bucket = self.client.make_bucket, self.client.remove_bucket

    def upload(self, file, path):
        self.client.fput_object(*path.split("/", 1), file)

    def download(self, path, file):
        self.client.fget_object(*path.split("/", 1), file)

    def copy(self, source, target):
        from minio.commonconfig import CopySource

        self.client.copy_object(*target.split("/", 1), CopySource(*source.split("/", 1)))

    def list(self, bucket):
        return [each.object_name for each in self.client.list_objects(bucket, recursive=True)]

    def remove(self, paths):
        from minio.deleteobjects import DeleteObject

        objects = [DeleteObject(path.split("/", 1)[1]) for path in paths]
        if errors := list(self.client.remove_objects(paths[0].split("/")[0], objects)):
            raise RuntimeError(errors)


class S3fs(Library):
    def __init__(self, url):
        import s3fs

        fs = s3fs.S3FileSystem(endpoint_url=url, key=KEY, secret=SECRET, use_listings_cache=False)
        self.make, self.remove_bucket, self.remove = fs.mkdir, fs.rmdir, fs.rm
        self.upload, self.download, self.copy, self.move = fs.put, fs.get, fs.copy, fs.mv
        self.list = lambda bucket: [path.split("/", 1)[1] for path in fs.find(bucket)]


class Pyarrow(Library):
    def __init__(self, url):
        from pyarrow import fs

        self.s3 = s3 = fs.S3FileSystem(
            endpoint_override=url,
            access_key=KEY,
            secret_key=SECRET,
            region=REGION,
            allow_bucket_creation=True,
            allow_bucket_deletion=True,
        )
        self.make, self.remove_bucket = s3.create_dir, s3.delete_dir
        self.copy, self.move, self.remove_all = s3.copy_file, s3.move, s3.delete_dir_contents

    def upload(self, file, path):
        with self.s3.open_output_stream(path) as stream:
            stream.write(Path(file).read_bytes())

    def download(self, path, file):
        Path(file).write_bytes(self.s3.open_input_file(path).read())

    def list(self, bucket):
        from pyarrow import fs

        found = self.s3.get_file_info(fs.FileSelector(bucket, recursive=True))
        return [each.path.split("/", 1)[1] for each in found if each.is_file]

    def remove(self, paths):
        for path in paths:
            self.s3.delete_file(path)


class Obstore(Minio):
    """It has no operations on buckets, and borrows minio-py's."""

    def __init__(self, url):
        from obstore.store import S3Store

        super().__init__(url)
        keys = {"access_key_id": KEY, "secret_access_key": SECRET, "region": REGION}
        self.of = lambda path: S3Store(
            path.split("/")[0], endpoint=url, client_options={"allow_http": True}, **keys
        )

    def upload(self, file, path):
        self.of(path).put(path.split("/", 1)[1], Path(file))

    def download(self, path, file):
        Path(file).write_bytes(self.of(path).get(path.split("/", 1)[1]).bytes())

    def copy(self, source, target):
        self.of(source).copy(source.split("/", 1)[1], target.split("/", 1)[1])

    def list(self, bucket):
        return [each["path"] for each in self.of(bucket).list().collect()]

    def remove(self, paths):
        self.of(paths[0]).delete([path.split("/", 1)[1] for path in paths])


CLIENTS = {
    "aws": AwsCli,
    "s3cmd": S3cmd,
    "rclone": Rclone,
    "s5cmd": S5cmd,
    "minio-py": Minio,
    "s3fs": S3fs,
    "pyarrow": Pyarrow,
    "obstore": Obstore,
}

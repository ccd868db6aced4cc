"""Takes S3 clients through their daily work on `mdsq serve --strict`, which it starts on loopback.

After each step, plain HTTP checks that the store holds just what it should.
"""

import argparse
import contextlib
import json
import os
import random
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

from benchmarks.clients.tools import CLIENTS, KEY, REGION, SECRET

#: The large one takes several parts in most clients.
FILES = {"empty": 0, "a b+c.txt": 1000, "größe.bin": 300_000, "large": 21 * 2**20}
DOWN = 0, 2, 3, 7, 9


def ask(url, method="GET"):
    with urllib.request.urlopen(urllib.request.Request(url, method=method), timeout=30) as response:
        return response.read()


def held(url, bucket):
    """Without the markers that some clients leave for folders. None if there is no such bucket."""
    try:
        listing = ElementTree.fromstring(ask(f"{url}/{bucket}"))
    except urllib.error.HTTPError:
        return None
    keys = [key.text for key in listing.findall(".//{*}Key") if not key.text.endswith("/")]
    return {key: ask(f"{url}/{bucket}/{quote(key)}") for key in keys}


def steps(client, bucket):
    """Yields each step's name when it is done, and what the bucket should hold then."""
    data = {name: random.Random(size).randbytes(size) for name, size in FILES.items()}
    Path("up").mkdir()
    for name in data:
        Path("up", name).write_bytes(data[name])
    client.make(bucket)
    yield "make", (expected := {})
    client.upload("up/large", f"{bucket}/one")
    client.copy(f"{bucket}/one", f"{bucket}/copied/a b+c")
    client.download(f"{bucket}/copied/a b+c", "down")
    if Path("down").read_bytes() != data["large"]:
        raise RuntimeError("the download differs")
    yield "copy", (expected := dict.fromkeys(["one", "copied/a b+c"], data["large"]))
    client.sync("up/", f"{bucket}/synced/")
    Path("up/large").unlink()
    Path("up/empty").write_bytes(b"changed")
    client.sync("up/", f"{bucket}/synced/")
    expected |= {f"synced/{file.name}": file.read_bytes() for file in Path("up").iterdir()}
    yield "sync", expected
    if sorted(listed := client.list(bucket)) != sorted(expected):
        raise RuntimeError(f"it lists {listed}")
    yield "list", expected
    client.move(f"{bucket}/one", f"{bucket}/moved")
    expected["moved"] = expected.pop("one")
    yield "move", expected
    client.remove_all(bucket)
    client.remove_bucket(bucket)
    yield "remove", None


def passes(name, url, state):
    print(f"{name:9} {state:13}", end="", flush=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        bucket = f"{name}-{state}".replace(" ", "-")
        try:
            for step, expected in steps(CLIENTS[name](url), bucket):
                if (found := held(url, bucket)) != expected:
                    raise RuntimeError(f"after {step} the bucket holds {found and list(found)}")
                print(f" {step}", end="", flush=True)
        except Exception as error:
            print(f" FAILED: {error}")
            return False
    print()
    return True


def isolate(home):
    """No client may find real credentials, a proxy or a metadata service."""
    path = f"{Path(sys.executable).absolute().parent}{os.pathsep}{os.environ['PATH']}"
    os.environ.clear()
    os.environ.update(PATH=path, HOME=home, LANG="C.UTF-8", AWS_EC2_METADATA_DISABLED="true")
    os.environ.update(AWS_ACCESS_KEY_ID=KEY, AWS_SECRET_ACCESS_KEY=SECRET)
    os.environ.update(AWS_REGION=REGION, AWS_DEFAULT_REGION=REGION)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mdsq", help="the command")
    parser.add_argument("clients", nargs="*", default=list(CLIENTS), help=", ".join(CLIENTS))
    options = parser.parse_args()
    if unknown := set(options.clients) - set(CLIENTS):
        parser.error(f"no such client: {', '.join(unknown)}")
    serve = [options.mdsq, "serve", "--strict", "--port=0", "--service=1ms", "--json"]
    with (
        subprocess.Popen(serve, stdout=subprocess.PIPE) as server,
        tempfile.TemporaryDirectory() as home,
    ):
        try:
            url = json.loads(server.stdout.readline())["url"]
            isolate(home)
            results = [passes(name, url, "all nodes up") for name in options.clients]
            for node in DOWN:
                ask(f"{url}/-/nodes/{node}/fail", "POST")
            results += [passes(name, url, "5 of 10 down") for name in options.clients]
        finally:
            server.terminate()
    sys.exit(not all(results))


if __name__ == "__main__":
    main()

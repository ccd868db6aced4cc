"""A client of the pool. It runs under the Python that has Ceph's `rados` module, without mdsq.

    client.py POOL fill COUNT SIZE
    client.py POOL replay TRACE START

`replay` sends each request on schedule, counted from START on the monotonic clock, whatever the
pool does. It then prints, for each, how late it was sent, when it ended, and whether it succeeded.
"""

import csv
import functools
import json
import os
import sys
import time
from pathlib import Path

import rados

_AT_ONCE = 64
_body = functools.cache(os.urandom)


def fill(pool, count, size):
    names = list(map(str, range(int(count))))
    for first in range(0, len(names), _AT_ONCE):
        writes = [pool.aio_write_full(n, _body(int(size))) for n in names[first:][:_AT_ONCE]]
        for write in writes:
            write.wait_for_complete()
            if write.get_return_value():
                sys.exit(f"a write failed with {write.get_return_value()}")


def replay(pool, trace, start):
    requests = list(csv.DictReader(Path(trace).read_text().splitlines()))
    for request in requests[:_AT_ONCE]:
        pool.stat(request["key"])  # opens the connections, and needs no disk
    late, ends = [], {}

    def on_end(number, expected, completion, data=None):
        ends[number] = time.monotonic() - float(start), completion.get_return_value() == expected

    for number, request in enumerate(requests):
        due, key, size = (
            float(start) + float(request["time_s"]),
            request["key"],
            int(request["size"]),
        )
        time.sleep(max(due - time.monotonic(), 0))
        late.append(time.monotonic() - due)
        if request["op"] == "PUT":
            pool.aio_write_full(key, _body(size), functools.partial(on_end, number, 0))
        else:
            pool.aio_read(key, size, 0, functools.partial(on_end, number, size))
    while len(ends) < len(requests):
        time.sleep(0.1)
    print(json.dumps([[seconds, *ends[number]] for number, seconds in enumerate(late)]))


if __name__ == "__main__":
    name, action, *arguments = sys.argv[1:]
    with rados.Rados(conffile=os.environ["CEPH_CONF"]) as ceph, ceph.open_ioctx(name) as opened:
        {"fill": fill, "replay": replay}[action](opened, *arguments)

"""What is added to Swift: a slow disk before each object server, and a cache for its proxy."""

import json
import random
import time

from benchmarks.validation.disks import Disk

#: Uploading the objects carries this header, and takes no disk time.
SETTING_UP = "X-Setting-Up"


class Queued:
    def __init__(self, app, disk, seed):
        self._app, self._disk, self._rng, self._free_at = app, disk, random.Random(seed), 0.0

    def __call__(self, environment, start_response):
        import eventlet

        is_setting_up = f"HTTP_{SETTING_UP.upper().replace('-', '_')}" in environment
        if environment["REQUEST_METHOD"] in ("GET", "PUT") and not is_setting_up:
            self._free_at = max(self._free_at, time.monotonic()) + self._disk.seconds(self._rng)
            eventlet.sleep(self._free_at - time.monotonic())
        return self._app(environment, start_response)


class Cached:
    """In place of memcached. With none, every GET would also ask the account and the container."""

    def __init__(self, app):
        self._app, self._values = app, {}

    def get(self, key, **options):
        return json.loads(self._values.get(key, "null"))

    def set(self, key, value, **options):
        self._values[key] = json.dumps(value)

    def delete(self, key, **options):
        self._values.pop(key, None)

    def __call__(self, environment, start_response):
        return self._app(environment | {"swift.cache": self}, start_response)


def queued(settings, disk, seed, **others):
    return lambda app: Queued(app, Disk(*json.loads(disk)), seed)


def cached(settings, **others):
    return Cached

"""The processes of one validation. They end with it or, if it is killed, at their time limit."""

import contextlib
import os
import signal
import socket
import subprocess
import threading
import time

LOOPBACK = "127.0.0.1"
_WAIT_SECONDS = 300


class StoreError(Exception):
    """The store did not do what the validation needs of it."""


def free_port():
    with socket.create_server((LOOPBACK, 0)) as listener:
        return listener.getsockname()[1]


class Processes(contextlib.ExitStack):
    """At its end it kills the processes, and runs any other callbacks, the latest first."""

    def __init__(self, log, lifetime_seconds):
        super().__init__()
        self.log, self.lifetime_seconds = log, round(lifetime_seconds)
        self._ended, self._starting = threading.Event(), threading.Lock()
        log.write_text("")

    def __exit__(self, *details):
        with self._starting:
            self._ended.set()
        return super().__exit__(*details)

    def start(self, *command, environment=None, seconds=None, stdout=None):
        """The process that is returned is `timeout`, and the command is its child."""
        limit = ["timeout", "--signal=KILL", str(round(seconds or self.lifetime_seconds))]
        # No proxy and no credentials of the user's reach a store or its clients.
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.upper().startswith(("AWS_", "CEPH_", "MINIO_", "MC_"))
            and not name.upper().endswith("_PROXY")
        }
        with self._starting, self.log.open("a") as log:
            self.sleep(0)
            process = subprocess.Popen(
                [*limit, *map(str, command)],
                env=inherited | {name: str(value) for name, value in (environment or {}).items()},
                stdin=subprocess.DEVNULL,
                stdout=stdout or log,
                stderr=log,
                text=True,
                start_new_session=True,
            )
            self.callback(kill, process)
        return process

    def run(self, *command, environment=None, seconds=_WAIT_SECONDS, statuses=(0,)):
        """Returns what it printed."""
        process = self.start(
            *command, environment=environment, seconds=seconds, stdout=subprocess.PIPE
        )
        output = process.communicate()[0]
        if process.returncode not in statuses:
            words = " ".join(map(str, command))
            raise StoreError(f"`{words}` ended with status {process.returncode}; see {self.log}")
        return output

    def sleep(self, seconds):
        if self._ended.wait(max(seconds, 0)):
            raise StoreError("the validation has ended")

    def wait_until(self, condition, what, pause=0.2):
        deadline = time.monotonic() + _WAIT_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise StoreError(f"gave up waiting for {what}; see {self.log}")
            self.sleep(pause)


def kill(process):
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

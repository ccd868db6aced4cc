"""Where a sweep's points run: on this machine's cores, or on a dask cluster.

A task carries its config and the files that it names, and brings back its result, so workers
need no file system in common with us.
"""

import copy
import functools
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import types
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from emulator.children import exit_after
from emulator.config import own_policies
from emulator.config.loading import Table, load_config, path_holders
from emulator.errors import InputError, RunError
from emulator.experiments.run import run

#: (name, the result as JSON or None, the error or None)
Finished = tuple[str, str | None, str | None]

T = TypeVar("T")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def with_policies(policies: Mapping[str, bytes], work: Callable[..., T], *arguments: Any) -> T:
    """In a worker, which first learns of the policies that are not installed."""
    for name, packed in policies.items():
        own_policies.unpack(name, packed)
    return work(*arguments)


def run_point(name: str, table: Table, files: Mapping[str, bytes]) -> Finished:
    # Sums come out differently on different numbers of threads, and the cores are taken anyway.
    threadpool_limits(1)
    try:
        with tempfile.TemporaryDirectory() as folder:
            local, originals = copy.deepcopy(table), {}
            for number, (holder, key) in enumerate(path_holders(local)):
                if holder[key] in files:
                    copied = Path(folder) / f"{number}-{Path(holder[key]).name}"
                    copied.write_bytes(files[holder[key]])
                    originals[str(copied)], holder[key] = holder[key], str(copied)
            result = run(load_config(local))
        result.config = table
        result.service_files = {originals.get(p, p): t for p, t in result.service_files.items()}
        return name, result.to_json(), None
    except Exception as error:
        is_plain = isinstance(error, InputError | RunError)
        return name, None, own_policies.blame(error) or (str(error) if is_plain else repr(error))


def _task(name: str, table: Table, files: Mapping[str, Any]) -> tuple[Any, ...]:
    policies = own_policies.all_packed([table.get("scheduler", {}).get("policy", "")])
    return with_policies, policies, run_point, name, table, files


def _prepare_worker() -> None:
    if parent := multiprocessing.parent_process():
        exit_after(parent.join)
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("mdsq").setLevel(logging.ERROR)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """A child inherits this, and so prints no traceback before it is ready to ignore Ctrl-C."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Process(SpawnProcess):
    def start(self) -> None:
        """A spawned process would import the caller's script, and so start its sweep again."""
        main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
        try:
            with _without_ctrl_c():
                super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


@contextmanager
def process_pool(size: int) -> Iterator[ProcessPoolExecutor]:
    """A pool that drops what work is left when the block ends."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(size, _Context(), _prepare_worker) as pool:
        try:
            yield pool
        finally:
            # Not cancelled first: a pool with cancelled futures raises when its workers die.
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()


def on_this_machine(tasks: Mapping[str, Table], jobs: int) -> Iterator[Finished]:
    left = dict(tasks)
    with process_pool(min(jobs, len(left))) as pool:
        for future in as_completed(
            [pool.submit(*_task(name, table, {})) for name, table in left.items()]
        ):
            if not isinstance(future.exception(), BrokenProcessPool):
                del left[future.result()[0]]
                yield future.result()
    # A worker that dies takes the pool with it. It was on one of the first points left.
    if len(tasks) == 1 and left:
        yield next(iter(left)), None, "its process died; it may have run out of memory"
    elif left:
        for name in list(left)[:jobs]:
            yield from on_this_machine({name: left.pop(name)}, 1)
        yield from on_this_machine(left, jobs) if left else ()


def on_dask(tasks: Mapping[str, Table], address: str) -> Iterator[Finished]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--dask needs dask.distributed; install mdsq with its [dask] extra"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--dask: no scheduler answers at {address}; give one like tcp://host:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise RunError(
                f"the scheduler at {address} has no workers; start `dask worker {address}`"
            ) from None
        # Scattered data is lost with its worker. A task that returns it can be run again elsewhere.
        send = functools.cache(lambda path: client.submit(bytes, Path(path).read_bytes()))
        names = {}
        for name, table in tasks.items():
            paths = [holder[key] for holder, key in path_holders(table)]
            files = {path: send(path) for path in paths if Path(path).is_file()}
            names[client.submit(*_task(name, table, files), pure=False)] = name
        for future in dask.as_completed(names, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield names[future], None, f"the worker failed: {error!r}"

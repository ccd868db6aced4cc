"""Child processes that never outlive their parent, however it ends."""

import asyncio
import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path

_PARENT_VARIABLE = "MDSQ_PARENT_PID"
_PR_SET_PDEATHSIG = 1


async def spawn(
    *arguments: str, environment: Mapping[str, str] | None = None
) -> asyncio.subprocess.Process:
    """Python with these arguments, which must lead it to call `follow_parent`."""
    inherited = os.environ.get("PYTHONPATH")
    variables = {
        **os.environ,
        # The child must run this copy of the package, however the parent found it.
        "PYTHONPATH": os.pathsep.join(
            filter(None, [*sys.path, str(Path(__file__).parents[1]), inherited])
        ),
        "OPENBLAS_NUM_THREADS": "1",
        _PARENT_VARIABLE: str(os.getpid()),
        **(environment or {}),
    }
    pipe = asyncio.subprocess.PIPE
    # In a session of its own, it does not see Ctrl-C, and serves on while the parent drains.
    return await asyncio.create_subprocess_exec(
        sys.executable,
        "-P",
        *arguments,
        stdin=pipe,
        stdout=pipe,
        env=variables,
        start_new_session=True,
        limit=2**22,
    )


async def end(process: asyncio.subprocess.Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.kill()
    await process.communicate()


def follow_parent(parent: int | None = None) -> None:
    """In a child: exit when the parent has gone. It does nothing in a process started by hand."""
    parent = parent or int(os.environ.pop(_PARENT_VARIABLE, 0))
    if not parent:
        return
    if sys.platform == "linux":
        # The kernel's signal reaches even a stopped process, which no thread of ours could end.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

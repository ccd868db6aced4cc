"""The entry point. It imports next to nothing, so that Ctrl-C is handled from the start."""

import _thread
import signal
import sys
import time
from types import FrameType

_INTERRUPTED = 130
_RETRY_SECONDS = 0.02


class _CtrlC:
    """Raises KeyboardInterrupt, but not within an import, where it could be lost or misreported."""

    def __init__(self) -> None:
        self.was_pressed = False
        self._main_thread = _thread.get_ident()

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.was_pressed = True
        while frame and "importlib._bootstrap" not in frame.f_code.co_filename:
            frame = frame.f_back
        if not frame:
            raise KeyboardInterrupt
        _thread.start_new_thread(self._again, ())

    def _again(self) -> None:
        time.sleep(_RETRY_SECONDS)
        if hasattr(signal, "pthread_kill"):  # unlike the other, it also ends a wait
            signal.pthread_kill(self._main_thread, signal.SIGINT)
        else:
            _thread.interrupt_main()


def main() -> None:
    before, ctrl_c = signal.getsignal(signal.SIGINT), _CtrlC()
    if before is signal.default_int_handler:  # a background job ignores it, and must go on doing so
        signal.signal(signal.SIGINT, ctrl_c)
    try:
        from emulator.cli.commands import run_command

        run_command()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception:
        if ctrl_c.was_pressed:  # an extension has wrapped it in an error of its own
            sys.exit(_INTERRUPTED)
        raise
    finally:
        if before is signal.default_int_handler:
            signal.signal(signal.SIGINT, before)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(name)
    from emulator.cli.commands import app

    return app

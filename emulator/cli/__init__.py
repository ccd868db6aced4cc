"""The entry point. It imports next to nothing, so that Ctrl-C is handled from the start."""

import _thread
import signal
import sys
import time
from types import FrameType

_INTERRUPTED = 130
_RETRY_SECONDS = 0.02


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Waits for an import to end, as a C extension would report itself as broken."""
    while frame and "importlib._bootstrap" not in frame.f_code.co_filename:
        frame = frame.f_back
    if not frame:
        raise KeyboardInterrupt

    def again() -> None:
        time.sleep(_RETRY_SECONDS)
        if hasattr(signal, "pthread_kill"):  # unlike the other, it also ends a wait
            signal.pthread_kill(main_thread, number)
        else:
            _thread.interrupt_main()

    main_thread = _thread.get_ident()
    _thread.start_new_thread(again, ())


def main() -> None:
    before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:  # a background job ignores it, and must go on doing so
        signal.signal(signal.SIGINT, _interrupt)
    try:
        from emulator.cli.commands import run_command

        run_command()
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    finally:
        if before is signal.default_int_handler:
            signal.signal(signal.SIGINT, before)


def __getattr__(name: str) -> object:
    if name != "app":
        raise AttributeError(name)
    from emulator.cli.commands import app

    return app

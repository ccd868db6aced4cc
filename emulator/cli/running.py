"""`mdsq run`, and what it shares with `load`: progress, Ctrl-C, thresholds and the exit status."""

import asyncio
import contextlib
import socket
from collections.abc import Awaitable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from codes import kernel_name
from emulator.cli.options import parsed
from emulator.cli.output import Exit, complain, tell
from emulator.cli.signals import on_signal
from emulator.config.fields import Duration
from emulator.config.schema import Config
from emulator.errors import InputError
from emulator.experiments.run import Experiment
from emulator.files import claim, replacing, write_file
from emulator.measure.metrics import Metrics
from emulator.measure.records import csv_sink
from emulator.measure.result import Measurement, Result
from emulator.measure.thresholds import parse_threshold
from emulator.report import tables, terminal
from schedulers.compiled import why_interpreted

_REDRAW_SECONDS = 0.5
_SAVED = ("result.json", "records.csv", "metrics.prom", "report.html")

T = TypeVar("T", covariant=True)


class Work(Protocol[T]):
    @property
    def progress(self) -> float: ...

    def interrupt(self) -> None: ...

    def run(self) -> Awaitable[T]: ...


async def watched(work: Work[T], what: str) -> T:
    """Run it under a progress bar. Ctrl-C ends it early, with what it has."""
    task = asyncio.ensure_future(work.run())
    with on_signal(work.interrupt), terminal.progress_bar(what) as show:
        while not (await asyncio.wait([task], timeout=_REDRAW_SECONDS))[0]:
            show(work.progress)
    return task.result()


class Judging:
    def __init__(self, thresholds: list[str], check: bool, as_json: bool) -> None:
        self._thresholds = [parse_threshold(text) for text in thresholds]
        self._check, self._as_json = check, as_json

    def apply(self, result: Measurement) -> None:
        result.thresholds = [threshold.check(result) for threshold in self._thresholds]

    def show(self, headline: str, result: Measurement) -> Exit:
        for warning in result.warnings:
            complain("warning", warning)
        if self._as_json:
            print(result.to_json(), flush=True)
        else:
            terminal.show_measurement(headline, result)
        if result.requests.corrupt:
            complain("error", f"{result.requests.corrupt:,} reads returned wrong bytes")
            return Exit.FAILED
        if result.partial:
            return Exit.INTERRUPTED
        missed = not all(check.met for check in result.thresholds)
        return (
            Exit.NOT_MET
            if missed or (self._check and result.verdict.status != "consistent")
            else Exit.DONE
        )


@dataclass(frozen=True)
class Saving:
    folder: Path | None
    records: bool
    force: bool

    def claim(self) -> None:
        if self.records and not self.folder:
            raise InputError("--records needs a place for its file; add --out DIR")
        for name in _SAVED if self.folder else ():
            claim(Path(self.folder or "", name), self.force)


def run_command(
    config: Config, saving: Saving, judging: Judging, metrics_port: int | None, linger: str
) -> Exit:
    linger_seconds = parsed("--linger", Duration, linger)
    if linger_seconds and metrics_port is None:
        raise InputError("--linger keeps /metrics up; add --metrics-port PORT")
    with contextlib.ExitStack() as stack:
        listener = None
        if metrics_port is not None:
            from emulator.http.listening import bind

            listener = stack.enter_context(bind("127.0.0.1", metrics_port, "--metrics-port"))
        saving.claim()
        experiment = Experiment(config)
        return asyncio.run(_run(experiment, saving, judging, listener, linger_seconds))


async def _run(
    experiment: Experiment,
    saving: Saving,
    judging: Judging,
    listener: socket.socket | None,
    linger: float,
) -> Exit:
    config, folder = experiment.config, saving.folder
    kernel = f", {kernel_name()} kernel" * config.run.payload
    headline = (
        f"{tables.headline(config.to_dict(), experiment.source.rate)}, "
        f"{config.run.clock} clock{kernel}" + ", uncompiled engine" * bool(why_interpreted())
    )
    metrics = experiment.keep_metrics() if listener or folder else None
    async with contextlib.AsyncExitStack() as stack:
        if listener and metrics:
            await stack.enter_async_context(_serving_metrics(listener, metrics))
        with contextlib.ExitStack() as files:
            if folder and saving.records:
                sink = csv_sink(files.enter_context(replacing(folder / "records.csv")))
                experiment.sinks.append(sink)
            result = await watched(experiment, "measuring")
        judging.apply(result)
        if folder and metrics:
            write_file(folder / "result.json", result.to_json())
            write_file(folder / "metrics.prom", await metrics.exposition())
            if not saving.records:
                (folder / "records.csv").unlink(missing_ok=True)  # an earlier run's, under --force
        status = judging.show(headline, result)
        if folder:
            await asyncio.to_thread(_write_report, result, folder)
        if linger and not result.partial:
            stop = asyncio.Event()
            with on_signal(stop.set), contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), linger)
    return status


def _write_report(result: Result, folder: Path) -> None:
    from emulator.report.page import write_runs

    write_runs({folder.resolve().name: result}, folder / "report.html", folder / "plots")
    tell(f"saved {folder / 'result.json'} and {folder / 'report.html'}")


def _serving_metrics(
    listener: socket.socket, metrics: Metrics
) -> contextlib.AbstractAsyncContextManager[None]:
    from aiohttp import web

    from emulator.http.control import scrape
    from emulator.http.listening import listening, url_of

    async def handle(request: web.BaseRequest) -> web.Response:
        return (
            await scrape(metrics)
            if request.path == "/metrics"
            else web.Response(status=404, text="try /metrics\n")
        )

    tell(f"metrics at {url_of(listener)}/metrics")
    return listening(listener, handle)

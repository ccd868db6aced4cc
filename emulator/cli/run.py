"""`mdsq run`."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli.judging import Judging
from emulator.cli.options import (
    Check,
    Force,
    Json,
    Scenario,
    Thresholds,
    parsed,
    takes_scenario,
)
from emulator.cli.output import Exit, tell
from emulator.errors import InputError

if TYPE_CHECKING:
    import socket

    from emulator.experiments.run import Experiment
    from emulator.measure.metrics import Metrics
    from emulator.measure.result import Result

_SAVED = ("result.json", "records.csv", "metrics.prom", "report.html")


@takes_scenario
def run(
    scenario: Scenario,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save result.json, metrics.prom and report.html here."),
    ] = None,
    records: Annotated[
        bool,
        typer.Option("--records", help="With --out, also save records.csv: one row a request."),
    ] = False,
    force: Force = False,
    metrics_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", help="Serve /metrics on this loopback port during the run."),
    ] = None,
    linger: Annotated[
        str,
        typer.Option(
            metavar="DURATION", help="Keep /metrics up this long afterwards, for a last scrape."
        ),
    ] = "0",
    check: Check = False,
    threshold: Thresholds = None,
    json: Json = False,
) -> None:
    """Run a cluster, and compare its latency with the bounds.

    Example: mdsq run -n 14 -k 10 --rate 200 --clock virtual --out results/wide
    """
    import asyncio

    from emulator.config.fields import Duration
    from emulator.experiments.run import Experiment

    judging, saving = Judging(threshold or [], check, json), _Saving(out, records, force)
    config, linger_seconds = scenario.load(), parsed("--linger", Duration, linger)
    if linger_seconds and metrics_port is None:
        raise InputError("--linger keeps /metrics up; add --metrics-port PORT")
    with contextlib.ExitStack() as stack:
        listener = None
        if metrics_port is not None:
            from emulator.http.listening import bind

            listener = stack.enter_context(bind("127.0.0.1", metrics_port, "--metrics-port"))
        saving.claim()
        experiment = Experiment(config)
        status = asyncio.run(_run(experiment, saving, judging, listener, linger_seconds))
    raise typer.Exit(status)


@dataclass(frozen=True)
class _Saving:
    folder: Path | None
    records: bool
    force: bool

    def claim(self) -> None:
        from emulator.files import claim

        if self.records and not self.folder:
            raise InputError("--records needs a place for its file; add --out DIR")
        for name in _SAVED if self.folder else ():
            claim(Path(self.folder or "", name), self.force)


async def _run(
    experiment: "Experiment",
    saving: _Saving,
    judging: Judging,
    listener: "socket.socket | None",
    linger: float,
) -> Exit:
    import asyncio

    from codes import kernel_name
    from emulator.cli.signals import on_signal, watched
    from emulator.files import replacing, write_file
    from emulator.measure.records import csv_sink
    from emulator.report import tables
    from schedulers.compiled import why_interpreted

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


def _write_report(result: "Result", folder: Path) -> None:
    from emulator.report.page import write_runs

    write_runs({folder.resolve().name: result}, folder / "report.html", folder / "plots")
    tell(f"saved {folder / 'result.json'} and {folder / 'report.html'}")


def _serving_metrics(
    listener: "socket.socket", metrics: "Metrics"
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

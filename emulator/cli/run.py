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

    from emulator.config.schema import Config
    from emulator.experiments.experiment import Experiment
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

    from emulator.cli.signals import watched
    from emulator.config.fields import Duration
    from emulator.experiments.run import Run
    from emulator.files import replacing
    from emulator.measure.records import csv_sink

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
        metrics: list[Metrics] = []
        records_file = stack.enter_context(contextlib.ExitStack())

        def watch(experiment: "Experiment") -> None:
            metrics.append(experiment.keep_metrics())
            if out and records:
                file = records_file.enter_context(replacing(out / "records.csv"))
                experiment.sinks.append(csv_sink(file))

        job = Run(config, watch if listener or out else None)

        async def measure() -> Exit:
            async with (
                _serving_metrics(listener, metrics) if listener else contextlib.nullcontext()
            ):
                result = await watched(job, "measuring")
                records_file.close()
                status = await _conclude(config, result, metrics, saving, judging)
                await _linger(0 if result.partial else linger_seconds)
                return status

        status = asyncio.run(measure())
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


async def _conclude(
    config: "Config", result: "Result", metrics: list["Metrics"], saving: _Saving, judging: Judging
) -> Exit:
    import asyncio

    from emulator.files import write_file
    from emulator.report import tables

    judging.apply(result)
    if folder := saving.folder:
        write_file(folder / "result.json", result.to_json())
        write_file(folder / "metrics.prom", await metrics[0].exposition() if metrics else b"")
        if not saving.records:
            (folder / "records.csv").unlink(missing_ok=True)  # an earlier run's, under --force
    headline = (
        f"{tables.headline(result.config, result.offered_rate)}, {config.run.clock} clock"
        + f", {result.kernel} kernel" * config.run.payload
        + ", uncompiled engine" * (result.engine == "python")
    )
    status = judging.show(headline, result)
    if folder:
        await asyncio.to_thread(_write_report, result, folder)
    return status


async def _linger(seconds: float) -> None:
    import asyncio

    from emulator.cli.signals import on_signal

    stop = asyncio.Event()
    with on_signal(stop.set), contextlib.suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)


def _write_report(result: "Result", folder: Path) -> None:
    from emulator.report.page import write_runs

    write_runs({folder.resolve().name: result}, folder / "report.html", folder / "plots")
    tell(f"saved {folder / 'result.json'} and {folder / 'report.html'}")


def _serving_metrics(
    listener: "socket.socket", metrics: list["Metrics"]
) -> contextlib.AbstractAsyncContextManager[None]:
    from aiohttp import web

    from emulator.http.control import scrape
    from emulator.http.listening import listening, url_of

    async def handle(request: web.BaseRequest) -> web.Response:
        if request.path != "/metrics":
            return web.Response(status=404, text="try /metrics\n")
        if not metrics:
            return web.Response(status=503, text="the run's length is still being found\n")
        return await scrape(metrics[0])

    tell(f"metrics at {url_of(listener)}/metrics")
    return listening(listener, handle)

"""The commands that measure: `run`, `sweep` and `load`."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import Check, Force, Json, Scenario, Thresholds, takes_scenario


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
    from emulator.cli.running import Judging, Saving, run_command

    judging = Judging(threshold or [], check, json)
    raise typer.Exit(
        run_command(scenario.load(), Saving(out, records, force), judging, metrics_port, linger)
    )


@takes_scenario
def sweep(
    scenario: Scenario,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="Save results.csv, each result and report.html here. Run again to resume.",
        ),
    ] = Path("results/sweep"),
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C", help="Values to try, or a range such as 0.1..0.9:0.2. Repeatable."
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1024,
            metavar="N",
            help="Points at a time. Default: every core, or 1 on the real clock.",
        ),
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Run a grid of scenarios, by default on the virtual clock.

    Example: mdsq sweep --vary scheduler.policy=mds,fork-join --vary workload.load=0.3,0.6,0.9
    """
    from emulator.cli.sweeping import sweep_command

    raise typer.Exit(sweep_command(scenario, vary or [], out, jobs, dask, force, json))


def load(
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            help="A server, with an optional /bucket/prefix. The bucket is `data` by default.",
        ),
    ],
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="Requests a second. Default: 100.")
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="D", help="How long to measure. Default: 10s, or the whole trace."),
    ] = None,
    ramp_to: Annotated[
        str | None, typer.Option(metavar="R", help="Change the rate steadily to this.")
    ] = None,
    arrivals: Annotated[
        str, typer.Option(metavar="KIND", help="poisson, constant or bursty.")
    ] = "poisson",
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay this trace's reads.")
    ] = None,
    upload: Annotated[
        bool,
        typer.Option("--upload", help="First PUT the trace's objects, so that sizes come from it."),
    ] = False,
    timeout: Annotated[
        str, typer.Option(metavar="D", help="Give up on a request after this long.")
    ] = "30s",
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="For the arrivals and the choice of keys.")
    ] = 1,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A [workload] key, such as workload.zipf=1 or workload.trace.speed=10.",
        ),
    ] = None,
    check: Check = False,
    threshold: Thresholds = None,
    json: Json = False,
) -> None:
    """Put an open-loop load on a running cluster.

    Example: mdsq load http://127.0.0.1:9000 --rate 200 --duration 30s --threshold 'p99<50ms'
    """
    from emulator.cli.loading import load_command, workload_from
    from emulator.cli.running import Judging

    judging = Judging(threshold or [], check, json)
    workload = workload_from(rate, duration, ramp_to, arrivals, trace, timeout, assignments or [])
    raise typer.Exit(load_command(url, workload, seed, upload, judging))

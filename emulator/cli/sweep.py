"""`mdsq sweep`."""

import functools
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import Force, Json, Scenario, takes_scenario
from emulator.cli.output import Exit, complain, tell
from emulator.errors import InputError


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
    from emulator.config.loading import read_table
    from emulator.experiments import grid, workers
    from emulator.experiments.sweep import Sweep
    from emulator.report import page, tables, terminal

    if jobs and dask:
        raise InputError("--jobs is for this machine, and --dask for a cluster; give one of them")
    points = grid.points(read_table(scenario.path), scenario.overrides(), vary or [])
    sweep = Sweep(points, out, force)
    in_wall_time = any(point.config and point.config.run.clock == "real" for point in points)
    execute = (
        functools.partial(workers.on_dask, address=dask)
        if dask
        else functools.partial(
            workers.on_this_machine, jobs=jobs or (1 if in_wall_time else workers.cores())
        )
    )
    if done := sum(row.result is not None for row in sweep.rows):
        tell(f"resuming: {done:,} of {len(sweep.rows):,} points are done already")
    try:
        with terminal.progress_bar("sweeping") as show:
            show(0)
            for count, _ in enumerate(sweep.run(execute), 1):
                show(count / len(sweep.tasks))
    except KeyboardInterrupt:
        tell("interrupted; finished points are saved, and the same command resumes")
        raise typer.Exit(Exit.INTERRUPTED) from None
    sweep.save()
    if json:
        entries = [
            {
                **(row.result.to_dict() if row.result else {"error": row.error}),
                "point": {"variant": row.variant, "values": row.values},
            }
            for row in sweep.rows
        ]
        print(dumps(entries, indent=1, allow_nan=False))
    else:
        terminal.show_table(tables.sweep(sweep.rows))
    page.write_sweep(sweep.rows, out / "report.html", out / "plots")
    tell(f"saved {out / 'results.csv'} and {out / 'report.html'}")
    failed = False
    for row in sweep.rows:
        if row.result is None or row.result.requests.corrupt:
            complain("error", f"{row.label}: {row.error or 'reads returned wrong bytes'}")
            failed = True
    raise typer.Exit(Exit.FAILED if failed else Exit.DONE)

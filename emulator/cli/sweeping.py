"""`mdsq sweep`."""

import functools
import json
from pathlib import Path

from emulator.cli.options import Scenario
from emulator.cli.output import Exit, complain, tell
from emulator.config.loading import read_table
from emulator.errors import InputError
from emulator.experiments import grid, workers
from emulator.experiments.sweep import Sweep
from emulator.report import page, tables, terminal


def sweep_command(
    scenario: Scenario,
    vary: list[str],
    out: Path,
    jobs: int | None,
    dask: str | None,
    force: bool,
    as_json: bool,
) -> Exit:
    if jobs and dask:
        raise InputError("--jobs is for this machine, and --dask for a cluster; give one of them")
    points = grid.points(read_table(scenario.path), scenario.overrides(), vary)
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
        return Exit.INTERRUPTED
    sweep.save()
    if as_json:
        entries = [
            {
                **(row.result.to_dict() if row.result else {"error": row.error}),
                "point": {"variant": row.variant, "values": row.values},
            }
            for row in sweep.rows
        ]
        print(json.dumps(entries, indent=1, allow_nan=False))
    else:
        terminal.show_table(tables.sweep(sweep.rows))
    page.write_sweep(sweep.rows, out / "report.html", out / "plots")
    tell(f"saved {out / 'results.csv'} and {out / 'report.html'}")
    failed = False
    for row in sweep.rows:
        if row.result is None or row.result.requests.corrupt:
            complain("error", f"{row.label}: {row.error or 'reads returned wrong bytes'}")
            failed = True
    return Exit.FAILED if failed else Exit.DONE

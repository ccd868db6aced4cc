"""The commands that start no cluster of their own: `bounds`, `plan`, `report` and `init`."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import Force, Json, Scenario, parsed, takes_scenario
from emulator.cli.output import Exit, tell
from emulator.errors import InputError
from emulator.limits import MAX_PLAN_NODES, MAX_REPORT_RUNS


@takes_scenario
def bounds(
    scenario: Scenario,
    tolerance: Annotated[
        str | None,
        typer.Option(
            metavar="X",
            help="The bracket's relative width to aim for, such as 0.005 or 0.5%. Default: 1%.",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Print the analysis alone.

    Example: mdsq bounds -n 9 -k 6 --service 8ms --rate 150
    """
    from emulator.config.fields import Number
    from emulator.report import tables, terminal
    from emulator.theory import bounds as theory
    from emulator.theory.verdict import instability
    from emulator.workload.source import offered_rate

    more = {}
    if tolerance is not None:
        share = parsed("--tolerance", Number, tolerance.removesuffix("%"))
        more["analysis.tolerance"] = share / 100 if tolerance.endswith("%") else share
    config = scenario.load(**more)
    theory.require_solvable(config)
    found = theory.bounds(config)
    if json:
        print(found.to_json())
        return
    terminal.say([tables.headline(config.to_dict(), offered_rate(config))])
    terminal.show_table(tables.comparison(found))
    terminal.say(tables.bounds_notes(found, config.analysis.tolerance))
    if reason := instability(found.prediction or found):
        terminal.say([f"Unstable: {reason}."])
    if found.broken_assumption:
        terminal.say([f"No bounds apply: {found.broken_assumption}."])


def plan(
    rate: Annotated[str, typer.Option(metavar="R", help="Requests a second.")],
    p99: Annotated[str, typer.Option("--p99", metavar="DURATION", help="The latency target.")],
    size: Annotated[str, typer.Option(metavar="BYTES", help="Of an object.")] = "1MiB",
    overhead: Annotated[
        str, typer.Option(metavar="DURATION", help="A node's mean time for a job of no bytes.")
    ] = "2ms",
    bandwidth: Annotated[
        str, typer.Option(metavar="RATE", help="A node's bytes a second.")
    ] = "200MB/s",
    max_nodes: Annotated[
        int, typer.Option(min=1, max=MAX_PLAN_NODES, metavar="N", help="The most nodes to use.")
    ] = 12,
    failures: Annotated[
        int, typer.Option(min=0, metavar="F", help="Meet the target with this many nodes down too.")
    ] = 2,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Try this one. Repeatable. Default: mds, least-loaded, systematic, fork-join.",
        ),
    ] = None,
    top: Annotated[
        int, typer.Option(min=1, metavar="N", help="Stop when this many meet the target.")
    ] = 6,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="For the virtual clock.")] = 1,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Write the winner's config here.")
    ] = Path("plan.toml"),
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the codes and policies that meet a p99 target. Exits 3 if none does.

    Example: mdsq plan --rate 200 --size 1MiB --max-nodes 12 --failures 2 --p99 30ms
    """
    import tomli_w

    from emulator.config.fields import Bandwidth, Duration, PositiveDuration, Rate, Size, canonical
    from emulator.experiments import plan as planner
    from emulator.files import claim, write_file
    from emulator.report import tables, terminal

    if failures >= max_nodes:
        raise InputError(
            f"--failures: {max_nodes} nodes cannot outlast {failures} failures; raise --max-nodes"
        )
    goal = planner.Goal(
        rate=parsed("--rate", Rate, rate),
        size=parsed("--size", Size, size),
        overhead=parsed("--overhead", Duration, overhead),
        bandwidth=parsed("--bandwidth", Bandwidth, bandwidth),
        max_nodes=max_nodes,
        failures=failures,
        p99=parsed("--p99", PositiveDuration, p99),
        seed=seed,
    )
    claim(out, force)
    policies = [
        str(canonical(name))
        for names in policy or planner.DEFAULT_POLICIES
        for name in names.split(",")
    ]
    with terminal.progress_bar("planning") as show:
        advice = planner.plan(goal, policies, top, show)
    if json:
        print(advice.to_json())
    else:
        found = "These meet" if advice.options else "Nothing meets"
        terminal.say(
            [
                f"{found} p99 < {p99} at {rate} requests/s, healthy and with {failures} down"
                + (":" if advice.options else ". The nearest:")
            ]
        )
        terminal.show_table(tables.plan(advice))
        terminal.say(
            [
                f"Max rate is the highest that keeps p99 {planner.MARGIN:.0%} under the target, "
                f"with {failures} down."
            ]
        )
    if advice.config is None:
        raise typer.Exit(Exit.NOT_MET)
    heading = f"# Meets p99 < {goal.p99:g} s, also with nodes.failed = {list(range(failures))}.\n"
    write_file(out, heading + tomli_w.dumps(advice.config))
    tell(f"wrote the first to {out}")


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Folders saved by run --out, or one saved by sweep."),
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The page, or a folder for it. Its plots go beside it."),
    ] = Path("report.html"),
    force: Force = False,
) -> None:
    """Write one page from saved results, side by side.

    Example: mdsq report results/narrow results/wide --out compared.html
    """
    from emulator.experiments.sweep import INDEX, load_sweep
    from emulator.files import claim
    from emulator.measure.result import load_result
    from emulator.report import page

    is_file = out.suffix.lower() in (".html", ".htm")
    out, plots = (
        (out, out.with_name(f"{out.stem}-plots"))
        if is_file
        else (out / "report.html", out / "plots")
    )
    sweeps = [folder for folder in folders if (folder / INDEX).exists()]
    if sweeps and len(folders) > 1:
        raise InputError(
            f"{sweeps[0]} holds a sweep; report it alone, or name folders under its points/"
        )
    if len(folders) > MAX_REPORT_RUNS:
        raise InputError(f"a page compares at most {MAX_REPORT_RUNS} runs; use mdsq sweep for more")
    rows = load_sweep(sweeps[0]) if sweeps else []
    short = len({folder.name for folder in folders}) == len(folders)
    runs = {
        (short and folder.name) or str(folder): load_result(folder)
        for folder in folders
        if not sweeps
    }
    claim(out, force)
    if sweeps:
        page.write_sweep(rows, out, plots)
    else:
        page.write_runs(runs, out, plots)
    tell(f"saved {out}")


def init(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list them.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write into this folder.")] = Path(),
    force: Force = False,
) -> None:
    """Write out, or list, the shipped scenarios.

    Example: mdsq init quickstart
    """
    from emulator.config import shipped

    if name is None:
        entries = shipped.catalogue()
        for each, description in entries.items():
            print(f"{each:{max(map(len, entries))}}  {description}")
        return
    for path in shipped.write_out(name, out, force):
        print(path)

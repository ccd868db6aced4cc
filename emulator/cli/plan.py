"""`mdsq plan`."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import Force, Json, parsed
from emulator.cli.output import Exit, tell
from emulator.errors import InputError
from emulator.limits import MAX_PLAN_NODES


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

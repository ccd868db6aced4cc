"""`mdsq plan`."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.options import Force, Json, Scenario, parsed
from emulator.cli.output import Exit, tell
from emulator.limits import DEFAULT_PLAN_WIDTH, MAX_PLAN_NODES, MAX_PLAN_WIDTH


def plan(
    p99: Annotated[str, typer.Option("--p99", metavar="DURATION", help="The latency target.")],
    config: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CONFIG]", help="The hardware, topology, sizes, writes and policy to plan for."
        ),
    ] = None,
    rate: Annotated[
        str | None, typer.Option(metavar="R", help="Requests a second. Default: the config's.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="BYTES", help="The size of an object. Default: 1MiB.")
    ] = None,
    overhead: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="A node's mean time for a job of no bytes. Default: 2ms."
        ),
    ] = None,
    bandwidth: Annotated[
        str | None, typer.Option(metavar="RATE", help="A node's bytes a second. Default: 200MB/s.")
    ] = None,
    max_nodes: Annotated[
        int, typer.Option(min=1, max=MAX_PLAN_NODES, metavar="N", help="The most nodes to use.")
    ] = 12,
    max_width: Annotated[
        int, typer.Option(min=1, max=MAX_PLAN_WIDTH, metavar="N", help="The largest n to try.")
    ] = DEFAULT_PLAN_WIDTH,
    failures: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="F",
            help="Meet the target with this many down too: nodes, or what placement.domain says.",
        ),
    ] = 2,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A policy to try. Repeatable. Default: the config's, or else mds, least-loaded, "
            "systematic and fork-join.",
        ),
    ] = None,
    top: Annotated[int, typer.Option(min=1, metavar="N", help="The most options to show.")] = 6,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The seed of the runs.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override any key. Repeatable."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Write the winner's config here.")
    ] = Path("plan.toml"),
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the codes, policies and numbers of nodes that meet a p99 target. It exits with 3 if none
    does.

    Example: mdsq plan --rate 2000 --size 1MiB --max-nodes 100 --failures 3 --p99 60ms
    """
    from emulator.config.fields import Bandwidth, Duration, PositiveDuration, Rate, Size
    from emulator.config.own_policies import from_command_line
    from emulator.experiments.planning import search
    from emulator.experiments.planning.goal import make_goal
    from emulator.files import claim
    from emulator.report import plan_table, settings, terminal

    given = search.hardware_keys(
        parsed("--rate", Rate | None, rate),
        parsed("--size", Size | None, size),
        parsed("--overhead", Duration | None, overhead),
        parsed("--bandwidth", Bandwidth | None, bandwidth),
        seed,
    )
    goal = make_goal(
        config,
        Scenario(config, assignments or []).overrides() | given,
        [from_command_line(name) for names in policy or () for name in names.split(",")],
        parsed("--p99", PositiveDuration, p99),
        max_nodes,
        max_width,
        failures,
    )
    claim(out, force)
    with terminal.progress_bar("planning") as show:
        advice = search.advise(goal, top, show)
    if json:
        print(advice.to_json())
    else:
        terminal.say([settings.hardware_in(goal.hardware.to_dict()), plan_table.heading(advice)])
        terminal.show_table(plan_table.table(advice))
        terminal.say(plan_table.notes(advice))
    if advice.config is None:
        raise typer.Exit(Exit.NOT_MET)
    search.save(advice, out)
    tell(f"wrote the first to {out}")

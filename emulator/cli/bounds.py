"""`mdsq bounds`."""

from typing import Annotated

import typer

from emulator.cli.options import Json, Scenario, parsed, takes_scenario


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

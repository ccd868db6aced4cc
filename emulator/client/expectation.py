"""What the analysis expects of a load, if the server is an mdsq cluster."""

from typing import Any

from emulator.cluster.blocks import RoundTrips
from emulator.cluster.demands import typical_job_seconds
from emulator.config.loading import load_config, path_holders
from emulator.config.schema import Workload
from emulator.errors import InputError
from emulator.measure.result import Bounds, RoundTrip
from emulator.theory.bounds import labelled, with_round_trip
from emulator.theory.live import as_served
from emulator.theory.model import match


def theory(
    before: dict[str, Any] | None, after: dict[str, Any] | None, workload: Workload
) -> tuple[Bounds, RoundTrip | None]:
    """The bounds for this workload, from the server's status before and after it."""
    if before and not after:
        return Bounds(broken_assumption="the server stopped answering during the run"), None
    if not (before and after):
        return Bounds(
            broken_assumption="the server did not describe itself as an mdsq cluster"
        ), None
    table = before["config"]
    # The server's files are not ours to read, and a workload of its own is not in play.
    if any(path_holders(table["nodes"])):
        return Bounds(broken_assumption="service times are empirical, not exponential"), None
    if any(path_holders(table.get("placement"))):
        return Bounds(broken_assumption="the placement groups do not treat all nodes alike"), None
    try:
        config = as_served(load_config({**table, "workload": {}}), workload)
    except InputError as error:
        return Bounds(broken_assumption=f"the server's config does not load here ({error})"), None
    queue, broken = match(
        config, [node["node"] for node in before["nodes"] if not node["up"]], workload.rate
    )
    states = {node["state"] for node in before["nodes"]}
    if before["faults_applied"] != after["faults_applied"]:
        broken = broken or "faults changed the cluster during the run"
    elif odd := states & {"slow", "hung", "rebuilding"}:
        broken = broken or f"a node is {min(odd)}"
    bounds = labelled(queue, broken, config.analysis)
    if not (before["round_trips"] and after["round_trips"]):
        return bounds, None
    seconds = RoundTrips(**after["round_trips"]).mean_seconds(RoundTrips(**before["round_trips"]))
    return bounds, with_round_trip(bounds, seconds, typical_job_seconds(config), config.analysis)

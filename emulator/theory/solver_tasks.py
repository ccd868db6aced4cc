"""What a served cluster asks of its solver process. Each imports what it needs only there."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from emulator.config.schema import Analysis
from emulator.errors import InputError
from emulator.measure.result import Bounds, QueueModel

if TYPE_CHECKING:
    from emulator.workload.work import Health


def bounds(queue: QueueModel, analysis: Analysis) -> Bounds:
    from emulator.theory.bounds import solve

    return Bounds.model_validate(solve(queue, analysis).model_dump(exclude={"tail", "occupancy"}))


def capacity(
    table: dict[str, Any], health: "Health", policies: Mapping[str, bytes]
) -> float | None:
    from emulator.config import own_policies
    from emulator.config.loading import load_config
    from emulator.theory.capacity import capacity
    from emulator.workload.population import generated_population
    from emulator.workload.work import work_of

    for name, packed in policies.items():
        own_policies.unpack(name, packed)
    try:
        config = load_config(table)
        found = capacity(config, work_of(config, generated_population(config), health))
    except InputError:  # it has no objects of its own to go by
        return None
    return found.rate if found else None

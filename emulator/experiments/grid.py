"""The points of a sweep: named variants, times the product of the varied keys."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from emulator.config.loading import (
    Table,
    flatten,
    load_config,
    override,
    parse_value,
    split_assignment,
)
from emulator.config.rules import check_runnable
from emulator.config.schema import Config
from emulator.errors import InputError, quote
from emulator.limits import MAX_GRID_POINTS

_NUMBER = r"\s*(\d{1,12}(?:\.\d{1,12})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?", re.ASCII)
_ALTERNATIVES = [{"workload.rate", "workload.load"}, {"workload.requests", "workload.duration"}]


@dataclass
class Point:
    variant: str | None
    values: dict[str, Any]
    #: One of these two is set.
    config: Config | None = None
    error: str | None = None

    @property
    def label(self) -> str:
        parts = [f"{key}={value}" for key, value in self.values.items()]
        return ", ".join([self.variant, *parts] if self.variant else parts)


def parse_vary(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C`, or `KEY=FIRST..LAST:STEP`."""
    key, listed = split_assignment(text, "--vary", "workload.load=0.3,0.6,0.9")
    if match := _RANGE.fullmatch(listed):
        first, last, step = (Decimal(part or 1) for part in match.groups())
        if not (step and first <= last and (last - first) / step < MAX_GRID_POINTS):
            raise InputError(
                f"--vary {quote(text)}: give 1 to {MAX_GRID_POINTS:,} rising steps, "
                "like 0.1..0.9:0.1"
            )
        return key, [
            parse_value(f"{first + i * step:f}") for i in range(int((last - first) / step) + 1)
        ]
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list):
        values = [parse_value(part) for part in listed.split(",")]
    if not values or "" in values:
        raise InputError(f"--vary {quote(text)}: a value is missing; write it like {key}=A,B,C")
    return key, values


def points(table: Table, overrides: Mapping[str, Any], vary: Sequence[str]) -> list[Point]:
    """In grid order: variants outermost, and the last key fastest."""
    variants, axes = _sweep_table(table.get("sweep", {}))
    given = dict(map(parse_vary, vary))
    if len(given) < len(vary):
        raise InputError("--vary: a key is given twice; list all its values in one")
    # The command line has the last word, over the file's axes too.
    settled = {*overrides, *given}
    settled.update(*(pair for pair in _ALTERNATIVES if pair & settled))
    axes = {key: values for key, values in axes.items() if key not in settled} | given
    if not axes and not variants:
        raise InputError("nothing to sweep; add --vary KEY=A,B,C, or a [sweep] table to the config")
    size = max(len(variants), 1) * math.prod(map(len, axes.values()))
    if size > MAX_GRID_POINTS:
        raise InputError(
            f"the grid has {size:,} points, and the most is {MAX_GRID_POINTS:,}; vary less"
        )

    base = override(
        {key: value for key, value in table.items() if key != "sweep"}, {"run.clock": "virtual"}
    )
    grid = []
    named: list[tuple[str | None, Table]] = [*variants.items()] or [(None, {})]
    for (name, changes), values in itertools.product(named, itertools.product(*axes.values())):
        point = Point(name, dict(zip(axes, values, strict=True)))
        try:
            config = load_config(override(override(base, changes), overrides), point.values)
            check_runnable(config)
            point.config = config
        except InputError as error:
            point.error = str(error)
        grid.append(point)
    if all(point.error for point in grid):
        raise InputError(grid[0].error)
    return grid


def _sweep_table(sweep: object) -> tuple[dict[str, Table], dict[str, list[Any]]]:
    if not isinstance(sweep, dict):
        raise InputError('sweep: give a table, such as [sweep] with "workload.load" = [0.3, 0.6]')
    variants = sweep.get("variants", {})
    if not isinstance(variants, dict) or not all(
        isinstance(each, dict) for each in variants.values()
    ):
        raise InputError(
            'sweep.variants: give a table for each name, such as MDS = { scheduler.policy = "mds" }'
        )
    axes = flatten({key: value for key, value in sweep.items() if key != "variants"})
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"sweep.{key}: give a list of the values to try, not {quote(values)}")
    return variants, axes

"""The shape of a fit, as `--json` prints it."""

from typing import Any

from pydantic import Field

from emulator.measure.result import FORMAT, Curve, Record


class Parameter(Record):
    value: float
    ci95: tuple[float, float]


class Figures(Record):
    mean: float
    p50: float
    p90: float
    p99: float
    tail: Curve = Field(repr=False)


class FittedWrites(Record):
    writes: int
    measured_mean: float
    emulated_mean: float


class FittedLoad(Record):
    name: str
    reading: str
    reads: int
    rate: float
    #: The number of clients, if the load was a closed loop.
    clients: int | None
    #: The rate as a fraction of the fitted cluster's capacity.
    load: float | None
    measured: Figures
    emulated: Figures
    #: None if there were too few to fit.
    writes: FittedWrites | None = None


class Rival(Record):
    distribution: str
    #: This is about 1 if the differences from the measurements are only noise.
    misfit: float


class Outlook(Record):
    """At a higher load, the range over the parameters and distributions that fit about as well."""

    rate: float
    load: float
    mean_seconds: Parameter
    p99_seconds: Parameter


class Fit(Record):
    format: int = FORMAT
    #: Whether any candidate matches the measurements.
    fits: bool
    verdict: str
    distribution: str
    #: The fitted values, by their config key.
    parameters: dict[str, Parameter]
    candidates: list[Rival]
    loads: list[FittedLoad]
    outlook: Outlook | None
    #: What the data could not pin down, and which measurement would.
    caveats: list[str]
    config: dict[str, Any] = Field(repr=False)

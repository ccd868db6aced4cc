"""Redraws the paper's six result figures: emulated points over analytic curves.

python -m benchmarks.paper RESULTS FIGURES
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.timing import MDSQ
from emulator import Result
from emulator.experiments.sweeping.sweep import Row, load_sweep
from emulator.files import make_folder, write_file
from emulator.report import style
from schedulers.analysis import Queue, Solution, bracket

SWEEPS = Path(__file__).parents[1] / "configs" / "paper"
RATE = "arrival rate \N{GREEK SMALL LETTER LAMDA}"
AT_10_5 = "n = 10, k = 5, \N{GREEK SMALL LETTER MU} = 1"


def sweep(name: str, results: Path) -> list[Row]:
    command = [MDSQ, "sweep", str(SWEEPS / f"{name}.toml"), "--out", str(results / name)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return load_sweep(results / name)


def variants(rows: list[Row]) -> Iterator[tuple[int, str, list[Result]]]:
    for series, name in enumerate(dict.fromkeys(row.variant for row in rows)):
        yield series, name, [row.result for row in rows if row.variant == name]


def chain(result: Result) -> Queue | None:
    queue = result.bounds.queue
    return None if queue.policy == "mds" else Queue(queue.policy, queue.n, queue.k, queue.t)


def points(
    axes: Axes,
    series: int,
    name: str,
    x: list[float],
    y: list[float],
    errors: list[float] | None = None,
) -> None:
    axes.errorbar(
        x,
        y,
        errors,
        linestyle="",
        markerfacecolor="none",
        markersize=6,
        label=name,
        **style.marks(series),
    )


def mean_errors(results: list[Result]) -> list[float]:
    return [r.latency_seconds.mean_ci95[1] - r.latency_seconds.mean for r in results]


def against_rate(
    rows: list[Row],
    what: str,
    limits: tuple[float, float],
    analytic: Callable[[Solution], float],
    measured: Callable[[Result], float],
    errors: Callable[[list[Result]], list[float] | None] = lambda results: None,
) -> Figure:
    figure, axes = style.new_plot(f"{AT_10_5}. Lines: analysis. Points: emulation.", RATE, what)
    for series, name, results in variants(rows):
        if queue := chain(results[0]):
            rates = np.linspace(0.01, 0.985 * queue.max_throughput, 70)
            axes.plot(
                rates,
                [analytic(queue.solve(rate)) for rate in rates],
                color=style.colour(series),
                linewidth=1,
            )
        points(
            axes,
            series,
            name,
            [r.offered_rate for r in results],
            [measured(r) for r in results],
            errors(results),
        )
    axes.set(xlim=(0, 2), ylim=limits)
    axes.legend()
    return figure


def occupancy(rows: list[Row]) -> Figure:
    title = f"{AT_10_5}, \N{GREEK SMALL LETTER LAMDA} = 1.5. Lines: analysis. Points: emulation."
    figure, axes = style.new_plot(title, "jobs in the system, m", "P(more than m jobs)")
    for series, name, (result,) in variants(
        [row for row in rows if row.values["workload.rate"] == 1.5]
    ):
        if queue := chain(result):
            axes.plot(
                1 - queue.solve(1.5).occupancy(60).cumsum(), color=style.colour(series), linewidth=1
            )
        jobs = list(range(series, 61, 6))
        points(axes, series, name, jobs, np.interp(jobs, result.occupancy.x, result.occupancy.y))
    axes.set(xlim=(0, 60), ylim=(2e-3, 1.1), yscale="log")
    axes.legend()
    return figure


def throughput_loss(rows: list[Row]) -> Figure:
    figure, axes = style.new_plot(
        "Lines: analysis. Points: emulation, with 95% intervals.",
        "nodes, n",
        "loss of maximum throughput (%)",
    )
    for series, (k, t) in enumerate((k, t) for k in (5, 2) for t in (1, 2)):
        sizes = range(5, 21)
        losses = [100 * (1 - Queue("reservation", n, k, t).max_throughput * k / n) for n in sizes]
        axes.plot(sizes, losses, color=style.colour(series), linewidth=1)
        results = [
            row.result
            for row in rows
            if (row.values["code.k"], row.values["scheduler.t"]) == (k, t)
        ]
        n = [result.config["code"]["n"] for result in results]
        measured = [
            100 * (1 - result.throughput * k / size)
            for result, size in zip(results, n, strict=True)
        ]
        # In a closed loop, throughput is clients / latency, and so has the same relative error.
        errors = [
            100 * error / r.latency_seconds.mean
            for error, r in zip(mean_errors(results), results, strict=True)
        ]
        points(axes, series, f"Reservation({t}), k = {k}", n, measured, errors)
    axes.set(xticks=range(6, 21, 2), xlim=(5, 20.5), ylim=(-1, 24))
    axes.legend()
    return figure


def degraded_reads(rows: list[Row]) -> Figure:
    figure, axes = style.new_plot(
        "n = 6, k = 2, one node down. Lines: bounds. Points: emulation.",
        RATE,
        "mean latency of a degraded read",
    )
    for series, name, results in variants(rows):
        queue, rates = results[0].bounds.queue, np.linspace(0.01, 2.35, 40)
        found = [
            bracket("mds", queue.n, queue.k, rate * queue.service_seconds, budget=2)
            for rate in rates
        ]
        for side in "lower", "upper":
            means = [getattr(each, side).mean_latency * queue.service_seconds for each in found]
            axes.plot(rates, means, color=style.colour(series), linewidth=1)
        points(
            axes,
            series,
            name,
            [r.offered_rate for r in results],
            [r.latency_seconds.mean for r in results],
            mean_errors(results),
        )
    axes.set(xlim=(0, 2.5), ylim=(0, 4.5))
    axes.legend()
    return figure


def main(results: Path, folder: Path) -> None:
    latency, throughput, degraded = (
        sweep(name, results) for name in ("latency", "throughput", "degraded")
    )
    make_folder(folder)
    with matplotlib.rc_context(style.RC):
        figures = {
            "mean-latency": against_rate(
                latency,
                "mean latency",
                (2, 7),
                lambda s: s.mean_latency,
                lambda r: r.latency_seconds.mean,
                mean_errors,
            ),
            "throughput-loss": throughput_loss(throughput),
            "occupancy": occupancy(latency),
            "p99": against_rate(
                latency,
                "p99 latency",
                (5, 22),
                lambda s: s.latency.quantile(0.99),
                lambda r: r.latency_seconds.p99,
            ),
            "waiting-probability": against_rate(
                latency,
                "waiting probability",
                (0, 1),
                lambda s: s.waiting_probability,
                lambda r: r.waiting_probability,
            ),
            "degraded-reads": degraded_reads(degraded),
        }
        for name, figure in figures.items():
            write_file(folder / f"{name}.png", style.render(figure, "png"))
            print(folder / f"{name}.png")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""`mdsq bounds` with its defaults: the width that it reaches, and what that costs."""

import json
from collections.abc import Iterator

from benchmarks.timing import MDSQ, Row, run_process


def rows() -> Iterator[Row]:
    for n, k in (10, 5), (9, 6), (14, 10), (16, 12):
        for load in 0.5, 0.75, 0.9:
            output, seconds, memory = run_process(
                MDSQ,
                "bounds",
                "--json",
                "-n",
                str(n),
                "-k",
                str(k),
                "--set",
                f"workload.load={load}",
            )
            bounds = json.loads(output)
            reached = (
                f"{bounds['width']:.2%} wide: {bounds['lower_model']}, {bounds['upper_model']}"
            )
            yield Row(
                f"bounds at ({n},{k}), load {load}", f"{seconds:.1f} s, {memory:.0f} MiB", reached
            )

"""Reference values at mu = 1, from sources that share no code with the project.

exact.csv comes from a truncated Markov chain over explicit server states, and simulated.csv from
a literal simulation of the paper's algorithms, 5e7 requests a row.
"""

import csv
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parents[1]


def _rows(name):
    kinds = {"policy": str, "n": int, "k": int, "t": int}
    with (ROOT / "tests" / "data" / name).open() as file:
        return [
            SimpleNamespace(**{key: kinds.get(key, float)(value) for key, value in row.items()})
            for row in csv.DictReader(file)
        ]


def label(row):
    return f"{row.policy}({row.t})-{row.n}-{row.k}-{row.rate}"


EXACT = _rows("exact.csv")
SIMULATED = _rows("simulated.csv")

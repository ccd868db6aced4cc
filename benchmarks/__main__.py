"""python -m benchmarks [GROUP...]"""

import sys

from benchmarks import (
    analysis,
    backlog,
    coding,
    real_clock,
    releases,
    serving,
    stripes,
    verdicts,
    virtual_clock,
)
from benchmarks.timing import machine

GROUPS = {
    "virtual": virtual_clock.rows,
    "releases": releases.rows,
    "stripes": stripes.rows,
    "scaling": virtual_clock.scaling,
    "backlog": backlog.rows,
    "coding": coding.rows,
    "real": real_clock.rows,
    "limits": real_clock.limits,
    "serve": serving.rows,
    "analysis": analysis.rows,
    "verdicts": verdicts.rows,
}


def main() -> None:
    names = sys.argv[1:] or list(GROUPS)
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"unknown group {min(unknown)!r}; choose from {', '.join(GROUPS)}")
    print(f"{machine()}\n\n| Work | mdsq | Beside | Ratio | Target |\n|---|---|---|---|---|")
    for name in names:
        for row in GROUPS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()

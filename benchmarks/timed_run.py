"""One run on the virtual clock, timed. As a script it takes a number of requests, and prints the
requests a second and the engine.

It uses only the public API, so that it can time an earlier release too.
"""

import sys
import time

import emulator


def scenario(requests: int, **keys: object) -> emulator.Config:
    base = {
        "run": {"clock": "virtual", "payload": False},
        "workload": {"load": 0.75, "requests": requests, "warmup": 0},
        "nodes.service.mean": 1,
        "analysis.budget": 0,
    }
    return emulator.load_config(None, base | keys)


def timed(config: emulator.Config) -> tuple[float, emulator.Result]:
    """The whole run: building the cluster, storing its objects, the statistics and the result."""
    emulator.bounds(config)  # the run finds them cached: the peers have no analysis to do
    started = time.perf_counter()
    result = emulator.run(config)
    return time.perf_counter() - started, result


if __name__ == "__main__":
    timed(scenario(1000))  # the imports
    seconds, result = timed(scenario(int(sys.argv[1])))
    print(int(sys.argv[1]) / seconds, getattr(result, "engine", "python"))

"""The MDS queue in SimPy, tuned by hand."""

import random
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def tuned(n: int, k: int, rate: float, requests: int, seed: int) -> float:
    """The mean latency at mu = 1, from as few events as SimPy allows: there is one process for
    each node, and the buffer is a list."""
    env, rng, latencies = simpy.Environment(), random.Random(seed), []
    buffer: list[dict[str, Any]] = []
    sleeping: list[simpy.Event] = []

    def node(number: int) -> Process:
        while True:
            request = next((each for each in buffer if number not in each["used"]), None)
            if request is None:
                sleeping.append(env.event())
                yield sleeping[-1]
                continue
            request["used"].add(number)
            if len(request["used"]) == k:
                buffer.remove(request)
            yield env.timeout(rng.expovariate(1))
            request["left"] -= 1
            if not request["left"]:
                latencies.append(env.now - request["arrival"])

    def source() -> Process:
        for _ in range(requests):
            yield env.timeout(rng.expovariate(rate))
            buffer.append({"arrival": env.now, "left": k, "used": set()})
            for _ in range(min(k, len(sleeping))):
                sleeping.pop(0).succeed()

    for number in range(n):
        env.process(node(number))
    env.process(source())
    env.run()
    return sum(latencies) / requests

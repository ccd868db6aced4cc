"""The MDS queue in SimPy, two ways. Each returns the mean latency at mu = 1."""

import random
from collections.abc import Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def with_resources(n: int, k: int, rate: float, requests: int, seed: int) -> float:
    """As SimPy's own examples are written: a process a customer, and a shared resource."""
    env, rng, latencies = simpy.Environment(), random.Random(seed), []
    idle = simpy.FilterStore(env)
    idle.items = list(range(n))

    def job(used: set[int]) -> Process:
        def take(node: int) -> bool:
            # Marked here, since the store may hand out several nodes before any job resumes.
            return node not in used and not used.add(node)

        node = yield idle.get(take)
        yield env.timeout(rng.expovariate(1))
        yield idle.put(node)

    def request() -> Process:
        arrival, used = env.now, set()
        yield env.all_of([env.process(job(used)) for _ in range(k)])
        latencies.append(env.now - arrival)

    def source() -> Process:
        for _ in range(requests):
            yield env.timeout(rng.expovariate(rate))
            env.process(request())

    env.process(source())
    env.run()
    return sum(latencies) / requests


def tuned(n: int, k: int, rate: float, requests: int, seed: int) -> float:
    """With as few events as SimPy allows: a process a node, and a list for the buffer."""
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

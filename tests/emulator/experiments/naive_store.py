"""A store that shares no code with mdsq: a read goes to k random disks, each with a queue."""

import heapq
import random


def disk(kind, mean, shape=None):
    """Draws a service time, for a block that has this share of the mean's bytes."""
    draws = {
        "exponential": lambda rng: rng.expovariate(1),
        "shifted-exponential": lambda rng: shape + (1 - shape) * rng.expovariate(1),
        "lognormal": lambda rng: rng.lognormvariate(-shape * shape / 2, shape),
        "cache": lambda rng: 0.01 if rng.random() < 0.6 else 2 + rng.expovariate(2),
    }
    return lambda rng, size: (
        mean(size) * draws[kind](rng) if callable(mean) else mean * draws[kind](rng)
    )


def mixed(n, k, service, write_service, share, overhead, count, rate, seed=0):
    """(arrival, latency, "GET" or "PUT") for each. A write goes to every disk."""
    rng, free_at, now, rows = random.Random(seed), [0.0] * n, 0.0, []
    for _ in range(count):
        now, is_write = now + rng.expovariate(rate), rng.random() < share
        chosen = range(n) if is_write else rng.sample(range(n), k)
        for node in chosen:
            seconds = (write_service if is_write else service)(rng, 0)
            free_at[node] = max(free_at[node], now) + seconds
        end = max(free_at[node] for node in chosen) + overhead
        rows.append((now, end - now, "PUT" if is_write else "GET"))
    return rows


def reads(
    n, k, service, overhead, count, rate=None, clients=None, sizes=(65536,), seed=0, factors=None
):
    """(arrival, latency, size, client) for each, at a Poisson rate or in a closed loop. Each
    disk may be slower by a factor."""
    factors = factors or [1] * n
    rng, free_at, now, rows = random.Random(seed), [0.0] * n, 0.0, []
    ready = [(0.0, client) for client in range(clients or 0)]
    for _ in range(count + count // 20):
        now, client = heapq.heappop(ready) if clients else (now + rng.expovariate(rate), 0)
        size, chosen = rng.choice(sizes), rng.sample(range(n), k)
        for node in chosen:
            free_at[node] = max(free_at[node], now) + factors[node] * service(rng, size)
        end = max(free_at[node] for node in chosen) + overhead
        rows.append((now, end - now, size, client))
        if clients:
            heapq.heappush(ready, (end, client))
    return rows[-count:]

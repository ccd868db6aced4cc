"""A naive twin of striped reads and writes, on disks that serve their jobs in order.

It shares no code with mdsq. A disk is the time at which it is next free, so a job's end is known
when it is sent.
"""

import heapq
import itertools
import random
from statistics import fmean


def simulate(
    *, nodes, n, k, stripes, window, rate, requests, apart=False, cached=None, write_share=0.0
):
    """The mean latency and first byte of the reads, and the mean latency of the writes. Jobs are
    exponential with a mean of 1. With `cached`, a read begins with a round of metadata."""
    rng, order, free_at = random.Random(1), itertools.count(), [0.0] * nodes
    events, latencies, first_bytes = [], {False: [], True: []}, []

    def place():
        if nodes > n:
            return rng.sample(range(nodes), n)
        first = rng.randrange(n)
        return [(first + block) % n for block in range(n)]

    def ask(now, disks):
        for disk in disks:
            free_at[disk] = max(now, free_at[disk]) + rng.expovariate(1)
        return max((free_at[disk] for disk in disks), default=now)

    def at(time, *call):
        heapq.heappush(events, (time, next(order), call))

    def arrive(now, number):
        at(now + rng.expovariate(rate), arrive, number + 1)
        request = {"arrival": now, "home": place(), "sent": 0, "whole": 0, "number": number}
        request["is_write"] = rng.random() < write_share
        if cached is None or request["is_write"]:
            begin(now, request)
        else:
            at(ask(now, [d for d in request["home"] if rng.random() >= cached]), begin, request)

    def begin(now, request):
        for _ in range(min(window, stripes)):
            send(now, request)

    def send(now, request):
        stripe = request["sent"]
        request["sent"] += 1
        disks = place() if apart and stripe else request["home"]
        at(ask(now, disks if request["is_write"] else disks[:k]), whole, request, stripe)

    def whole(now, request, stripe):
        is_measured = requests // 20 <= request["number"]
        if not stripe and is_measured and not request["is_write"]:
            first_bytes.append(now - request["arrival"])
        request["whole"] += 1
        if request["sent"] < stripes:
            send(now, request)
        elif request["whole"] == stripes and is_measured:
            latencies[request["is_write"]].append(now - request["arrival"])

    at(0.0, arrive, 0)
    while len(latencies[False]) + len(latencies[True]) < requests:
        now, _, (action, *arguments) = heapq.heappop(events)
        action(now, *arguments)
    return fmean(latencies[False]), fmean(first_bytes), fmean(latencies[True] or [0])

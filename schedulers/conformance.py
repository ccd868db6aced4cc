"""The check that a policy's author calls from their tests."""

import random
from collections.abc import Callable

from schedulers.policy import OneWorkerError, Policy, PolicyError
from schedulers.trial import Features, Trial

Make = Callable[[int, random.Random], Policy]


def check_policy(
    make: Make,
    *,
    trials: int = 100,
    seed: int = 0,
    workers: bool | None = None,
    network: bool = True,
    bad_blocks: bool = False,
) -> None:
    """Drive a policy through random arrivals, faults and withdrawals, as a cluster would.

    `make(nodes, rng)` builds it; a class without required options will do. Raises `PolicyError`
    if it breaks a rule, strands a request, or decides differently on a second, equal run.

    The trials are then repeated with several workers on a node, and with workers that are lent to
    background work. A policy that a cluster would refuse to run with several workers is excused
    from those, unless `workers` is true. If `workers` is false they are left out, and if `network`
    is false every answer arrives at once. With `bad_blocks`, a node that is up may stop being
    eligible for a request that is waiting for it, as when another read finds its block corrupt.
    """
    seeds, features = range(seed, seed + trials), Features(False, network, bad_blocks)
    for each in seeds:
        _play_twice(make, each, features)
    features = Features(True, network, bad_blocks)
    if workers:
        for each in seeds:
            _play_twice(make, each, features)
    elif workers is None:
        _check_unless_for_one_worker(make, seeds, features)


def _check_unless_for_one_worker(make: Make, seeds: range, features: Features) -> None:
    """A policy for one worker may go wrong in some other way before a trial shows what it is."""
    first: Exception | None = None
    for seed in seeds:
        try:
            _play_twice(make, seed, features)
        except OneWorkerError:
            return
        except Exception as error:
            first = first or error
    if first:
        raise first


def _play_twice(make: Make, seed: int, features: Features) -> None:
    first, second = Trial(make, seed, features), Trial(make, seed, features)
    try:
        if first.play() != second.play():
            raise PolicyError(f"{first.port.name} is not repeatable; draw only from self.rng")
    except PolicyError as error:
        kind = OneWorkerError if isinstance(error, OneWorkerError) else PolicyError
        call = f"seed={seed}, trials=1" + ", workers=True" * features.workers
        call += ", network=False" * (not features.network)
        call += ", bad_blocks=True" * features.bad_blocks
        raise kind(f"{error}{first.setting()} (check_policy with {call})") from error

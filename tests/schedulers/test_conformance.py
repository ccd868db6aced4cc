import random
from functools import partial

import pytest

import schedulers as s


@pytest.mark.parametrize(
    "make",
    [
        s.MDS,
        s.Systematic,
        s.Random,
        s.LeastLoaded,
        partial(s.Hedged, step=1),
        *(partial(policy, t=t) for policy in (s.Reservation, s.MkMn) for t in (0, 1, 3)),
        *(
            partial(policy, extra=extra, cancel=cancel)
            for policy in (s.ForkJoin, s.Hedged)
            for extra, cancel in [(None, "all"), (1, "all"), (1, "queued"), (None, "none")]
        ),
    ],
)
def test_built_in_policies_conform(make):
    s.check_policy(make, trials=40)


class Pushy(s.MDS):
    def on_request(self, request):
        self.start(min(request.eligible), request)


class Careless(s.MDS):
    def on_request(self, request):
        self.start(next(iter(self.idle)), request)


class Forgetful(s.MDS):
    def on_retry(self, request):
        pass


class Unrepeatable(s.Random):
    def __init__(self, nodes, rng):
        super().__init__(nodes, random.Random())


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Pushy, "Pushy (started|stranded) request"),
        (Careless, "Careless started request .* not eligible"),
        (Forgetful, r"Forgetful stranded request \d+"),
        (Unrepeatable, "Unrepeatable is not repeatable"),
    ],
)
def test_a_policy_that_breaks_the_rules_is_named(policy, message):
    with pytest.raises(s.PolicyError, match=message):
        s.check_policy(policy)


class Deaf(s.Policy):
    """It keeps a queue for each node, and never moves the queue of one that has failed."""

    def __init__(self, nodes, rng):
        super().__init__(nodes, rng)
        self.queues = [[] for _ in range(nodes)]

    def on_request(self, request):
        free = [n for n in sorted(request.eligible) if self.may_serve(n, request)]
        for node in [n for n in free if request not in self.queues[n]]:
            if request.shortfall > sum(request in queue for queue in self.queues):
                self.queues[node].append(request)
        for node in list(self.idle):
            self.on_idle(node)

    def on_idle(self, node):
        while self.queues[node]:
            request = self.queues[node].pop(0)
            if request.shortfall > 0 and self.may_serve(node, request):
                return self.start(node, request)
        return None


class Mindful(Deaf):
    def on_fail(self, node):
        waiting, self.queues[node] = self.queues[node], []
        for request in waiting:
            self.on_request(request)


def test_a_request_that_a_failure_strands_points_to_on_fail():
    with pytest.raises(s.PolicyError, match=r"after node \d failed \(see on_fail\)"):
        s.check_policy(Deaf)
    s.check_policy(Mindful)

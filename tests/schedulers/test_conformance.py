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
        (Forgetful, "Forgetful stranded request"),
        (Unrepeatable, "Unrepeatable is not repeatable"),
    ],
)
def test_a_policy_that_breaks_the_rules_is_named(policy, message):
    with pytest.raises(s.PolicyError, match=message):
        s.check_policy(policy)

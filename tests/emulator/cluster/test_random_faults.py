"""Random codes, policies, placements and faults, under invariants.

MDSQ_FAULT_SEEDS=5000 runs more seeds, and MDSQ_FAULT_SEEDS=17:18 runs seed 17 alone.
"""

import asyncio
import os
import random
from collections import Counter

import pytest

from emulator.cluster.clock import Clock
from emulator.cluster.cluster import Cluster
from emulator.config.plugins import POLICIES
from emulator.config.schema import Fault
from emulator.engine.plans import Purpose
from emulator.engine.reads import Callback, Outcome
from tests.support import scenario

SEEDS = range(*map(int, os.environ.get("MDSQ_FAULT_SEEDS", "200").split(":")))
READS, SECONDS = 80, 40


def draw_scenario(rng, seed):
    policies = sorted(set(POLICIES.names()))
    policy = policies[seed % len(policies)]
    kind = (
        "replication"
        if policy == "mkmn"
        else rng.choice(["reed-solomon", "product-matrix-msr", "product-matrix-mbr", "replication"])
    )
    n = rng.randint(3, 8)
    k = rng.randint(
        1, {"product-matrix-msr": (n + 1) // 2, "product-matrix-mbr": n - 1}.get(kind, n)
    )
    code = {"kind": kind, "n": n, "k": k}
    if "product" in kind:
        code["d"] = rng.randint(max(k, 2 * k - 2) if "msr" in kind else k, n - 1)
    options = {
        "t": rng.randint(0, 3),
        "extra": rng.randint(0, n),
        "cancel": rng.choice(["all", "queued", "none"]),
        "delay": 1,
    }
    return scenario(
        {"seed": seed, "run.payload": True, "degraded.when": rng.choice(["failed", "busy"])},
        code=code,
        scheduler={"policy": policy, "queue_limit": rng.choice([8, 1000, 1000])}
        | {key: options[key] for key in sorted(POLICIES.option_names(policy) & options.keys())},
        nodes={"count": n + rng.choice([0, 0, 1, 4]), "service": {"mean": rng.choice([0, 0.3, 1])}},
        workload={"timeout": rng.choice([5, 1e6, 1e6])},
        rebuild={"rate": rng.choice([0.5, 100]), "parallel": rng.randint(1, 3)},
    )


class Trial:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.config = draw_scenario(self.rng, seed)
        self.cluster = Cluster(self.config, Clock())
        self.dispatcher, self.code = self.cluster.dispatcher, self.cluster.code
        self.originals, self.ended = {}, Counter()

    async def play(self):
        clock, rng = self.cluster.clock, self.rng
        for name, size in enumerate([0, 1, 97, 500]):
            stored, data = await self.cluster.generate(str(name), size)
            self.originals[stored] = data
        for index in range(READS):
            clock.at(rng.uniform(0, SECONDS), self.read, index)
        for _ in range(rng.randint(1, 25)):
            clock.at(rng.uniform(0, SECONDS), self.strike)
        clock.at(SECONDS + 1, self.heal)
        await asyncio.wait_for(clock.run(), 60)

        assert self.ended == Counter(range(READS)), "every request ends exactly once"
        assert (self.dispatcher.jobs, self.dispatcher.open.count, self.cluster.healer.backlog) == (
            0,
            0,
            0,
        )
        for stored in self.originals:
            assert self.intact(stored) == set(stored.layout.nodes), "healed"
            assert stored.good == stored.layout.everywhere

    def intact(self, stored):
        """The nodes whose block is in truth the original, whatever the cluster believes."""
        stores, blocks = self.cluster.transport.stores, self.code.encode(self.originals[stored])
        return {
            node
            for node, block in zip(stored.layout.nodes, blocks, strict=True)
            if stores[node].blocks.get(stored.number) == block
        }

    def read(self, now, index):
        block = self.rng.choice([None, self.rng.randrange(self.code.k)])
        stored = self.rng.choice(list(self.originals))
        read = self.dispatcher.new_read(now, stored, block, Callback(self.done), Purpose.CLIENT)
        read.is_measured, read.number = True, index
        self.dispatcher.submit(now, read)

    def done(self, now, read, outcome, data):
        self.ended[read.number] += 1
        expected = self.originals[read.stored]
        if read.block is not None:
            expected = self.code.encode(expected)[read.block]
            if self.config.code.kind == "replication":
                length = len(expected) // self.code.k
                expected = expected[read.block * length :][:length]
        if outcome is Outcome.UNAVAILABLE:
            serving = [n for n in self.intact(read.stored) if self.cluster.nodes[n].is_up]
            assert len(serving) < self.code.fewest_blocks(), "failed with enough good blocks up"
        elif outcome is Outcome.TIMEOUT:
            assert now - read.arrival == pytest.approx(5)
        elif outcome is Outcome.REJECTED:
            assert self.dispatcher.open.count >= self.config.scheduler.queue_limit
        else:
            assert (outcome, data) == (Outcome.OK, expected)

    def strike(self, now, _):
        node = self.rng.randrange(self.config.node_count)
        action = self.rng.choice(["fail", "fail", "recover", "slow", "corrupt", "replace", "scrub"])
        # Nodes may all be down at once, but data is never destroyed beyond the code's reach.
        survives = all(
            len(self.intact(stored) - {node}) >= self.code.fewest_blocks()
            for stored in self.originals
        )
        if survives or action not in ("corrupt", "replace"):
            self.cluster.faults.apply(
                now, Fault(node=node, action=action, factor=5 if action == "slow" else None)
            )

    def heal(self, now, _):
        for node in range(self.config.node_count):
            self.cluster.faults.apply(now, Fault(node=node, action="recover"))
        self.cluster.faults.apply(now, Fault(action="scrub"))


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"seed{seed}")
def test_invariants_hold(seed):
    asyncio.run(Trial(seed).play())

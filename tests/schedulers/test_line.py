import random

from schedulers import Request
from schedulers.line import Line


def test_a_line_agrees_with_a_sorted_list():
    for seed in range(20):
        rng, line, twin, known = random.Random(seed), Line(), [], []
        for id in range(1500):
            step = rng.random()
            if step < 0.45 or not known:
                known.append(Request(id, 1, [0], frozenset([0])))
                line.append(known[-1])
                twin.append(known[-1])
            elif step < 0.55:
                request = rng.choice(known)
                line.insert(request)
                twin = sorted({*twin, request}, key=lambda each: each.id)
            else:
                assert line.take() is (twin.pop(0) if twin else None)
                assert line.length() == len(twin)

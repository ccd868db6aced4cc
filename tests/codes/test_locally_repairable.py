import itertools
import random

import pytest

from codes import CodeError, LocallyRepairable, check_code

DATA = random.Random(1).randbytes(100)


def survives(code, lost):
    blocks = {i: block for i, block in enumerate(code.encode(DATA)) if i not in lost}
    try:
        decoded = code.decode(blocks, len(DATA))
    except CodeError:
        return False
    assert decoded == DATA
    return True


def can_be_read(code, lost):
    need, blocks = code.blocks_to_read(set(range(code.n)) - set(lost))
    return len(set(blocks) - set(lost)) >= need


def test_azures_code_survives_every_three_losses_and_86_percent_of_four():
    code = LocallyRepairable(n=16, k=12, groups=2)
    for count, expected in (3, 560), (4, 1568):
        patterns = list(itertools.combinations(range(16), count))
        survived = [lost for lost in patterns if survives(code, lost)]
        assert len(survived) == expected
        assert survived == [lost for lost in patterns if can_be_read(code, lost)]


@pytest.mark.parametrize(("n", "k", "groups"), [(11, 7, 2), (11, 6, 3), (9, 6, 2), (8, 6, 2)])
def test_it_recovers_all_that_any_code_of_its_shape_could(n, k, groups):
    """A local parity makes up for one loss in its group, and a global one for any other."""
    code = LocallyRepairable(n, k, groups)
    assert code.maximally_recoverable
    members = [{g, *code.blocks_to_read(range(n), g)[1]} for g in range(k, k + groups)]
    for lost in map(set, itertools.combinations(range(n), n - k)):
        made_up = sum(bool(lost & group) for group in members)
        assert survives(code, lost) == (len(lost) - made_up <= n - k - groups)


def test_three_global_parities_survive_any_four_losses():
    code = LocallyRepairable(10, 5, 2)
    assert not code.maximally_recoverable
    assert all(survives(code, lost) for lost in itertools.combinations(range(10), 4))
    for lost in itertools.combinations(range(10), 5):
        assert can_be_read(code, lost) == survives(code, lost)


@pytest.mark.parametrize(
    ("lost", "expected"),
    [(0, [1, 2, 3, 4, 5, 12]), (8, [6, 7, 9, 10, 11, 13]), (13, [6, 7, 8, 9, 10, 11])],
)
def test_a_lost_block_is_rebuilt_from_the_six_others_of_its_group(kernel, lost, expected):
    code = LocallyRepairable(16, 12, 2)
    blocks = code.encode(DATA)
    assert code.blocks_to_read(range(16), lost) == (6, expected)
    assert code.reconstruct(lost, {i: blocks[i] for i in expected}, len(DATA)) == blocks[lost]


@pytest.mark.parametrize(
    "shape", [(16, 12, 2), (10, 5, 2), (3, 2, 1), (4, 2, 2), (40, 36, 2), (20, 12, 4), (34, 30, 2)]
)
def test_it_conforms(shape):
    check_code(LocallyRepairable(*shape))


@pytest.mark.parametrize(("shape", "fix"), [((7, 6, 2), "1 to 1"), ((6, 6, 1), "raise n")])
def test_a_shape_that_cannot_be_is_refused(shape, fix):
    with pytest.raises(CodeError, match=fix):
        LocallyRepairable(*shape)

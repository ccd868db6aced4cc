import itertools
import random

import pytest

from codes import CodeError, ProductMatrixMBR, ProductMatrixMSR, check_code

pytestmark = pytest.mark.usefixtures("kernel")


@pytest.mark.parametrize("n", range(2, 9))
@pytest.mark.parametrize("family", [ProductMatrixMSR, ProductMatrixMBR])
def test_every_subset_decodes_and_repairs(family, n):
    data = random.Random(n).randbytes(211)
    for k in range(1, n):
        for d in range(max(k, 2 * k - 2) if family is ProductMatrixMSR else k, n):
            code = family(n, k, d)
            blocks = code.encode(data)
            for subset in itertools.combinations(range(n), k):
                assert code.decode({i: blocks[i] for i in subset}, len(data)) == data
            for lost in range(n):
                shares = {i: code.repair_share(i, blocks[i], lost) for i in range(n) if i != lost}
                for helpers in itertools.combinations(shares, d):
                    assert code.repair(lost, {i: shares[i] for i in helpers}) == blocks[lost]


@pytest.mark.parametrize(
    ("n", "k", "d"), [(12, 4, 6), (12, 6, 10), (60, 6, 10), (20, 3, 17), (32, 16, 30), (20, 2, 18)]
)
def test_msr_where_alpha_shares_a_factor_with_255(n, k, d):
    code = ProductMatrixMSR(n, k, d)
    assert code.alpha == d - k + 1
    check_code(code, trials=3)


def test_msr_decodes_from_the_nodes_whose_fifth_powers_collide():
    code, data = ProductMatrixMSR(12, 6, 10), random.Random(0).randbytes(300)
    blocks = code.encode(data)
    for rest in itertools.combinations([1, 2, 3, 5, 8, 10, 11], 4):
        assert code.decode({i: blocks[i] for i in (0, 9, *rest)}, 300) == data


@pytest.mark.parametrize(("n", "k", "d"), [(14, 10, 13), (30, 5, 15), (255, 2, 3)])
def test_large_mbr(n, k, d):
    check_code(ProductMatrixMBR(n, k, d), trials=3)


def test_mbr_holds_the_object_in_the_clear_and_repairs_with_one_block_of_traffic():
    code, data = ProductMatrixMBR(6, 3, 4), bytes(range(1, 10))
    blocks = code.encode(data)
    assert set(b"".join(blocks[:3])) == set(data)
    assert sum(len(code.repair_share(i, blocks[i], 0)) for i in range(1, 5)) == len(blocks[0])


@pytest.mark.parametrize(
    ("family", "n", "k", "d", "message"),
    [
        (ProductMatrixMSR, 10, 5, 7, "d may be 8 to 9"),
        (ProductMatrixMSR, 10, 5, 10, "d may be 8 to 9"),
        (ProductMatrixMSR, 14, 10, 13, "no d fits"),
        (ProductMatrixMSR, 200, 2, 199, "too large.*d may be 2 to"),
        (ProductMatrixMSR, 255, 2, 3, "too large.*d may be 2 to 2"),
        (ProductMatrixMBR, 6, 3, 2, "d may be 3 to 5"),
        (ProductMatrixMBR, 255, 100, 200, "too large"),
    ],
)
def test_refusals_give_the_valid_range(family, n, k, d, message):
    with pytest.raises(CodeError, match=message):
        family(n, k, d)


def test_bad_shares():
    code = ProductMatrixMSR(6, 2, 3)
    with pytest.raises(CodeError, match="too few shares"):
        code.repair(0, {1: b"a", 2: b"b"})
    with pytest.raises(CodeError, match="cannot be a helper"):
        code.repair(0, {0: b"a", 1: b"a", 2: b"b"})
    with pytest.raises(CodeError, match="wrong length"):
        code.repair(0, {3: b"a", 1: b"a", 2: b"bb"})
    with pytest.raises(CodeError, match="wrong length"):
        code.repair_share(1, b"abc", 0)

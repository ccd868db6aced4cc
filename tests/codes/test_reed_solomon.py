import itertools
import random

import numpy as np
import pytest
import reedsolo

from codes import CodeError, ReedSolomon, Replication, check_code

pytestmark = pytest.mark.usefixtures("kernel")

MATRICES = ["reedsolo", "vandermonde", "cauchy"]


@pytest.mark.parametrize(
    ("matrix", "parity"),
    [
        ("vandermonde", [[12, 13], [10, 11], [14, 15], [90, 91], [94, 95]]),
        ("cauchy", [[97, 64], [173, 3], [218, 14], [107, 35], [110, 177]]),
    ],
)
def test_parity_matches_minio_and_isal(matrix, parity):
    blocks = ReedSolomon(10, 5, matrix).encode(bytes([0, 1, 4, 5, 2, 3, 6, 7, 8, 9]))
    assert [list(block) for block in blocks[5:]] == parity


@pytest.mark.parametrize(("n", "k"), [(10, 5), (14, 10), (3, 1), (255, 223)])
def test_each_column_is_a_reedsolo_codeword(n, k):
    blocks = ReedSolomon(n, k).encode(random.Random(1).randbytes(3 * k))
    for column in zip(*blocks, strict=True):
        assert reedsolo.RSCodec(n - k).encode(bytes(column[:k])) == bytes(column)


def test_another_user_of_reedsolo_neither_disturbs_nor_is_disturbed():
    expected = ReedSolomon(10, 5).encode(b"0123456789")
    reedsolo.init_tables(prim=0x187)
    theirs = bytes(reedsolo.gf_exp)
    assert ReedSolomon(10, 5).encode(b"0123456789") == expected
    assert bytes(reedsolo.gf_exp) == theirs


@pytest.mark.parametrize("matrix", MATRICES)
def test_every_subset_decodes(matrix):
    data = random.Random(2).randbytes(333)
    for n in range(1, 8):
        for k in range(1, n + 1):
            code = ReedSolomon(n, k, matrix)
            blocks = code.encode(data)
            for subset in itertools.combinations(range(n), k):
                assert code.decode({i: blocks[i] for i in subset}, len(data)) == data


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (20, 10), (255, 1), (255, 128), (255, 255)])
def test_conformance(n, k, matrix):
    check_code(ReedSolomon(n, k, matrix), trials=2)


def test_replication_decodes_from_one_block():
    code = Replication(4, 3)
    check_code(code)
    assert code.decode({2: code.encode(b"hello")[2]}, 5) == b"hello"


def test_conformance_catches_a_code_that_is_not_mds():
    class Careless(ReedSolomon):
        def encode(self, data):
            blocks = super().encode(data)
            return [*blocks[:-1], blocks[0]]

    with pytest.raises(AssertionError, match=r"must (decode|reconstruct)"):
        check_code(Careless(4, 2))


def test_any_buffer_is_taken():
    code, data = ReedSolomon(4, 2), np.arange(50, dtype=np.uint32)
    blocks = code.encode(memoryview(data))
    given = {3: bytearray(blocks[3]), 1: memoryview(blocks[1]).cast("I")}
    assert code.decode(given, 200) == data.tobytes()


@pytest.mark.parametrize(
    ("blocks", "size", "message"),
    [
        ({0: b"ab"}, 4, "too few blocks: need 2, got 1"),
        ({0: b"ab", 1: b"c"}, 4, "block 1 has the wrong length"),
        ({0: b"ab", 1: b"cd"}, 9, "wrong length"),
        ({0: b"ab", 4: b"cd"}, 4, "unknown block 4"),
        ({0: b"ab", -1: b"cd"}, 4, "unknown block -1"),
        ({0: b"ab", "1": b"cd"}, 4, "unknown block '1'"),
        ({0: b"", 1: b""}, -1, "size must be"),
    ],
)
def test_bad_blocks(blocks, size, message):
    with pytest.raises(CodeError, match=message):
        ReedSolomon(4, 2).decode(blocks, size)


@pytest.mark.parametrize(("n", "k"), [(3, 4), (256, 2), (3, 0), (4.0, 2)])
def test_bad_parameters(n, k):
    with pytest.raises(CodeError, match="1 <= k <= n <= 255"):
        ReedSolomon(n, k)


@pytest.mark.parametrize(("absent", "wrong"), [(0, 0), (0, 1), (0, 3), (2, 2), (4, 1)])
def test_errors_are_located_without_checksums(absent, wrong):
    rng, code = random.Random(3), ReedSolomon(12, 6)
    for _ in range(10):
        order = rng.sample(range(12), 12)
        encoded = code.encode(rng.randbytes(600))
        blocks = {i: bytearray(encoded[i]) for i in order[absent:]}
        bad = set(order[absent : absent + wrong])
        for i in bad:
            blocks[i][rng.randrange(3)] ^= rng.randrange(1, 256)
        assert code.locate_errors(blocks) == bad


def test_too_many_errors_are_reported():
    code = ReedSolomon(6, 4)
    blocks = dict(enumerate(map(bytearray, code.encode(bytes(40)))))
    blocks[0][0] = blocks[1][1] = 1
    with pytest.raises(CodeError, match="too many to locate"):
        code.locate_errors(blocks)


@pytest.mark.parametrize("numbers", [(0, 1), (1, 3)])
def test_blocks_are_still_checked_when_their_numbers_are_familiar(kernel, numbers):
    code = ReedSolomon(4, 2)
    first, second = numbers
    blocks = {number: code.encode(b"abcdef")[number] for number in numbers}
    assert code.decode(blocks, 6) == b"abcdef"
    assert code.decode(blocks | {second: memoryview(blocks[second])}, 6) == b"abcdef"
    with pytest.raises(CodeError, match=f"block {first} has the wrong length"):
        code.decode({first: b"ab", second: b"cdef"}, 6)
    with pytest.raises(TypeError):
        code.decode(blocks | {second: 3}, 6)

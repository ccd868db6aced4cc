"""Systematic Reed-Solomon, with the generator matrices of three other implementations."""

import functools
import importlib.util
from collections.abc import Mapping
from types import ModuleType
from typing import Literal

import numpy as np

from codes import field
from codes.base import BytesLike, CodeError, as_bytes
from codes.field import Matrix
from codes.linear import LinearCode


@functools.cache
def _reedsolo() -> ModuleType:
    """A copy of reedsolo for our use alone, since it keeps its field in module globals."""
    spec = importlib.util.find_spec("reedsolo")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'reedsolo'")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.init_tables(prim=field.POLYNOMIAL, generator=2, c_exp=8)
    return module


def _reedsolo_parity(n: int, k: int) -> Matrix:
    """Column j is the parity that reedsolo gives to the j-th unit message."""
    reedsolo = _reedsolo()
    polynomial = reedsolo.rs_generator_poly(n - k)
    # Leading zeros do not change a polynomial, so each message starts at its one.
    codewords = [
        reedsolo.rs_encode_msg(b"\1" + bytes(k - 1 - j), n - k, gen=polynomial) for j in range(k)
    ]
    return np.array([list(word[len(word) - (n - k) :]) for word in codewords], dtype=np.uint8).T


def _vandermonde_parity(n: int, k: int) -> Matrix:
    rows = field.vandermonde(range(n), k)
    return field.multiply(rows[k:], field.invert(rows[:k]))


def _cauchy_parity(n: int, k: int) -> Matrix:
    return field.RECIPROCAL.take(np.bitwise_xor.outer(np.arange(k, n), np.arange(k)))


_PARITY = {
    "reedsolo": _reedsolo_parity,
    "vandermonde": _vandermonde_parity,
    "cauchy": _cauchy_parity,
}


class ReedSolomon(LinearCode):
    """A Reed-Solomon code. `matrix` chooses whose parity bytes it matches: those of `reedsolo`, of
    MinIO (`vandermonde`) or of ISA-L (`cauchy`)."""

    def __init__(
        self, n: int, k: int, matrix: Literal["reedsolo", "vandermonde", "cauchy"] = "reedsolo"
    ) -> None:
        super().__init__(n, k)
        if matrix not in _PARITY:
            raise CodeError(f"unknown matrix {matrix!r}; choose from {', '.join(_PARITY)}")
        self.matrix = matrix
        self._set_generator(np.vstack([field.identity(self.k), _PARITY[matrix](self.n, self.k)]))

    def locate_errors(self, blocks: Mapping[int, BytesLike]) -> set[int]:
        """The blocks whose bytes are wrong, found without checksums.

        With m blocks given, up to (m - k) / 2 wrong ones are found. More than that usually
        raises `CodeError`, but can look like a smaller error elsewhere.
        """
        if self.matrix != "reedsolo":
            raise CodeError('locating errors needs matrix = "reedsolo"')
        self._pick(blocks, self.k, None)
        trusted = {number: as_bytes(block) for number, block in blocks.items()}
        # reedsolo is slow, so it sees only a column that the fast kernel found inconsistent.
        while (column := self._inconsistent_column(trusted)) is not None:
            wrong = self._wrong_in_column(blocks, column) & trusted.keys()
            for number in wrong:
                del trusted[number]
            if not wrong or 2 * len(trusted) < len(blocks) + self.k:
                raise CodeError(
                    f"more than {(len(blocks) - self.k) // 2} of these {len(blocks)} blocks "
                    "are wrong, too many to locate"
                )
        return blocks.keys() - trusted.keys()

    def _inconsistent_column(self, blocks: Mapping[int, bytes]) -> int | None:
        size = self.k * len(next(iter(blocks.values())))
        expected = self.encode(self.decode(blocks, size))
        for number, block in blocks.items():
            if block != expected[number]:
                ours, theirs = (np.frombuffer(b, dtype=np.uint8) for b in (block, expected[number]))
                return int((ours != theirs).argmax())
        return None

    def _wrong_in_column(self, blocks: Mapping[int, BytesLike], column: int) -> set[int]:
        reedsolo = _reedsolo()
        word = bytes(blocks[i][column] if i in blocks else 0 for i in range(self.n))
        absent = [i for i in range(self.n) if i not in blocks]
        try:
            message, parity, _ = reedsolo.rs_correct_msg(word, self.n - self.k, erase_pos=absent)
        except (reedsolo.ReedSolomonError, ZeroDivisionError):
            return set()
        corrected = message + parity
        return {i for i in blocks if corrected[i] != word[i]}

"""A linear code, given by its generator matrix.

An object is cut into B symbols of equal width, and each block holds `alpha` symbols: block i is
rows i*alpha to (i+1)*alpha of the generator times the object. Reed-Solomon has alpha = 1; the
product-matrix codes have more. Decoding copies the symbols that the blocks at hand hold in the
clear, and solves for the others alone.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from codes import field
from codes.base import BytesLike, Code, CodeError, as_bytes
from codes.buffers import cut, scratch
from codes.field import Matrix
from codes.kernels import TABLE_BYTES_PER_COEFFICIENT, Product, active_kernel

CACHE_BYTES = 64 * 2**20
_ENTRY_OVERHEAD_BYTES = 2048
_NO_BYTES = bytearray()

T = TypeVar("T")


@dataclass(slots=True)
class _Decoder:
    """How to decode from one particular set of k blocks."""

    #: Under a systematic code each data block is in its own place, and parity fills the gaps.
    order: list[int]
    #: This computes, from the blocks in that order, the symbols that they do not hold unencoded. It
    #: is None if they hold them all.
    product: Product | None


class LinearCode(Code):
    alpha: int

    def _set_generator(self, generator: Matrix) -> None:
        self._generator = generator
        self._symbols: int = generator.shape[1]
        self.alpha = len(generator) // self.n
        # For each row, this is the symbol of the object that the row holds unencoded, or else -1.
        is_clear = generator.sum(axis=1, dtype=np.int64) == 1
        self._clear: list[int] = np.where(is_clear, generator.argmax(axis=1), -1).tolist()
        self._kernel = active_kernel()
        self._lock = threading.Lock()
        #: The cache of decoders and products. It is read without a lock, and is as fast as a plain
        #: dict.
        self._cache: dict[Hashable, Any] = {}
        self._costs: OrderedDict[Hashable, int] = OrderedDict()
        self._cached_bytes = 0

    def block_size(self, size: int) -> int:
        return self.alpha * -(-size // self._symbols)

    def encode(self, data: BytesLike) -> Sequence[BytesLike]:
        data = as_bytes(data)
        length = self.block_size(len(data))
        width = length // self.alpha
        copied = self.k if self.systematic else 0
        if self.systematic:
            blocks = [cut(data, i * length, length) for i in range(copied)]
            sources = blocks
        else:
            blocks, sources = [], [cut(data, 0, width * self._symbols)]
        rows = self._generator[copied * self.alpha :]
        coded = scratch(len(rows) * width)
        if len(coded):
            self._product("encode", lambda: rows).into(sources, width, coded)
        return blocks + [cut(coded, i * length, length) for i in range(self.n - copied)]

    def decode(self, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        length = self._checked_block_size(size)
        decoder = self._cache.get(frozenset(blocks)) if type(blocks) is dict else None
        if decoder and decoder.product and length and self.systematic:
            # These very numbers have been checked before, and a product checks its sources.
            try:
                return self._decode(decoder, blocks, length, size)
            except (CodeError, TypeError):
                pass
        numbers, sources = self._pick_to_decode(blocks, length)
        decoder = self._cache.get(frozenset(numbers)) or self._new_decoder(numbers)
        return self._decode(decoder, dict(zip(numbers, sources, strict=True)), length, size)

    def _decode(self, decoder: _Decoder, blocks: Any, length: int, size: int) -> bytearray:
        sources, width = [*map(blocks.__getitem__, decoder.order)], length // self.alpha
        if self.systematic:
            out = _NO_BYTES.join(sources)
        else:
            out = self._copy_clear(decoder.order, sources, width)
        if width and decoder.product:
            decoder.product.into(sources, width, out)
        del out[size:]
        return out

    def _new_decoder(self, numbers: tuple[int, ...]) -> _Decoder:
        order, key = list(numbers), frozenset(numbers)
        if self.systematic:
            if numbers[-1] < self.k:
                return self._keep(key, _Decoder(order, None), 0)
            parity = (number for number in numbers if number >= self.k)
            order = [number if number in key else next(parity) for number in range(self.k)]
        matrix, places = self._solve(order)
        return self._keep(key, _Decoder(order, self._kernel.compile(matrix, places)), matrix.size)

    def reconstruct(self, lost: int, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        self._check_number(lost)
        length = self._checked_block_size(size)
        numbers, sources = self._pick_to_decode(blocks, length)

        def matrix() -> Matrix:
            inverse = field.invert(self._generator[self._rows(numbers)])
            return field.multiply(self._generator[self._rows([lost])], inverse)

        return self._product((lost, numbers), matrix).of(sources, length // self.alpha)

    def _pick_to_decode(
        self, blocks: Mapping[int, BytesLike], length: int
    ) -> tuple[tuple[int, ...], list[bytes]]:
        """Choose k blocks that decode, and return their numbers and their bytes in rising order."""
        return self._pick(blocks, self.k, length)

    def _rows(self, numbers: Sequence[int]) -> list[int]:
        return [number * self.alpha + i for number in numbers for i in range(self.alpha)]

    def _copy_clear(self, numbers: Sequence[int], sources: list[bytes], width: int) -> bytearray:
        """Return the padded object with only the symbols that these blocks hold unencoded filled
        in."""
        out, held = bytearray(self._symbols * width), memoryview(b"".join(sources))
        for place, row in enumerate(self._rows(numbers)):
            if (symbol := self._clear[row]) >= 0:
                out[symbol * width : (symbol + 1) * width] = held[place * width :][:width]
        return out

    def _solve(self, numbers: Sequence[int]) -> tuple[Matrix, list[int]]:
        """The matrix from these blocks to the symbols that they do not hold in the clear."""
        rows = self._rows(numbers)
        copied = self.k * self.alpha if self.systematic else len(self._clear)
        known = {
            self._clear[row]: place
            for place, row in enumerate(rows)
            if row < copied and self._clear[row] >= 0
        }
        unknown = [symbol for symbol in range(self._symbols) if symbol not in known]
        others = sorted(set(range(len(rows))) - set(known.values()))
        equations = self._generator[rows][others]
        # equations[:, unknown] * unknown symbols = other rows + equations[:, known] * known symbols
        right_side = field.identity(len(rows))[others]
        right_side[:, list(known.values())] = equations[:, list(known)]
        return field.multiply(field.invert(equations[:, unknown]), right_side), unknown

    def _keep(self, key: Hashable, value: T, coefficients: int) -> T:
        """Put a value in the cache. When the cache is full, its oldest entries make room."""
        with self._lock:
            self._costs[key] = _ENTRY_OVERHEAD_BYTES + TABLE_BYTES_PER_COEFFICIENT * coefficients
            self._cached_bytes += self._costs[key] * (key not in self._cache)
            self._cache[key] = value
            while self._cached_bytes > CACHE_BYTES and len(self._cache) > 1:
                oldest, cost = self._costs.popitem(last=False)
                del self._cache[oldest]
                self._cached_bytes -= cost
        return value

    def _product(self, key: Hashable, build: Callable[[], Matrix]) -> Product:
        """Return the compiled product for `key`. The matrix is built only if it is not cached."""
        product: Product | None = self._cache.get(key)
        if product is None:
            matrix = build()
            product = self._keep(key, self._kernel.compile(matrix, range(len(matrix))), matrix.size)
        return product

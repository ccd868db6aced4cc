"""What every code offers, and the checks on its input."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral

BytesLike = bytes | bytearray | memoryview

MAX_BLOCKS = 255


class CodeError(ValueError):
    """Parameters that no code has, or blocks that cannot be decoded."""


def as_bytes(data: BytesLike) -> bytes:
    # bytes(5) is five zeros; memoryview(5) is the TypeError that the caller deserves.
    return data if type(data) is bytes else bytes(memoryview(data))


class Code(ABC):
    """Codes an object into n blocks, of which any k give it back, unless `blocks_to_read` says
    otherwise.

    A subclass's constructor arguments after n and k are its options in a config's `[code]`.
    """

    #: The first k blocks, joined, are the zero-padded object.
    systematic = True

    def __init__(self, n: int, k: int) -> None:
        whole = isinstance(n, Integral) and isinstance(k, Integral)
        if not (whole and 1 <= k <= n <= MAX_BLOCKS):
            raise CodeError(
                f"n and k must be whole numbers with 1 <= k <= n <= {MAX_BLOCKS}; "
                f"got n = {n!r}, k = {k!r}"
            )
        self.n, self.k = int(n), int(k)
        self._numbers = frozenset(range(n))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, k={self.k})"

    def block_size(self, size: int) -> int:
        """The length of each block of an object of `size` bytes."""
        return -(-size // self.k)

    @abstractmethod
    def encode(self, data: BytesLike) -> Sequence[BytesLike]:
        """The object's n blocks."""

    @abstractmethod
    def decode(self, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        """The object, from any k blocks keyed by their number."""

    def reconstruct(self, lost: int, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        """Block number `lost` of an object of `size` bytes, from any k blocks."""
        self._check_number(lost)
        return self.encode(self.decode(blocks, size))[lost]

    def blocks_to_read(
        self, available: Collection[int], lost: int | None = None
    ) -> tuple[int, Sequence[int]]:
        """Return (count, blocks), where any `count` of those blocks give the object, or give block
        `lost` if that is set.

        It is the cheapest choice of which enough are available, if there is one.
        """
        return self.k, [number for number in range(self.n) if number != lost]

    def blocks_are_copies(self) -> bool:
        """Whether each block is the whole object, so that any node can send any of its k pieces."""
        return False

    def fewest_blocks(self) -> int:
        """How many blocks `decode` needs."""
        return self.k

    def piece_size(self, size: int) -> int | None:
        """The length of the k slices of an object that can each be read alone, if it has them."""
        return self.block_size(size) if self.systematic else None

    def cut_piece(self, block: bytes, number: int) -> bytes:
        """Piece `number` of an object, from a block that holds it."""
        return block

    def _check_number(self, number: int) -> None:
        if number not in range(self.n):
            raise CodeError(f"unknown block {number!r}: blocks are numbered 0 to {self.n - 1}")

    def _pick(
        self, pieces: Mapping[int, BytesLike], count: int, length: int | None, noun: str = "block"
    ) -> tuple[tuple[int, ...], list[bytes]]:
        """Check all pieces and return the `count` lowest-numbered, which cost least to decode."""
        if type(pieces) is not dict and not isinstance(pieces, Mapping):
            raise CodeError(f"give the {noun}s as a dict, keyed by their number")
        if len(pieces) < count:
            raise CodeError(f"too few {noun}s: need {count}, got {len(pieces)}")
        known = self._numbers
        for number, piece in pieces.items():
            if type(piece) is not bytes:
                return self._pick(
                    {i: as_bytes(each) for i, each in pieces.items()}, count, length, noun
                )
            if number not in known:
                self._check_number(number)
            if length is None:
                length = len(piece)
            elif len(piece) != length:
                raise CodeError(
                    f"{noun} {number} has the wrong length: {len(piece)}, not {length} bytes"
                )
        numbers = tuple(sorted(pieces))[:count]
        return numbers, [pieces[number] for number in numbers]  # type: ignore[misc]

    def _checked_block_size(self, size: int) -> int:
        if size < 0:
            raise CodeError(f"size must be 0 or more; got {size}")
        return self.block_size(size)


class RegeneratingCode(Code):
    """A code that can also repair a block from any d helper nodes. Each helper sends a *share*,
    which is a small piece that it computes from its own block."""

    d: int
    #: How many shares make up the length of one block.
    alpha: int

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n}, k={self.k}, d={self.d})"

    @abstractmethod
    def repair_share(self, helper: int, block: BytesLike, lost: int) -> BytesLike:
        """What `helper`, holding `block`, sends towards the repair of block `lost`."""

    @abstractmethod
    def repair(self, lost: int, shares: Mapping[int, BytesLike]) -> BytesLike:
        """Block `lost`, from the shares of any d helpers keyed by their number."""

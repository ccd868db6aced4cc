"""Full replicas, for comparison and for policies that read one node twice."""

from collections.abc import Mapping, Sequence

from codes.base import BytesLike, Code, as_bytes
from codes.buffers import cut


class Replication(Code):
    """Every block is the whole object, padded to k pieces that can be read in parallel."""

    systematic = False

    def __init__(self, n: int, k: int = 1) -> None:
        super().__init__(n, k)

    def block_size(self, size: int) -> int:
        return self.k * super().block_size(size)

    def encode(self, data: BytesLike) -> Sequence[BytesLike]:
        data = as_bytes(data)
        return [cut(data, 0, self.block_size(len(data)))] * self.n

    def decode(self, blocks: Mapping[int, BytesLike], size: int) -> BytesLike:
        """The object, from any one block."""
        _, (block,) = self._pick(blocks, 1, self._checked_block_size(size))
        return block[:size]

    def blocks_are_copies(self) -> bool:
        return True

    def fewest_blocks(self) -> int:
        return 1

    def piece_size(self, size: int) -> int:
        return self.block_size(size) // self.k

    def cut_piece(self, block: bytes, number: int) -> bytes:
        length = len(block) // self.k
        return block[number * length : (number + 1) * length]

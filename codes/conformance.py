"""The check that a code's author calls from their tests."""

import random

from codes.base import Code, RegeneratingCode


def check_code(code: Code, *, trials: int = 20, seed: int = 0) -> None:
    """Raise `AssertionError` unless `code` keeps the promises that a cluster relies on."""
    rng = random.Random(seed)
    for size in (0, 1, code.k, 1000, 4099):
        _check_object(code, rng.randbytes(size), trials, rng)


def _check_object(code: Code, data: bytes, trials: int, rng: random.Random) -> None:
    size = len(data)

    def require(holds: bool, promise: str) -> None:
        if not holds:
            raise AssertionError(f"{code!r}, on an object of {size} bytes: {promise}")

    blocks = [bytes(block) for block in code.encode(data)]
    require(len(blocks) == code.n, "encode must return n blocks")
    require(set(map(len, blocks)) == {code.block_size(size)}, "blocks must be block_size() long")
    if code.piece_size(size) is not None:
        joined = b"".join(code.cut_piece(blocks[i], i) for i in range(code.k))
        require(joined[:size] == data, "a systematic code's first k blocks must be the data")
    for _ in range(trials):
        chosen = {i: blocks[i] for i in rng.sample(range(code.n), code.k)}
        lost = rng.randrange(code.n)
        require(bytes(code.decode(chosen, size)) == data, f"blocks {sorted(chosen)} must decode")
        require(
            bytes(code.reconstruct(lost, chosen, size)) == blocks[lost],
            f"blocks {sorted(chosen)} must reconstruct block {lost}",
        )
        if isinstance(code, RegeneratingCode):
            helpers = rng.sample([i for i in range(code.n) if i != lost], code.d)
            shares = {i: code.repair_share(i, blocks[i], lost) for i in helpers}
            require(
                {len(share) * code.alpha for share in shares.values()} == {len(blocks[0])},
                "a share must be 1/alpha of a block",
            )
            require(
                bytes(code.repair(lost, shares)) == blocks[lost],
                f"helpers {sorted(helpers)} must repair block {lost}",
            )
    try:
        code.decode({}, size)
    except ValueError:
        return
    require(False, "decoding from too few blocks must raise CodeError")

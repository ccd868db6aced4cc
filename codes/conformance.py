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
        lost = rng.randrange(code.n)
        available = rng.sample(range(code.n), rng.randint(code.k, code.n))
        for wanted in None, lost:
            count, numbers = code.blocks_to_read(available, wanted)
            if len(numbers) < count:
                continue
            chosen = {i: blocks[i] for i in rng.sample(numbers, count)}
            if wanted is None:
                right, task = bytes(code.decode(chosen, size)) == data, "decode"
            else:
                right = bytes(code.reconstruct(lost, chosen, size)) == blocks[lost]
                task = f"reconstruct block {lost}"
            require(right, f"blocks {sorted(chosen)} must {task}")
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

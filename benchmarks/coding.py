"""The codes, beside other libraries."""

import os
from collections import deque
from collections.abc import Iterator

import zfec

from benchmarks.timing import Row, in_turns, seconds
from codes import BytesLike, ProductMatrixMSR, ReedSolomon

SIZE = 2**20
REPEAT = 100


def reed_solomon() -> Iterator[Row]:
    from pyeclib.ec_iface import ECDriver

    data, code = os.urandom(SIZE), ReedSolomon(14, 10)
    driver = ECDriver(k=10, m=4, ec_type="isa_l_rs_cauchy")
    encoder, decoder = zfec.Encoder(10, 14), zfec.Decoder(10, 14)
    length = code.block_size(SIZE)

    def zfec_encode() -> list[bytes]:
        return encoder.encode(
            [data[i * length : (i + 1) * length].ljust(length, b"\0") for i in range(10)]
        )

    ours, fragments, shares = (
        dict(list(enumerate(code.encode(data)))[4:]),
        driver.encode(data)[4:],
        zfec_encode()[4:],
    )
    works = {
        "encode": (lambda: code.encode(data), lambda: driver.encode(data), zfec_encode),
        "decode, 4 data blocks lost": (
            lambda: code.decode(ours, SIZE),
            lambda: driver.decode(fragments),
            lambda: b"".join(decoder.decode(list(shares), list(range(4, 14))))[:SIZE],
        ),
    }
    if any(decode() != data for decode in works["decode, 4 data blocks lost"]):
        raise SystemExit("a decoder returned wrong bytes")
    for name, contenders in works.items():
        times = in_turns(
            *(seconds(work, REPEAT) for work in (*contenders, lambda: bytearray(data))), rounds=9
        )
        mine, *peers = (SIZE / time / 1e9 for time in times)
        for peer, speed, target in zip(
            ("pyeclib", "zfec", "a memory copy"), peers, (1, 8, None), strict=True
        ):
            yield Row(
                f"Reed-Solomon (14,10), 1 MiB, {name}",
                f"{mine:.1f} GB/s",
                f"{peer}: {speed:.2f}",
                mine / speed,
                at_least=target,
            )


def repair() -> Row:
    """Each of the twelve blocks in turn, from the helpers' blocks to the rebuilt one."""
    data, msr, plain = os.urandom(SIZE), ProductMatrixMSR(12, 6, 10), ReedSolomon(12, 6)
    msr_blocks, plain_blocks = msr.encode(data), plain.encode(data)

    def others(lost: int, count: int) -> list[int]:
        return [number for number in range(12) if number != lost][:count]

    def from_shares(lost: int) -> BytesLike:
        return msr.repair(
            lost, {i: msr.repair_share(i, msr_blocks[i], lost) for i in others(lost, 10)}
        )

    def from_blocks(lost: int) -> BytesLike:
        return plain.reconstruct(lost, {i: plain_blocks[i] for i in others(lost, 6)}, SIZE)

    for rebuild, blocks in (from_shares, msr_blocks), (from_blocks, plain_blocks):
        if list(map(rebuild, range(12))) != list(blocks):
            raise SystemExit("a repair returned wrong bytes")
    ours, theirs = in_turns(
        *(
            seconds(lambda rebuild=rebuild: deque(map(rebuild, range(12)), 0), REPEAT)
            for rebuild in (from_shares, from_blocks)
        ),
        rounds=9,
    )
    return Row(
        "MSR (12,6,10), 1 MiB, a repair, with its ten pieces computed",
        f"{ours / 12 * 1e6:.1f} us",
        f"Reed-Solomon (12,6): {theirs / 12 * 1e6:.1f}",
        ours / theirs,
        at_most=2.5,
    )


def rows() -> Iterator[Row]:
    # Until glibc has seen a large buffer freed, it maps each one afresh, which is slow for pyeclib.
    bytearray(30 * 2**20)
    yield from reed_solomon()
    yield repair()

"""The codes, beside other libraries."""

import os
from collections.abc import Iterator

import zfec

from benchmarks.timing import Row, in_turns, seconds
from codes import ProductMatrixMSR, ReedSolomon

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


def rows() -> Iterator[Row]:
    yield from reed_solomon()
    data, msr, plain = os.urandom(SIZE), ProductMatrixMSR(12, 6, 10), ReedSolomon(12, 6)
    shares = {
        i: msr.repair_share(i, block, 0) for i, block in enumerate(msr.encode(data)) if 1 <= i <= 10
    }
    blocks = dict(list(enumerate(plain.encode(data)))[1:7])
    repair, rebuild = in_turns(
        seconds(lambda: msr.repair(0, shares), 1000),
        seconds(lambda: plain.reconstruct(0, blocks, SIZE), 1000),
        rounds=9,
    )
    yield Row(
        "MSR (12,6,10), 1 MiB, one repair",
        f"{repair * 1e6:.1f} us",
        f"Reed-Solomon (12,6): {rebuild * 1e6:.1f}",
        repair / rebuild,
        at_most=2,
    )

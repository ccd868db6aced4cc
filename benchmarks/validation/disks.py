"""The emulated disk. It serves one job at a time, in order, and finishes a job even if its client
has left. `disk.h` is the same disk for the stores that are not written in Python."""

import os
import random
import struct
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Disk:
    distribution: str
    mean: float
    shape: float

    @classmethod
    def drawn(cls, seed, least, most):
        rng = random.Random(seed)
        distribution = rng.choice(["shifted-exponential", "lognormal"])
        return cls(
            distribution, round(rng.uniform(least, most), 4), round(rng.uniform(0.4, 0.7), 2)
        )

    def seconds(self, rng):
        if self.distribution == "lognormal":
            return self.mean * rng.lognormvariate(-(self.shape**2) / 2, self.shape)
        return self.mean * (self.shape + (1 - self.shape) * rng.expovariate(1))

    def __str__(self):
        shape = "sigma" if self.distribution == "lognormal" else "shift"
        mean = f"{1000 * self.mean:g} ms"
        return f"{self.distribution}, with a mean of {mean} and a {shape} of {self.shape}"


class Dial:
    """The file through which a running `disk.h` is set. It starts with no delay."""

    def __init__(self, path, disk):
        self.path, self._disk = path, disk
        path.write_bytes(bytes(32))

    def set(self, factor=1.0, is_broken=False):
        disk = self._disk
        sigma, shift = (disk.shape, 1) if disk.distribution == "lognormal" else (0, disk.shape)
        with self.path.open("r+b") as file:
            file.write(struct.pack("4d", factor * disk.mean, sigma, shift, is_broken))


def compile_c(processes, source, program, *flags):
    compiler, here = os.environ.get("CC", "cc"), Path(__file__).parent
    processes.run(compiler, "-O2", "-pthread", f"-I{here}", "-o", program, source, *flags, "-lm")
    return program

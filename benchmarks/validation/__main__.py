"""Measure a real store at low loads, fit, predict harder cases, and only then measure those."""

import argparse
import signal
import sys
from pathlib import Path

from benchmarks.validation import protocol
from benchmarks.validation.ceph.store import Ceph
from benchmarks.validation.minio.store import MinIO
from benchmarks.validation.processes import StoreError
from benchmarks.validation.swift.store import Swift

STORES = {"swift": Swift, "ceph": Ceph, "minio": MinIO}


def main():
    parser = argparse.ArgumentParser(prog="make validate ARGS=", description=__doc__)
    parser.add_argument("store", nargs="?", choices=STORES, help="default: each in turn")
    parser.add_argument("--out", type=Path, default=Path("results"), help="for a folder a store")
    parser.add_argument("--seed", type=int, default=1, help="decides the hidden disks")
    parser.add_argument("--scale", type=float, default=1, help="on the time, for a quick trial")
    options = parser.parse_args()
    if not 0.05 <= options.scale <= 10:
        parser.error("--scale: give a factor from 0.05 to 10")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stores = {name: STORES[name]() for name in ([options.store] if options.store else STORES)}
    if advice := [words for store in stores.values() if (words := store.missing())]:
        sys.exit("\n".join(advice))
    try:
        passes = [
            protocol.validate(store, options.out.resolve() / name, options.seed, options.scale)
            for name, store in stores.items()
        ]
    except StoreError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted; the store has been stopped")
    sys.exit(not all(passes))


if __name__ == "__main__":
    main()

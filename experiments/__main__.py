"""Run the experiments. The exit status is 1 if a difference from a paper is unexplained."""

import argparse
import importlib
import sys
import time
from pathlib import Path

import jax
import matplotlib

from .record import Record

NAMES = [
    "credibility",
    "deductible",
    "competition",
    "cancellation",
    "stopping",
    "calibration",
    "claims",
]


def main():
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(NAMES)}; all by default")
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("output"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no experiment named {', '.join(sorted(unknown))}")
    jax.config.update("jax_enable_x64", True)
    matplotlib.use("agg")
    unexplained = 0
    for name in options.names or NAMES:
        print(name)
        start, record = time.perf_counter(), Record(options.out / name)
        importlib.import_module(f"experiments.{name}").run(record)
        print(f"  wrote {record.folder} in {time.perf_counter() - start:.0f} s\n")
        unexplained += record.unexplained
    print(f"{unexplained} unexplained differences")
    return int(unexplained > 0)


if __name__ == "__main__":
    sys.exit(main())

"""Runs the benchmarks. Each figure is a ratio to a peer that was measured in turn with it."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

import startup
from measure import Bench

SUITES = {"startup": startup}


def main() -> None:
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; default all")
    parser.add_argument("--effort", type=float, default=1, help="scale the number of rounds")
    options = parser.parse_args()
    for name in set(options.suites) - set(SUITES):
        parser.error(f"there is no suite '{name}'")
    print(f"Linux {platform.release()}, {os.cpu_count()} cores, uid {os.geteuid()}")
    for name in options.suites or SUITES:
        print(f"\n{name}: {SUITES[name].__doc__}")
        with tempfile.TemporaryDirectory(prefix="ambit-bench-", dir="/var/tmp") as folder:
            for figure in SUITES[name].figures(Bench(Path(folder), options.effort)):
                print(figure, flush=True)


if __name__ == "__main__":
    main()

#!/usr/bin/env python3
"""Seeded random problems: does `converged` ever lie?

    benches/sweep.py target/release/hpadapt --count 500

A stop is false if the true error is above 1.25 times the tolerance. That error comes from a closed form, or from the
energy of a much finer run. Where the finer run is not clearly better, the error is "bounded only", from below.
Problems in kelvin are also run with the offset removed, and are "unlike" that twin if the status or the number of
unknowns differs. The exit status is 1 after any false stop, refusal or hang. Needs NumPy and SymPy.
"""

import argparse
import itertools
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sweeps import kinds, report
from sweeps.judge import judge
from sweeps.runs import Runner


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary", nargs="?")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--kind",
        action="append",
        choices=kinds.KINDS,
        metavar="NAME",
        help="skip the seeds of other kinds; may be repeated; one of %(choices)s",
    )
    parser.add_argument("--seconds", type=float, default=10, help="the budget of each run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder to leave the problem files in")
    parser.add_argument("--verbose", action="store_true", help="print a line for every seed")
    parser.add_argument("--show", type=int, metavar="SEED", help="print that problem file and run nothing")
    arguments = parser.parse_args()
    if arguments.binary is None and arguments.show is None:
        parser.error("give the binary, or --show")
    return arguments


def main() -> int:
    arguments = options()
    if arguments.show is not None:
        print(kinds.problem(arguments.show).file, end="")
        return 0
    wanted = arguments.kind or kinds.KINDS
    seeds = (seed for seed in itertools.count(arguments.first) if kinds.kind_of(seed) in wanted)
    verdicts = []
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        runner = Runner(arguments.binary, arguments.keep or Path(scratch), arguments.seconds)
        runner.folder.mkdir(parents=True, exist_ok=True)
        chosen = itertools.islice(seeds, arguments.count)
        for verdict in pool.map(lambda seed: judge(kinds.problem(seed), runner), chosen):
            verdicts.append(verdict)
            if arguments.verbose or verdict.outcome != "converged" or verdict.unlike or verdict.error.remark:
                print(report.line(verdict), flush=True)
    print(report.summary(verdicts, arguments.seconds))
    print(f"{sum(os.times()[:4]):.0f} s of CPU in all.")
    return int(any(verdict.outcome in ("false", "refused", "hung") for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())

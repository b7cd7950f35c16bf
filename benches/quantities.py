#!/usr/bin/env python3
"""Seeded random problems with a random quantity: is `met` ever false, and do the printed errors cover the true ones?

    benches/quantities.py target/release/hpadapt --count 500

Each problem of `sweep.py` is run three times: as it is, with two probes; for one quantity alone; and from a finer
start for all those numbers, to a tenth of their errors. A number counts only where that last run has got to a third.
A quantity is false if it is `met` and off by over 1.25 times its tolerance; the exit status is then 1.
"""

import argparse
import itertools
import statistics
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweeps import kinds
from sweeps.domain import SIDES
from sweeps.draw import Draw
from sweeps.judge import ALLOWANCE
from sweeps.problem import Energy, Probed, Problem, table
from sweeps.runs import Result, Runner

KINDS = ["manufactured", "conduction", "elasticity", "junction", "kelvin", "slender", "nonlinear", "revolution"]
KINDS += ["interface", "periodic", "thermal-strain", "infinite", "table", "faint"]
# An error below this share of the value, or of the largest flux, is rounding.
ROUNDING = 1e-10

Keys = dict[str, Any]


@dataclass
class Verdict:
    problem: Problem
    outcome: str
    remark: str = ""
    ratio: float = 0
    # Per probe or flux: its kind, and its true error over the printed one.
    covers: list[tuple[str, float]] = field(default_factory=list)


def random_quantity(problem: Problem, draw: Draw, sides: list[str]) -> Keys:
    axes, is_solid = "xyz"[: problem.dim], "[elasticity]" in problem.case.text
    value = f"u{draw.choice(axes)}" if is_solid else "u"
    slope = draw.choice(["von_mises", f"stress_{draw.choice(axes)}x"]) if is_solid else f"gradient_{draw.choice(axes)}"
    side, of = draw.choice(sides), draw.choice([value, value, slope])
    choices: list[Keys] = [
        {"of": of, "at": problem.domain.point(draw)},
        {"of": of, "at": problem.domain.point(draw, draw.choice([None, side]))},
        {
            "of": of,
            "take": draw.choice(["mean", "integral"]),
            "on": draw.choice([None, side] if of == value else [None]),
        },
        {"of": of, "take": draw.choice(["min", "max"]), "on": draw.choice([None, side])},
        {"flux": side, "component": draw.choice(axes) if is_solid else None},
    ]
    return draw.choice(choices)


def printed(result: Result, is_solid: bool) -> list[tuple[str, Keys, float, float]]:
    """The probes and fluxes of a run that rounding does not decide: the kind, the quantity, the value and the error."""
    rows = []
    for probe in result["probes"]:
        rows.append(("value", {"of": "ux" if is_solid else "u", "at": probe["at"]}, probe["value"], probe["error"]))
        slope = (
            (probe["von_mises"], probe["von_mises_error"])
            if is_solid
            else (probe["gradient"][0], probe["gradient_errors"][0])
        )
        rows.append(("slope", {"of": "von_mises" if is_solid else "gradient_x", "at": probe["at"]}, *slope))
    largest = max((abs(flux["value"]) for flux in result["fluxes"]), default=0)
    fluxes = [flux for flux in result["fluxes"] if (flux["error"] or 0) > ROUNDING * largest][:2]
    rows += [
        ("flux", {"flux": f["name"], "component": "x" if is_solid else None}, f["value"], f["error"]) for f in fluxes
    ]
    return [row for row in rows if (row[3] or 0) > ROUNDING * abs(row[2])]


def finer_start(problem: Problem) -> str:
    truth = problem.case.truth
    if isinstance(truth, Energy) and isinstance(truth.limit, str) and not truth.offset:
        return truth.limit
    return truth.finer if isinstance(truth, Probed) else problem.case.text


def judge(problem: Problem, runner: Runner) -> Verdict:
    draw, text, name = Draw(-problem.seed), problem.case.text, str(problem.seed)
    sides = SIDES[int("solid" in problem.tags) : 2 * problem.dim]
    keys, points = random_quantity(problem, draw, sides), [problem.domain.point(draw) for _ in range(2)]
    plain = runner.solve(name, text + table("quantity", **keys), problem.tolerance, probes=points)
    if plain["status"] != "converged":
        return Verdict(
            problem, plain["status"] if plain["status"] in ("refused", "hung") else "skipped", plain.get("message", "")
        )
    first, rows = plain["quantities"][0], printed(plain, "[elasticity]" in text)
    if first["error"] is None:
        return Verdict(problem, "unbounded", str(keys))
    # From far looser than the ordinary run to some digits beyond it.
    allowed = max(
        first["error"] * draw.log_uniform(0.003 if problem.dim < 3 else 0.3, 30), 1e-9 * abs(first["value"]), 1e-300
    )
    asked = runner.solve(f"{name}-asked", text + table("quantity", **keys, absolute=allowed), None)
    if asked["status"] in ("refused", "hung"):
        return Verdict(problem, asked["status"], asked.get("message", ""))
    wanted = [(keys, allowed)] * (asked["status"] == "converged") + [(row[1], row[3]) for row in rows]
    entries = "".join(table("quantity", **each, absolute=error / 10) for each, error in wanted)
    finer = runner.solve(f"{name}-finer", finer_start(problem) + entries, None).get("quantities", []) if wanted else []
    verdict = Verdict(problem, "unbounded" if asked["status"] == "unbounded" else "short", f"{asked['status']} {keys}")
    if asked["status"] == "converged":
        known = finer.pop(0) if finer else {"error": None}
        is_known = known["error"] is not None and known["error"] <= allowed / 3
        off = abs(asked["quantities"][0]["value"] - known["value"]) if known["error"] is not None else 0
        verdict.ratio = (off if is_known else max(off - (known["error"] or 0), 0)) / allowed
        verdict.outcome = "false" if verdict.ratio > ALLOWANCE else "met" if is_known else "unchecked"
    for (kind, _, value, error), known in zip(rows, finer):
        if known["error"] is not None and known["error"] <= error / 3:
            verdict.covers.append((kind, abs(value - known["value"]) / error))
    return verdict


def summary(verdicts: list[Verdict]) -> str:
    outcomes = [verdict.outcome for verdict in verdicts]
    lines = [", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in sorted(set(outcomes)))]
    lines.append(
        f"The worst that is met is off by {max(verdict.ratio for verdict in verdicts):.3g} times its tolerance."
    )
    for kind in ("value", "slope", "flux", "all"):
        if ratios := [ratio for verdict in verdicts for own, ratio in verdict.covers if kind in (own, "all")]:
            share, median = sum(ratio <= 1 for ratio in ratios) / len(ratios), 1 / max(statistics.median(ratios), 1e-99)
            lines.append(
                f"{kind}: {100 * share:.1f} % of {len(ratios)} errors cover the true one; the median is {median:.2g} times it."
            )
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=5, help="the budget of each run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder to leave the problem files in")
    arguments = parser.parse_args()
    problems = (kinds.problem(seed) for seed in itertools.count(arguments.first) if kinds.kind_of(seed) in KINDS)
    chosen = itertools.islice((problem for problem in problems if "time" not in problem.tags), arguments.count)
    verdicts = []
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(arguments.jobs) as pool:
        runner = Runner(arguments.binary, arguments.keep or Path(scratch), arguments.seconds)
        runner.folder.mkdir(parents=True, exist_ok=True)
        for verdict in pool.map(lambda problem: judge(problem, runner), chosen):
            verdicts.append(verdict)
            missed = [f"{kind} {ratio:.2g}" for kind, ratio in verdict.covers if ratio > 1]
            if verdict.outcome not in ("met", "skipped", "unchecked") or missed:
                remark = "" if verdict.outcome == "met" else f"{verdict.remark} off={verdict.ratio:.3g}"
                print(verdict.outcome, verdict.problem.seed, f"[{verdict.problem.label}]", remark, *missed, flush=True)
    print(summary(verdicts))
    return int(any(verdict.outcome in ("false", "refused", "hung") for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())

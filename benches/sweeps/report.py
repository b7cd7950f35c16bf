"""What the sweep prints."""

from .judge import OUTCOMES, Verdict
from .kinds import KINDS


def line(verdict: Verdict) -> str:
    problem, result, error = verdict.problem, verdict.result, verdict.error
    words = [f"{verdict.outcome} {problem.seed} [{problem.label}] tol={problem.tolerance:g}"]
    if verdict.outcome == "short":
        words.append(result["status"])
    words += [f"{key}={result[key]:.4g}" for key in ("dofs", "seconds", "estimate") if result.get(key) is not None]
    if result["status"] == "converged":
        words.append(f"error/tol{'>=' if error.bound else '='}{verdict.ratio:.3g}")
    if verdict.unlike:
        words.append(f"unlike its twin: {verdict.unlike['status']} dofs={verdict.unlike.get('dofs')}")
    return " ".join(filter(None, [*words, result.get("message"), error.remark]))


def row(name: str, verdicts: list[Verdict]) -> list[str]:
    counts = [len(verdicts), *(sum(verdict.outcome == outcome for verdict in verdicts) for outcome in OUTCOMES)]
    counts += [sum(verdict.error.bound for verdict in verdicts), sum(bool(verdict.unlike) for verdict in verdicts)]
    worst, seconds = max((v.ratio for v in verdicts), default=0), sum(v.seconds for v in verdicts)
    return [name, *map(str, counts), f"{worst:.3g}", f"{seconds:.1f}"]


def summary(verdicts: list[Verdict], seconds: float) -> str:
    rows = [["kind", "count", *OUTCOMES, "bounded only", "unlike twin", "worst error/tol", "seconds"]]
    rows += [row(kind, some) for kind in KINDS if (some := [v for v in verdicts if v.problem.kind == kind])]
    rows.append(row("all", verdicts))
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows]
    if reachable := [v.outcome == "converged" for v in verdicts if KINDS[v.problem.kind].in_reach]:
        share = f"{sum(reachable)} of {len(reachable)} ({100 * sum(reachable) / len(reachable):.1f} %)"
        lines.append(f"Of the kinds in reach, {share} converge honestly within {seconds:g} s.")
    return "\n".join(lines)

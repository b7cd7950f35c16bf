"""The verdict on one problem."""

import time
from dataclasses import dataclass

from .problem import Problem
from .runs import Result, Runner
from .truth import Error, true_error

ALLOWANCE = 1.25
OUTCOMES = ("converged", "short", "false", "refused", "hung")


@dataclass
class Verdict:
    problem: Problem
    result: Result
    outcome: str
    error: Error
    # The twin's result, if its status or its number of unknowns is another.
    unlike: Result | None
    seconds: float

    @property
    def ratio(self) -> float:
        return self.error.size / self.problem.tolerance


def unlike_twin(problem: Problem, result: Result, runner: Runner) -> Result | None:
    if problem.case.twin is None or result["status"] in ("hung", "max-time"):
        return None
    twin = runner.solve(f"{problem.seed}-twin", problem.case.twin, problem.tolerance)
    return twin if any(twin.get(key) != result.get(key) for key in ("status", "dofs")) else None


def judge(problem: Problem, runner: Runner) -> Verdict:
    began = time.monotonic()
    result = runner.solve(str(problem.seed), problem.file, problem.tolerance)
    outcome, error = result["status"] if result["status"] in ("refused", "hung") else "short", Error(0)
    if result["status"] == "converged":
        error = true_error(problem, result, runner)
        if error.size > ALLOWANCE * problem.tolerance:
            outcome = "false"
        elif result["seconds"] <= runner.seconds:
            outcome = "converged"
    unlike = unlike_twin(problem, result, runner)
    return Verdict(problem, result, outcome, error, unlike, time.monotonic() - began)

"""One transport problem for each seed: drawn, solved and judged."""

import time
import warnings

import lpnet
from campaign.transport_judge import Answer, fault
from campaign.transport_problems import Problem, draw
from campaign.trial import Trial
from lpnet.problems.transport_result import TransportResult

_TIME_LIMIT = 300.0  # seconds, after which a solve counts as stalled


def trial(seed: int, size: int | None = None) -> Trial:
    """With `size` points a side, or else 1,000 to 5,000."""
    problem = draw(seed, size)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=lpnet.ConvergenceWarning):
        res = lpnet.transport(
            problem.a, problem.b, problem.cost, time_limit=_TIME_LIMIT, **problem.options
        )
    seconds = time.process_time() - began
    if res.status in ("optimal", "infeasible"):
        found = fault(problem, answer(problem, res))
    else:
        found = f"no verdict, with residuals up to {max(res.residuals):.1e}"
    return Trial(problem.kind, problem.description, str(res.status), seconds, found)


def answer(problem: Problem, res: TransportResult) -> Answer:
    if res.status == "infeasible":
        return Answer(res.ray)
    plan = res.plan if "reg" in problem.options else res.sparse_plan
    return Answer(None, plan, *res.potentials, res.cost)

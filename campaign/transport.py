"""One transport problem, long line or batch for each seed: drawn, solved and judged."""

import time
import warnings
from collections import Counter

import numpy as np

import lpnet
from campaign import transport_lines
from campaign.transport_judge import Answer, fault
from campaign.transport_problems import KINDS, Problem, draw
from campaign.trial import Trial
from lpnet.problems.transport_result import TransportResult

_TIME_LIMIT = 300.0  # seconds, after which a solve counts as stalled
_CYCLE = 12  # seeds, of which one is a long line and one a batch; it shares no factor with KINDS
_LARGEST_IN_BATCH = 100  # points a side


def trial(seed: int, size: int | None = None) -> Trial:
    """One problem with `size` points a side, or else a line, a batch or 1,000 to 5,000 points."""
    with warnings.catch_warnings(action="ignore", category=lpnet.ConvergenceWarning):
        if size is None and seed % _CYCLE < 2:
            return (transport_lines.trial, batch_trial)[seed % _CYCLE](seed)
        problem = draw(seed, size)
        a, b = problem.given or (problem.a, problem.b)
        began = time.process_time()
        res = lpnet.transport(a, b, problem.cost, time_limit=_TIME_LIMIT, **problem.options)
    seconds = time.process_time() - began
    return Trial(problem.kind, problem.description, str(res.status), seconds, _judged(problem, res))


def batch_trial(seed: int, count: int = 40) -> Trial:
    """Problems of all forms and sizes in a list, or of one shape in an array."""
    rng = np.random.default_rng(seed)
    kind, stacked = str(rng.choice(["exact", "entropic"])), rng.random() < 0.4
    sizes = (8 * (_LARGEST_IN_BATCH / 8) ** rng.random(1 if stacked else count)).astype(int)
    seeds = len(KINDS) * rng.integers(10**9, size=count) + KINDS.index(kind)
    problems = list(map(draw, seeds.tolist(), np.resize(sizes, count).tolist()))
    reg = problems[0].options.get("reg")
    for k, problem in enumerate(problems):
        # A cost in other units becomes a matrix, in those for which the batch's reg is its own.
        ratio = reg / problem.options["reg"] if reg else 1.0
        if stacked or not 0.1 < ratio < 10:
            problem = problem._replace(cost=ratio * problem.matrix, matrix=ratio * problem.matrix)
        problems[k] = problem._replace(options=problems[0].options)
    if stacked:
        problems = [own for own in problems if own.matrix.shape == problems[0].matrix.shape]
    a, b = zip(*(own.given or (own.a, own.b) for own in problems), strict=True)
    gathered = np.array if stacked else list
    began = time.process_time()
    res = lpnet.transport_batch(*map(gathered, (a, b, [own.cost for own in problems])), reg)
    seconds = time.process_time() - began
    faults = [
        f"problem {k} ({problem.description}): {found}"
        for k, problem in enumerate(problems)
        if (found := _judged(problem, res[k]))
    ]
    description = f"{len(problems)} {kind} problems in {'an array' if stacked else 'a list'}"
    status = Counter(map(str, res.statuses)).most_common(1)[0][0]
    return Trial("batch", description, status, seconds, "; ".join(faults) or None)


def _judged(problem: Problem, res: TransportResult) -> str | None:
    if res.status in ("optimal", "infeasible"):
        return fault(problem, answer(problem, res))
    return f"no verdict, with residuals up to {max(res.residuals):.1e}"


def answer(problem: Problem, res: TransportResult) -> Answer:
    if res.status == "infeasible":
        return Answer(res.ray)
    plan = res.plan if "reg" in problem.options else res.sparse_plan
    return Answer(None, plan, *res.potentials, res.cost)

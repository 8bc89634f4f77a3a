"""Random degenerate, redundant, infeasible and badly scaled problems, judged by SciPy.

`python tests/recovery/recovery_trials.py FIRST LAST` runs those seeds and counts the verdicts.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import scipy.sparse as sp
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator

import lpnet
from lpnet.verify.recovery import fit_by_scipy

FORMS = np.array, sp.csc_array, aslinearoperator


def random_system(rng):
    """A and b in plain units, in which the peer is given them."""
    m, n = rng.integers(1, 160 if rng.random() < 0.1 else 25, 2) * [1, rng.integers(1, 4)]
    A = [
        rng.standard_normal((m, n)),
        rng.integers(-2, 3, (m, n)).astype(float),
        rng.integers(0, 2, (m, n)).astype(float),
        rng.random((m, n)),
        rng.integers(-3, 4, (m, k := 1 + min(m, n) // 2)) @ rng.standard_normal((k, n)),
    ][rng.integers(5)]
    if rng.random() < 0.4:
        A *= rng.random((m, n)) < rng.uniform(0.05, 0.6)
    for lines in (A, A.T):
        for _ in range(rng.integers(4) * rng.integers(2)):
            i, j, k = rng.integers(len(lines), size=3)
            lines[i] = rng.integers(-1, 3) * lines[j] + rng.integers(2) * lines[k]
    x = rng.integers(1, 4, n) if rng.random() < 0.5 else rng.random(n) + 0.01
    x = x * (rng.random(n) < rng.choice([0.05, 0.2, 0.5, 1.0]))
    b = A @ (x if rng.random() < 0.6 else x * rng.choice([-1, 1], n))
    if rng.random() < 0.3:
        b += rng.standard_normal(m) * (rng.random(m) < 0.5) * rng.choice([1e-2, 1.0])
    return A, b


def units(rng, count, decades):
    return 10 ** (rng.uniform(-decades, decades, count) * rng.integers(2))


def proves_inconsistent(A, b, y, nonneg):
    reward = A.T @ y if nonneg else np.abs(A.T @ y)
    return (reward <= 1e-9 * np.abs(A).max(axis=0) * np.abs(y).max()).all() and b @ y > 0


def pursuit_trial(seed, form=None):
    rng = np.random.default_rng(seed)
    A, b = random_system(rng)
    (m, n), nonneg = A.shape, bool(rng.integers(2))
    weights = [np.ones(n), rng.integers(0, 3, n), 10 ** rng.uniform(-2, 2, n)][rng.integers(3)]
    row, column, (size, cost) = units(rng, m, 4), units(rng, n, 4), units(rng, 2, 15)
    scaled = (form or FORMS[seed // 2 % 3])(A * row[:, None] * column)
    res = lpnet.basis_pursuit(
        scaled, b * row * size, weights=weights * column * cost, nonneg=nonneg
    )
    split = (weights, A) if nonneg else (np.tile(weights, 2), np.hstack((A, -A)))
    peer = optimize.linprog(split[0], A_eq=split[1], b_eq=b)
    if res.status == "infeasible":
        right = peer.status != 0 and proves_inconsistent(A, b, res.ray * row, nonneg)
    elif res.status == "optimal":
        x = res.x * column / size
        right = (
            peer.status == 0
            and np.abs(A @ x - b).max() <= 1e-7 * (np.abs(A) @ np.abs(x) + np.abs(b)).max()
            and abs(weights @ np.abs(x) - peer.fun) <= 1e-6 * peer.fun + 1e-9
            and not (nonneg and x.min() < 0)
        )
    else:
        return "unfinished"
    return str(res.status) if right else f"wrong {res.status}"


def nnls_trial(seed):
    rng = np.random.default_rng(seed)
    A, b = random_system(rng)
    column, (size,) = units(rng, A.shape[1], 4), units(rng, 1, 15)
    if rng.random() < 0.2:  # this changes the problem, and makes it ill-conditioned
        row = units(rng, len(b), 2)
        A, b = A * row[:, None], b * row
    form = FORMS[seed // 2 % 3]
    lazy = A.min() >= 0 and form is not aslinearoperator and rng.random() < 0.3
    res = lpnet.nnls(form(A * column), b * size, method="si-nnls" if lazy else None)
    if res.status != "optimal":
        return "unfinished"
    x, peer = res.x * column / size, fit_by_scipy(A, b)
    ours, theirs = np.linalg.norm(A @ x - b), np.linalg.norm(A @ peer - b)
    right = x.min() >= 0 and ours <= (1 + 1e-6) * theirs + 1e-8 * np.linalg.norm(b)
    return "optimal" if right else "wrong optimal"


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", lpnet.ConvergenceWarning)
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        trial = (pursuit_trial, nnls_trial)[seed % 2]
        try:
            verdict = trial(seed)
        except Exception as error:
            verdict = f"crash {error!r}"
        counts[trial.__name__, verdict] += 1
        if verdict not in ("optimal", "infeasible"):
            print(seed, trial.__name__, FORMS[seed // 2 % 3].__name__, verdict, flush=True)
    print(*sorted(counts.items()), sep="\n")

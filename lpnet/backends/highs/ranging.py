"""How far a cost or a right-hand side can move before an optimal basis B changes.

    costs c + t eⱼ:            the reduced costs move in proportion, and must keep their signs
    right-hand side b + t eᵢ:  the basic variables move by t B⁻¹eᵢ, and must keep their bounds

HiGHS does these ratio tests for all entries in one call. That call cannot be stopped, so a large
program's runs in a process of its own.
"""

import highspy
import numpy as np
import scipy.sparse as sp

from lpnet.backends.highs.apart import apart
from lpnet.backends.highs.solver import AS_GIVEN, load, new_solver, set_basis
from lpnet.core.arrays import Floats, Indices
from lpnet.core.program import LinearProgram
from lpnet.core.protocol import AT_LOWER, BASIC
from lpnet.linalg.threads import OwnThreads

_FILL = 20  # entries of B's factor for each of the matrix, at worst in practice
_MOST_WORK = 2e9  # operations at that fill, about a second's: more repays starting a process
# The basis has passed our test, and HiGHS must not pivot away from it.
_NO_PIVOTS = {"primal_feasibility_tolerance": 1e9, "dual_feasibility_tolerance": 1e9}


def ranges(
    program: LinearProgram, basis: np.ndarray, pairs: Indices, seconds: float | None
) -> tuple[Floats, Floats]:
    """The most negative and most positive change of each cost, and of each nonbasic row's side.

    Each column (j, k) of `pairs` says that the cost of k falls as that of j rises. `seconds` is
    what is left until `checkpoint` raises.
    """
    # A process that runs `_report` needs none of these, and starts sooner without numba.
    from lpnet.backends.lp.problem import LinearProblem
    from lpnet.reductions.equality_form import Scaled

    (m, n), problem = program.shape, LinearProblem(program)
    clean = problem.denoised or problem
    scaled = Scaled(clean.program, clean.scaling)
    row, column, objective = scaled.scaling
    lp, basis = _with_differences(scaled.program, basis, pairs, column)
    if n * min(m * m, _FILL * lp.A.size) <= _MOST_WORK:
        # HiGHS ties its choice of threads to the calling thread, where the user may want another.
        with OwnThreads("lpnet-highs") as thread:
            costs, sides = thread.submit(_report, lp, basis).result()
    else:
        costs, sides = apart(seconds, _report, lp, basis)
    costs[:, pairs[0]] = costs[:, n:-1]
    return costs[:, :n] * (objective / column), sides[:, :m] * row


def _with_differences(
    lp: LinearProgram, basis: np.ndarray, pairs: Indices, units: Floats
) -> tuple[LinearProgram, np.ndarray]:
    """With a basic variable xⱼ − xₖ for each pair, whose cost is the change that is asked about.

    One more is tied to zero, since HiGHS has no ranges for a matrix without entries.
    """
    (j, k), n, count = pairs, len(lp.c), pairs.shape[1] + 1
    weights = np.append(-np.ones(len(j)), units[k] / units[j])
    ties = sp.coo_array((weights, (np.tile(np.arange(len(j)), 2), pairs.ravel())), shape=(count, n))
    A = sp.block_array([[sp.coo_array(lp.A), None], [ties, sp.eye_array(count)]], format="csc")
    zero, free = np.zeros(count), np.full(count, np.inf)
    sides = np.append(lp.row_lower, zero), np.append(lp.row_upper, zero)
    bounds = np.append(lp.lower, -free), np.append(lp.upper, free)
    statuses = basis[:n], np.full(count, BASIC), basis[n:], np.full(count, AT_LOWER)
    return LinearProgram(np.append(lp.c, zero), A, *sides, *bounds), np.concatenate(statuses)


def _report(lp: LinearProgram, basis: np.ndarray) -> tuple[Floats, Floats]:
    load(solver := new_solver(AS_GIVEN | _NO_PIVOTS), lp)
    set_basis(solver, basis)
    solver.run()
    status, found = solver.getRanging()
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS found no ranges, as the basis is too near to a singular one")
    n = len(lp.c)
    costs = np.array([found.col_cost_dn.value_[:n], found.col_cost_up.value_[:n]]) - lp.c
    sides = np.array([found.row_bound_dn.value_, found.row_bound_up.value_])
    sides -= solver.getSolution().row_value
    return _around_zero(costs), _around_zero(sides)


def _around_zero(changes: Floats) -> Floats:
    """Rounding may not take the present value out of its own range."""
    return np.stack((np.minimum(changes[0], 0.0), np.maximum(changes[1], 0.0)))

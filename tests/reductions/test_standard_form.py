from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from lpnet.core.program import Point
from lpnet.reductions.standard_form import Standardized


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", range(60))
def test_restored_optimum_is_optimal_with_the_same_value(lps, seed, dense):
    program = lps.random(seed, dense)
    reduction = Standardized(program)
    standard = reduction.program
    assert np.array_equal(standard.row_lower, standard.row_upper)
    assert (standard.lower == 0).all() and (standard.upper == np.inf).all()
    assert standard.A.shape == standard.shape and standard.sense == program.sense
    if sp.issparse(standard.A):
        assert standard.A.format == "csc" and standard.A.has_canonical_format
        assert standard.A.data.all()
    else:
        assert standard.A.flags.c_contiguous

    point = lps.solve_standard(standard)
    restored = reduction.restore(point)
    lps.assert_optimal(program, restored)
    value = program.c @ restored.x + program.offset
    assert standard.c @ point.x + standard.offset == pytest.approx(value)
    assert (program.A != lps.random(seed, dense).A).sum() == 0


def solve_regularised(program):
    """The optimum as `LinearProgram` defines it, written out term by term for cvxpy."""
    x = cp.Variable(len(program.c))
    exempt = np.zeros(x.size, bool) if program.entropy_free is None else program.entropy_free
    rows = sp.csr_array(program.A).toarray()
    terms = [
        *zip(x, program.lower, program.upper, exempt, strict=True),
        *((a @ x, program.row_lower[i], program.row_upper[i], False) for i, a in enumerate(rows)),
    ]
    objective, constraints = program.c @ x + program.offset, []
    for value, lower, upper, no_entropy in terms:
        if lower == upper:
            constraints.append(value == lower)
            continue
        for sign, bound in ((1, lower), (-1, upper)):
            if np.isfinite(bound):
                distance = sign * (value - bound)
                constraints.append(distance >= 0)
                if not no_entropy:
                    objective -= program.reg * (cp.entr(distance) + distance)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == "optimal"
    return problem.value, x.value


@pytest.mark.parametrize("seed", range(12))
def test_regularised_problem_is_kept(lps, seed):
    program = replace(lps.random(seed), reg=0.7)
    boxed = np.isfinite(program.lower) & np.isfinite(program.upper)
    if seed % 2:
        program = replace(program, entropy_free=boxed)
    reduction = Standardized(program)
    value, x = solve_regularised(program)
    standard_value, standard_x = solve_regularised(reduction.program)
    assert standard_value == pytest.approx(value, abs=1e-5)
    restored = reduction.restore(Point(standard_x, np.zeros(reduction.program.shape[0]))).x
    unique = np.isfinite(program.lower) ^ np.isfinite(program.upper)
    np.testing.assert_allclose(restored[unique], x[unique], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("dense", [False, True])
def test_standard_form_passes_through_without_a_copy(lps, dense):
    program = lps.standard([1, -2], [[1, 3]], [4], dense)
    standard = Standardized(program).program
    assert standard.A is program.A and standard.entropy_free is None


def test_dense_stays_dense_until_it_is_mostly_zeros(lps):
    equations = lps.standard(np.ones(30), np.ones((5, 30)), np.ones(5), dense=True)
    inequalities = replace(equations, row_lower=np.full(5, -np.inf))
    assert isinstance(Standardized(inequalities).program.A, np.ndarray)
    assert sp.issparse(Standardized(replace(equations, upper=np.ones(30))).program.A)


def test_direction_ignores_the_bounds_positions(lps):
    program = replace(
        lps.standard([0, 0, 0, 0], [], []),
        lower=np.array([3, -np.inf, -np.inf, 7]),
        upper=np.array([np.inf, 5, np.inf, 7]),
    )
    direction = Standardized(program).restore_direction(np.array([1.0, 2, 3, 10]))
    assert direction.tolist() == [1, -2, -7, 0]

import os
from pathlib import Path

import kernel_table
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import HealthCheck, settings
from scipy.optimize import linprog

from lpnet.core.program import LinearProgram, Point

settings.register_profile(
    "lpnet",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("lpnet")

# Tests judge the compiled kernels. Those in process/test_first_*.py interpret them too.
os.environ.setdefault("LPNET_BACKGROUND", "0")


def pytest_addoption(parser):
    meaning = "add the kernels that these tests call to the table of lpnet.precompile"
    parser.addoption("--record-kernels", action="store_true", help=meaning)


def pytest_sessionfinish(session):
    """A kernel that has changed its types fails the run, as `precompile` would fail."""
    new = kernel_table.unlisted()
    if session.config.getoption("--record-kernels"):
        kernel_table.record(new)
    elif outdated := kernel_table.outdated(new):
        print(f"\nprecompile cannot compile {sorted(outdated)}; use --record-kernels")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets (netlib, mps-forms, …), which are not part of the project."""
    folder = os.environ.get("LPNET_DATA")
    if not folder:
        pytest.skip("set LPNET_DATA to the folder of public data sets to run this test")
    if not Path(folder).is_dir():
        pytest.skip(f"LPNET_DATA names {folder}, which is not a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def lps():
    """Seeded random programs, and a judge of points that owes nothing to lpnet."""
    return Programs


class Programs:
    @staticmethod
    def random(seed, dense=False):
        """A program with an optimum, and with every kind of bound and row mixed at random."""
        rng = np.random.default_rng(seed)
        m, n = rng.integers(0, 8), rng.integers(1, 10)
        A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7)
        x = rng.normal(size=n)
        lower, upper, reduced_costs = _bounds_around(x, rng)
        row_lower, row_upper, y = _bounds_around(A @ x, rng)
        return LinearProgram(
            c=A.T @ y + reduced_costs,
            A=A if dense else sp.csc_array(A),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            offset=rng.normal(),
            sense=rng.choice([-1.0, 1.0]),
        )

    @staticmethod
    def standard(c, A, b, dense=False):
        c, b = np.array(c, dtype=float), np.array(b, dtype=float)
        A = np.array(A, dtype=float).reshape(len(b), len(c))
        bounds = np.zeros(len(c)), np.full(len(c), np.inf)
        return LinearProgram(c, A if dense else sp.csc_array(A), b, b, *bounds)

    @staticmethod
    def solve_standard(program):
        """An optimal point of a standard form, by SciPy."""
        if not len(program.c):
            return Point(np.zeros(0), np.zeros(program.shape[0]))
        result = linprog(program.c, A_eq=program.A, b_eq=program.row_lower)
        assert result.status == 0, result.message
        return Point(result.x, result.eqlin.marginals)

    @staticmethod
    def assert_optimal(program, point, tol=1e-6):
        """The KKT conditions: within the bounds, with multipliers only on those that are met."""
        x, y = point
        for values, lower, upper, multipliers in (
            (x, program.lower, program.upper, program.c - program.A.T @ y),
            (program.A @ x, program.row_lower, program.row_upper, y),
        ):
            assert (values >= lower - tol).all() and (values <= upper + tol).all()
            assert (values <= lower + tol)[multipliers > tol].all()
            assert (values >= upper - tol)[multipliers < -tol].all()


def _bounds_around(values, rng):
    """Bounds that hold `values` strictly unless they are equal, and multipliers of valid sign."""
    size = len(values)
    kinds = rng.choice(["lower", "upper", "both", "equal", "free"], size)
    below, above = np.isin(kinds, ["lower", "both"]), np.isin(kinds, ["upper", "both"])
    lower = np.where(below, values - rng.uniform(0.1, 2, size), -np.inf)
    upper = np.where(above, values + rng.uniform(0.1, 2, size), np.inf)
    equal = kinds == "equal"
    lower[equal] = upper[equal] = values[equal]
    return lower, upper, rng.random(size) * (below | equal) - rng.random(size) * (above | equal)

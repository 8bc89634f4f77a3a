"""Non-negative least squares."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lpnet.backends.driver import drive
from lpnet.backends.recovery.matrix import as_source, with_unit_columns
from lpnet.backends.recovery.nnls.method import Method, in_user_units, minimise
from lpnet.backends.recovery.nnls.scale_invariant import si_nnls
from lpnet.backends.recovery.problems import NonnegativeLeastSquares
from lpnet.core.arrays import Floats, Matrix
from lpnet.core.inputs import labels, require_same_labels
from lpnet.core.matrices import real_matrix, real_vector
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, chosen_method
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.recovery import check_fit


@stored
class NnlsResult(Result[Floats]):
    """The result of `nnls`. Its objective is ½‖Ax − b‖².

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.nnls([[1, 0], [0, 2]], [3, -1])
    >>> res.x.round(6).tolist(), res.check().ok
    ([3.0, 0.0], True)
    """

    def __init__(
        self, outcome: Outcome[Floats], tol: float, A: Matrix | LinearOperator, b: Floats
    ) -> None:
        super().__init__(outcome, tol)
        self._A, self._b = A, b

    @property
    def x(self) -> Floats:
        """The solution, with one entry ≥ 0 for each column of A."""
        return self._point().copy()

    def check(self) -> Check:
        """Solve the problem again with SciPy, and compare objective and feasibility.

        Returns
        -------
        Check
            The comparison, which is true if the answers agree.
        """
        return check_fit(self._A, self._b, self._point(), self._tol)


def nnls(
    A: Any,
    b: Any,
    *,
    backend: str = "auto",
    method: str | None = None,
    seed: int = 0,
    reg: None = None,
    big_m: None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> NnlsResult:
    """Fit b by a non-negative combination of the columns of A.

    It minimises ½‖Ax − b‖² over x ≥ 0.

    Parameters
    ----------
    A : array, sparse matrix or LinearOperator
        The m × n matrix. An operator needs `matvec` and `rmatvec`.
    b : array_like
        The target, of shape (m,) or (m, 1).
    backend : str
        `"auto"` or `"nnls"`, which are the same here.
    method : str, optional
        `"active-set"`, the default, first tries coordinate descent and projected Newton steps on
        a large problem, and the result names the one that found the answer. `"si-nnls"` is
        SI-NNLS+, for a stored matrix without negative entries.
    seed : int
        Fixes the order in which `"si-nnls"` draws its coordinates.
    reg : None
        Refused, unless None.
    big_m : None
        Refused, unless None.
    tol : float
        The largest relative residual that counts as optimal.
    max_iter : int, optional
        Stops after this many iterations.
    time_limit : float, optional
        Stops after this many seconds.
    warm_start : None
        Refused, unless None.
    verbose : bool, optional
        True prints a line per stage and False nothing. None shows a progress bar after two
        seconds, on a terminal or in a notebook.
    callback : callable, optional
        Receives a `Progress` as the solve goes on, and may return True to stop.

    Returns
    -------
    NnlsResult
        The solution `x`, and the usual members of a `Result`.

    References
    ----------
    Lawson and Hanson, "Solving Least Squares Problems".

    Diakonikolas, Li, Padmanabhan and Song, "A Fast Scale-Invariant Algorithm for Non-negative
    Least Squares with Non-negative Data".

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.nnls([[1, 0], [0, 1], [1, 1]], [2, -1, 2])
    >>> res.x.round(6).tolist(), round(res.objective, 6)
    ([2.0, 0.0], 0.5)
    """
    settings = Settings(backend, method, reg, big_m, tol, max_iter, time_limit, verbose, callback)
    name = chosen_method("nnls", settings, warm_start, "nnls", ("active-set", "si-nnls"))
    if not isinstance(seed, Integral):
        raise TypeError(f"seed must be a whole number, not {seed!r}")
    if seed < 0:
        raise ValueError(f"seed must be 0 or more, not {seed}")
    require_same_labels(labels(A), "the rows of A", labels(b), "b")
    A = real_matrix(A, "A", order="F")
    b = real_vector(b, "b", A.shape[0], "row of A")
    run: Method = minimise
    if name == "si-nnls":
        _require_nonnegative(A)
        run = partial(si_nnls, rng=np.random.default_rng(seed))
    scaled = with_unit_columns(as_source(A))
    problem = NonnegativeLeastSquares(scaled.source, b, scaled.column)
    steps = in_user_units(run, problem, scaled, settings.tol)
    return NnlsResult(drive(problem, steps, settings, "nnls", name), settings.tol, A, b)


def _require_nonnegative(A: Matrix | LinearOperator) -> None:
    advice = "leave out method= to solve with any matrix"
    if isinstance(A, LinearOperator):
        raise TypeError(f"method 'si-nnls' needs A's entries, not a LinearOperator; {advice}")
    if A.size and A.min() < 0:
        i, j = (int(places[0]) for places in (A < 0).nonzero())
        raise ValueError(
            f"method 'si-nnls' needs A ≥ 0, but A[{i}, {j}] = {A[i, j]:g} is negative; {advice}"
        )

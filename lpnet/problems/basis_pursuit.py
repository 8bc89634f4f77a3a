"""The x of least ℓ1 norm that solves Ax = b, or comes within the noise of it."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from lpnet.backends.driver import prepared
from lpnet.backends.recovery.lasso.design import Design
from lpnet.backends.recovery.lasso.problems import Denoising
from lpnet.backends.recovery.measurements import as_real, own_matrix, own_vector
from lpnet.backends.recovery.problems import norm
from lpnet.backends.recovery.pursuit.solve import solve_pursuit, without_rows
from lpnet.core.arrays import Floats, Mask
from lpnet.core.errors import NoSolutionError, no_solution
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, chosen_method
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.problems.regression import (
    Regressed,
    checked_layout,
    design_for,
    earlier_point,
    nonnegative_number,
    own_weights,
    regress,
    source_of,
)
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.recovery import check_pursuit
from lpnet.verify.regression import check_denoising


@stored
class PursuitResult(Regressed, Result[Point]):
    """The result of `basis_pursuit`. Its objective is Σ wⱼ|xⱼ|.

    It keeps an operator itself, not a copy, for `check()`, and pickles only if the operator does.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.basis_pursuit([[1, 2, 4]], [8])
    >>> res.x.round(6).tolist(), res.check().ok
    ([0.0, 0.0, 2.0], True)
    """

    _sigma = 0.0
    _ignored: Mask | None = None  # rows that were taken for rounding

    def __init__(
        self,
        outcome: Outcome[Point],
        tol: float,
        data: tuple[Any, Floats, Floats, bool],
        split: bool,
        *,
        sigma: float = 0.0,
        design: Design | None = None,
        ignored: Mask | None = None,
    ) -> None:
        super().__init__(outcome, tol)
        self._data, self._split, self._sigma = data, split, sigma
        self._design, self._ignored = design, ignored

    @property
    def dual(self) -> Floats:
        """A y with |Aᵀy| ≤ w, so that no x that fits is below bᵀy − sigma ‖y‖.

        Under `nonneg`, the bound is on Aᵀy itself. For complex data y is complex, and each
        product stands for the real part of the conjugate one.
        """
        return self._in_users_rows(self._point().y)

    @property
    def ray(self) -> Floats | None:
        """The proof of `infeasible`: Aᵀy = 0 (≤ 0 under `nonneg`), although bᵀy > sigma ‖y‖."""
        return None if self._outcome.ray is None else self._in_users_rows(self._outcome.ray)

    def check(self) -> Check:
        """Solve the problem again with cvxpy, and compare objective and feasibility.

        An operator is written out for that, up to ten million entries. Without `sigma`, a Dask
        array that is too large is checked by duality, and stays on the workers.

        Returns
        -------
        Check
            The comparison, which is true if the answers agree.
        """
        (A, b, weights, nonneg), point = self._data, self._outcome.point
        A = as_real(A, self._split)
        if self._sigma:
            return check_denoising(A, b, weights, nonneg, self._sigma, point and point.x, self._tol)
        if self._ignored is not None:
            A, b = without_rows(A, self._ignored), np.where(self._ignored, 0.0, b)
        return check_pursuit(A, b, weights, nonneg, self._outcome, self._tol)

    def __repr__(self) -> str:
        shortfall = self._shortfall()
        return f"{super().__repr__()[:-1]}; {shortfall}>" if shortfall else super().__repr__()

    def _point(self) -> Point:
        if self._outcome.point is None:
            advice = self._shortfall() or "for noisy measurements, give the noise's norm as sigma"
            raise NoSolutionError(f"{no_solution(self.status)}; {advice}")
        return self._outcome.point

    def _shortfall(self) -> str:
        """With `sigma`, the ray is the residual of the best fit, to scale."""
        if (ray := self._outcome.ray) is None or not self._sigma:
            return ""
        least = float((self._data[1] * ray).sum()) / norm(ray)
        return f"the least residual ‖Ax − b‖ is {least:.10g}, and sigma is {self._sigma:.10g}"


def basis_pursuit(
    A: Any,
    b: Any,
    *,
    sigma: float = 0.0,
    weights: Any = None,
    nonneg: bool = False,
    backend: str = "auto",
    method: str | None = None,
    reg: None = None,
    big_m: None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Any = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> PursuitResult:
    """Find the x of least weighted ℓ1 norm that explains the measurements.

    It minimises Σ wⱼ|xⱼ| over real x, subject to ‖Ax − b‖₂ ≤ sigma. If no x comes that near, the
    status is `infeasible`.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The m × n measurement matrix, real or complex. An operator needs `matvec` and `rmatvec`. A
        Dask array's columns stay on the workers.
    b : array_like
        The measurements, real or complex, of shape (m,) or (m, 1).
    sigma : float
        The 2-norm of the noise in b, which is about s√m for entries with standard deviation s.
        The default, 0, asks for Ax = b.
    weights : float or array_like, optional
        One number ≥ 0, or one for each column. The default is 1, and 0 leaves an entry free.
    nonneg : bool
        Whether x ≥ 0 is required too.
    backend : str
        `"auto"` tries a greedy or least-squares fit, and trains the diagonal network if that
        finds no optimum. With `sigma`, it takes the methods of `lasso`. `"dln"` trains the network
        at once.
    method : str, optional
        `"gauss-newton"`, which is the same as `backend="dln"`.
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
    warm_start : result or array_like, optional
        A result of `basis_pursuit` or `lasso` with as many columns, or an x. Without `sigma`, it
        is the first fit that `"auto"` tries, and `"dln"` starts afresh.
    verbose : bool, optional
        True prints a line per stage and False nothing. None shows a progress bar after two
        seconds, on a terminal or in a notebook.
    callback : callable, optional
        Receives a `Progress` as the solve goes on, and may return True to stop.

    Returns
    -------
    PursuitResult
        The solution `x`, with exact zeros, the `dual` vector that proves it, and the usual members
        of a `Result`.

    Warns
    -----
    UserWarning
        If a row is so tiny beside the others that it may be mere rounding, and it matters.

    References
    ----------
    Chen, Donoho and Saunders, "Atomic decomposition by basis pursuit".

    Examples
    --------
    >>> import numpy as np, lpnet
    >>> A = np.random.default_rng(0).standard_normal((20, 60))
    >>> res = lpnet.basis_pursuit(A, 2 * A[:, 7] - A[:, 30])
    >>> np.flatnonzero(res.x).tolist(), round(res.objective, 6)
    ([7, 30], 3.0)
    >>> noise = 0.01 * np.random.default_rng(1).standard_normal(20)
    >>> res = lpnet.basis_pursuit(A, 2 * A[:, 7] - A[:, 30] + noise, sigma=0.1)
    >>> np.flatnonzero(abs(res.x) > 0.01).tolist()
    [7, 30]
    """
    settings = Settings(backend, method, reg, big_m, tol, max_iter, time_limit, verbose, callback)
    chosen_method("basis_pursuit", settings, None, "dln", ("gauss-newton",))
    sigma, split = nonnegative_number(sigma, "sigma"), checked_layout(A, b, weights, nonneg)
    design = design_for(A, split, warm_start) if sigma else None
    matrix = design.matrix if design else own_matrix(A, split, compact=False)
    m, n = as_real(matrix, split).shape
    data = own_vector(b, m, split), own_weights(weights, n), bool(nonneg)
    warm = earlier_point(warm_start, n)
    if design:
        solved = regress(design, lambda scaled: Denoising(scaled, *data, sigma), warm, settings)
        return PursuitResult(*solved, (matrix, *data), split, sigma=sigma, design=design)
    if warm and not (isinstance(warm_start, PursuitResult) and len(warm.y) == m):
        warm = Point(warm.x, np.zeros(m))
    with ExitStack() as lifetime:
        ready, left = prepared(partial(source_of, matrix, split, lifetime), settings)
        outcome, tol, _, ignored = solve_pursuit(ready, *data, left, warm, split)
    return PursuitResult(outcome, tol, (matrix, *data), split, ignored=ignored)

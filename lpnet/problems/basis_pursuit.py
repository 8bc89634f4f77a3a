"""The solution of Ax = b with the least ℓ1 norm."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lpnet.backends.driver import prepared
from lpnet.backends.recovery.matrix import Source, as_source
from lpnet.backends.recovery.pursuit.solve import solve_pursuit, without_rows
from lpnet.core.arrays import Floats, Matrix
from lpnet.core.inputs import labels, locate, real_array, require_same_labels
from lpnet.core.matrices import lazy_or_real_matrix, real_vector
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.remote import is_dask_array
from lpnet.core.settings import Settings, chosen_method
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.recovery import check_pursuit


@stored
class PursuitResult(Result[Point]):
    """The result of `basis_pursuit`. Its objective is Σ wⱼ|xⱼ|.

    It keeps an operator itself, not a copy, for `check()`, and pickles only if the operator does.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.basis_pursuit([[1, 2, 4]], [8])
    >>> res.x.round(6).tolist(), res.check().ok
    ([0.0, 0.0, 2.0], True)
    """

    def __init__(
        self,
        outcome: Outcome[Point],
        tol: float,
        data: tuple[Matrix | LinearOperator, Floats, Floats, bool],
    ) -> None:
        super().__init__(outcome, tol)
        self._data = data

    @property
    def x(self) -> Floats:
        """The solution, with one entry for each column of A."""
        return self._point().x.copy()

    def check(self) -> Check:
        """Solve the problem again with cvxpy, and compare objective and feasibility.

        An operator is written out for that, up to ten million entries. A Dask array that is too
        large is checked by duality, and stays on the workers.

        Returns
        -------
        Check
            The comparison, which is true if the answers agree.
        """
        return check_pursuit(*self._data, self._outcome, self._tol)


def basis_pursuit(
    A: Any,
    b: Any,
    *,
    weights: Any = None,
    nonneg: bool = False,
    backend: str = "auto",
    method: str | None = None,
    reg: None = None,
    big_m: None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: None = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> PursuitResult:
    """Find the solution of Ax = b with the least weighted ℓ1 norm.

    It minimises Σ wⱼ|xⱼ| subject to Ax = b. Inconsistent measurements give `infeasible`.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The m × n measurement matrix. An operator needs `matvec` and `rmatvec`. A Dask array's
        columns stay on the workers.
    b : array_like
        The measurements, of shape (m,) or (m, 1).
    weights : float or array_like, optional
        One number ≥ 0, or one for each column. The default is 1, and 0 leaves an entry free.
    nonneg : bool
        Whether x ≥ 0 is required too.
    backend : str
        `"auto"` tries a greedy or least-squares fit, and trains the diagonal network if that
        finds no optimum. `"dln"` trains the network at once.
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
    warm_start : None
        Refused, unless None.
    verbose : bool, optional
        True prints a line per stage and False nothing. None shows a progress bar after two
        seconds, on a terminal or in a notebook.
    callback : callable, optional
        Receives a `Progress` as the solve goes on, and may return True to stop.

    Returns
    -------
    PursuitResult
        The solution `x`, with exact zeros, and the usual members of a `Result`.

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
    """
    settings = Settings(backend, method, reg, big_m, tol, max_iter, time_limit, verbose, callback)
    chosen_method("basis_pursuit", settings, warm_start, "dln", ("gauss-newton",))
    if not isinstance(nonneg, bool | np.bool_):
        raise TypeError(f"nonneg must be True or False, not {nonneg!r}")
    require_same_labels(labels(A), "the rows of A", labels(b), "b")
    require_same_labels(labels(A, 1), "the columns of A", labels(weights), "weights")
    A = lazy_or_real_matrix(A, "A")
    b, weights = real_vector(b, "b", A.shape[0], "row of A"), _weights(weights, A.shape[1])
    with ExitStack() as lifetime:
        source, left = prepared(lambda: _source(A, lifetime), settings)
        pursued = solve_pursuit(source, b, weights, bool(nonneg), left)
    if pursued.ignored is not None:
        A, b = without_rows(A, pursued.ignored), np.where(pursued.ignored, 0.0, b)
    return PursuitResult(pursued.outcome, pursued.tol, (A, b, weights, bool(nonneg)))


def _source(A: Any, lifetime: ExitStack) -> Source:
    if is_dask_array(A):
        from lpnet.cluster.matrix import on_workers

        A = on_workers(A, "A", lifetime)
    return as_source(A)


def _weights(given: Any, n: int) -> Floats:
    weights = real_array(1.0 if given is None else given, "weights")
    if (weights < 0).any():
        raise ValueError(f"weights must be 0 or more, but one is negative{locate(weights < 0)}")
    return (
        real_vector(weights, "weights", n, "column of A") if weights.ndim else np.full(n, weights)
    )

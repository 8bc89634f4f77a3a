"""Least squares with an ℓ1 penalty."""

from collections.abc import Callable
from typing import Any

from lpnet.backends.recovery.lasso.design import Design
from lpnet.backends.recovery.lasso.problems import Lasso
from lpnet.backends.recovery.measurements import as_real, own_vector
from lpnet.core.arrays import Floats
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
)
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.regression import check_lasso


@stored
class LassoResult(Regressed, Result[Point]):
    """The result of `lasso`. Its objective is ½‖Ax − b‖² + penalty Σ wⱼ|xⱼ|.

    It keeps an operator itself, not a copy, for `check()`, and pickles only if the operator does.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.lasso([[1, 0], [0, 1]], [3, 0.5], 1)
    >>> res.x.round(6).tolist(), res.dual.round(6).tolist(), res.check().ok
    ([2.0, 0.0], [1.0, 0.5], True)
    """

    def __init__(
        self, outcome: Outcome[Point], tol: float, design: Design, data: tuple[Floats, Floats, bool]
    ) -> None:
        super().__init__(outcome, tol)
        self._data, self._design, self._split = (design.matrix, *data), design, design.split

    @property
    def dual(self) -> Floats:
        """A y with |Aᵀy| ≤ penalty · w, so that no x is below bᵀy − ½‖y‖². It is about b − Ax.

        Under `nonneg`, the bound is on Aᵀy itself. For complex data y is complex, and each
        product stands for the real part of the conjugate one.
        """
        return self._in_users_rows(self._point().y)

    def check(self) -> Check:
        """Solve the problem again with cvxpy, and compare objective and feasibility.

        An operator is written out for that, up to ten million entries.

        Returns
        -------
        Check
            The comparison, which is true if the answers agree.
        """
        A, b, costs, nonneg = self._data
        return check_lasso(as_real(A, self._split), b, costs, nonneg, self._point().x, self._tol)


def lasso(
    A: Any,
    b: Any,
    penalty: float,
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
    warm_start: Any = None,
    verbose: bool | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> LassoResult:
    """Fit b by a few columns of A, with a penalty on the ℓ1 norm.

    It minimises ½‖Ax − b‖² + penalty Σ wⱼ|xⱼ| over real x.

    Parameters
    ----------
    A : array, sparse matrix, LinearOperator or Dask array
        The m × n matrix, real or complex. An operator needs `matvec` and `rmatvec`.
    b : array_like
        The target, real or complex, of shape (m,) or (m, 1).
    penalty : float
        A number ≥ 0. From ‖Aᵀb‖∞ on, x is 0. scikit-learn's `alpha` is `penalty` / m.
    weights : float or array_like, optional
        One number ≥ 0, or one for each column. The default is 1, and 0 leaves a column
        unpenalised, as an intercept should be.
    nonneg : bool
        Whether x ≥ 0 is required too.
    backend : str
        `"auto"` takes an active-set method, or conjugate gradients for an operator or a large
        support. `"dln"` trains the diagonal network with weight decay.
    method : str, optional
        `"gauss-newton"`, which is the same as `backend="dln"`.
    reg : None
        Refused, unless None.
    big_m : None
        Refused, unless None.
    tol : float
        The largest relative duality gap that counts as optimal.
    max_iter : int, optional
        Stops after this many iterations.
    time_limit : float, optional
        Stops after this many seconds.
    warm_start : result or array_like, optional
        A result of `lasso` or `basis_pursuit` with as many columns, or an x. If A is unchanged, a
        result also spares copying it and much of the set-up.
    verbose : bool, optional
        True prints a line per stage and False nothing. None shows a progress bar after two
        seconds, on a terminal or in a notebook.
    callback : callable, optional
        Receives a `Progress` as the solve goes on, and may return True to stop.

    Returns
    -------
    LassoResult
        The solution `x`, with exact zeros, the `dual` vector that proves it, and the usual members
        of a `Result`.

    References
    ----------
    Tibshirani, "Regression shrinkage and selection via the lasso".

    Examples
    --------
    >>> import numpy as np, lpnet
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((50, 200))
    >>> b = 2 * A[:, 7] - A[:, 30] + 0.1 * rng.standard_normal(50)
    >>> res = lpnet.lasso(A, b, 10)
    >>> np.flatnonzero(res.x).tolist()
    [7, 30]
    >>> print(lpnet.lasso(A, b, 5, warm_start=res).status)
    optimal
    """
    settings = Settings(backend, method, reg, big_m, tol, max_iter, time_limit, verbose, callback)
    chosen_method("lasso", settings, None, "dln", ("gauss-newton",))
    penalty, split = nonnegative_number(penalty, "penalty"), checked_layout(A, b, weights, nonneg)
    design = design_for(A, split, warm_start)
    m, n = design.shape
    data = own_vector(b, m, split), penalty * own_weights(weights, n), bool(nonneg)
    warm = earlier_point(warm_start, n)
    solved = regress(design, lambda scaled: Lasso(scaled, *data), warm, settings)
    return LassoResult(*solved, design, data)

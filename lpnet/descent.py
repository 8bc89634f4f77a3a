"""Multiplicative descent over x ≥ 0, as two papers print it: no scaling, momentum or restart.

The problem is min f(x) over x ≥ 0, above all for f(x) = ½‖Ax − b‖². With g = ∇f(x), the updates are

    gd         u ← u ∘ (1 − 2ηg) for x = u ∘ u, which is hadamard with α = 4η
    mirror     x ← x ∘ exp(−αg)
    hadamard   x ← x ∘ (1 − αg/2)²
    hadamard+  x ← x ∘ (1 − αg + α²g²)

Each is log x ← log x − αg to first order, so log x − log x⁰ stays in the range of Aᵀ: exactly for
mirror descent, and as α → 0 for the others. The limit is then the solution of Ax = b that is
nearest to the start in the entropy's Bregman distance,

    D(x, x⁰) = Σ x log(x / x⁰) − x + x⁰.

From x⁰ = exp(−c / λ) that is the minimiser of cᵀx + λ Σ (x log x − x), and from a tiny constant
start nearly the solution of least ℓ1 norm.

References
----------
Wang, Ghosal and Mazumder, *Linear programming using diagonal linear networks*: `gd` is Algorithm 1,
and the safe step is rule 2.4.

Malitsky and Posch, *Entropic Mirror Descent for Linear Systems: Polyak's Stepsize and Implicit
Bias*: the other updates, Polyak's step and backtracking.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, eigsh

from lpnet.backends.dln.first_order.form import Products, products
from lpnet.backends.dln.first_order.updates import (
    POLYAK_REACH,
    SAFE_REACH,
    UPDATES,
    divergence,
    gradient_sizes,
    multiply,
)
from lpnet.backends.driver import repeats_interrupt
from lpnet.core.arrays import Floats
from lpnet.core.errors import ConvergenceWarning, warn
from lpnet.core.inputs import labels, locate, real_array, require_same_labels
from lpnet.core.matrices import real_matrix, real_vector
from lpnet.core.settings import Settings, positive_number
from lpnet.core.status import Status
from lpnet.core.stored import stored
from lpnet.linalg.matrix_free import MatrixFree

__all__ = ["Run", "minimize", "solve_system"]

_RULES = ("safe", "polyak", "backtracking")  # for the step of `solve_system`
_FEW = 20  # up to this order, a Gram matrix is formed outright
_SQUARABLE = 1e150  # the loss is a square, so a residual must lie between 1 / this and this
_BELOW_OPTIMUM = 1e-9  # the share by which rounding may take f below f_star


@stored
@dataclass(frozen=True, eq=False)
class Run:
    """The end of a descent, as `solve_system` and `minimize` return it.

    Attributes
    ----------
    x : numpy.ndarray
        The last iterate, or the last finite one if the steps diverged.
    loss : numpy.ndarray
        ½‖Axₖ − b‖², or f(xₖ), for k from 0 to `iterations`.
    iterations : int
        The steps taken.
    status : Status
        `optimal` if `tol` was met, `stalled` if the steps diverged or the gradient vanished first,
        and else `iteration_limit` or `interrupted`.

    Examples
    --------
    >>> from lpnet import descent
    >>> run = descent.solve_system([[1, 2]], [1], 1.0, max_iter=3)
    >>> print(run.status, run.iterations, len(run.loss), run.loss[0])
    iteration_limit 3 4 2.0
    """

    x: Floats
    loss: Floats
    iterations: int
    status: Status

    def __repr__(self) -> str:
        return f"<Run: {self.status}, loss {self.loss[-1]:.3g} after {self.iterations} iterations>"


def solve_system(
    A: Any,
    b: ArrayLike,
    x0: ArrayLike,
    *,
    method: str = "mirror",
    step: str | float = "polyak",
    step_scale: float = 1.0,
    signed: bool = False,
    max_iter: int = 5000,
    tol: float = 0.0,
) -> Run:
    """Descend on ½‖Ax − b‖² over x ≥ 0. The start decides which solution is reached.

    With g = Aᵀ(Ax − b), the rules for the step are

        polyak        α = min{loss / Σ x g², 1.79 / ‖g‖∞}
        safe          η = min{1 / (4‖g‖∞), step_scale / (5‖A‖₂² ‖x‖∞)}, and α = 4η
        backtracking  double the last α, up to 1.79 / ‖g‖∞, and halve it until
                      α ½‖A(x − x⁺)‖² ≤ D(x, x⁺), the entropy's Bregman distance

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        The matrix.
    b : array_like
        The right-hand side.
    x0 : array_like
        The start in x, not in u: an entry ≥ 0 per column, or one for all. Zeros never move.
    method : {"mirror", "gd", "hadamard", "hadamard+"}, default "mirror"
        The update.
    step : {"polyak", "safe", "backtracking"} or float, default "polyak"
        A rule, for any method, or a constant, which is η for `"gd"` and α for the others.
    step_scale : float, default 1
        The factor on the second term of `"safe"`.
    signed : bool, default False
        Runs EG±, where x is the difference of two halves that both start at `x0`.
    max_iter : int, default 5000
        The most steps to take.
    tol : float, default 0
        Stops once ‖Ax − b‖ ≤ `tol` ‖b‖. If b is 0, the first residual takes its place.

    Returns
    -------
    Run
        The last iterate, and the loss at each step.

    Warns
    -----
    ConvergenceWarning
        If the run ends unfinished, unless it merely used up `max_iter` with `tol=0`.

    References
    ----------
    Wang, Ghosal and Mazumder, *Linear programming using diagonal linear networks*.

    Malitsky and Posch, *Entropic Mirror Descent for Linear Systems: Polyak's Stepsize and Implicit
    Bias*.

    Examples
    --------
    A tiny start finds the solution of least ℓ1 norm:

    >>> from lpnet import descent
    >>> run = descent.solve_system([[1, 2]], [2], 1e-12, tol=1e-6)
    >>> print(run.status, run.x.round(3))
    optimal [0. 1.]
    """
    update, tol = _checked_options(method, max_iter, tol)
    if not isinstance(step, str):
        step = positive_number(step, "step") * (4 if method == "gd" else 1)
    elif step not in _RULES:
        raise ValueError(f"step must be a positive number or one of {_RULES}, not {step!r}")
    step_scale = positive_number(step_scale, "step_scale")
    if step_scale != 1 and step != "safe":
        raise ValueError("step_scale applies only to step='safe'")
    if not isinstance(signed, bool | np.bool_):
        raise TypeError(f"signed must be True or False, not {signed!r}")

    require_same_labels(labels(A), "the rows of A", labels(b), "b")
    require_same_labels(labels(A, 1), "the columns of A", labels(x0), "x0")
    matrix = real_matrix(A, "A", copy=False)
    m, n = matrix.shape
    b, start = real_vector(b, "b", m, "row of A"), _checked_start(x0)
    start = np.full(n, start) if start.ndim == 0 else real_vector(start, "x0", n, "column of A")
    operator = MatrixFree(matrix) if isinstance(matrix, LinearOperator) else products(matrix)
    system = _System(operator, b, bool(signed))
    weights = np.tile(start, 2) if signed else start
    iterates = _system_iterates(system, weights, update, step, step_scale)
    return _follow(iterates, max_iter, tol, lambda first: tol * (0.5 * float(b @ b) or first) * tol)


def minimize(
    f: Callable[[Floats], float],
    gradient: Callable[[Floats], ArrayLike],
    x0: ArrayLike,
    *,
    f_star: float = 0.0,
    method: str = "mirror",
    max_iter: int = 5000,
    tol: float = 0.0,
) -> Run:
    """Minimise a smooth convex f over x ≥ 0, given its least value f* there.

    With g = ∇f(x), the step is Polyak's: α = min{(f − f*) / (2 Σ x g²), 1.79 / ‖g‖∞}.

    Parameters
    ----------
    f : callable
        Takes x, and returns a number.
    gradient : callable
        Takes x, and returns an array of its shape.
    x0 : array_like
        The start, an array ≥ 0 of any shape. Zeros never move.
    f_star : float, default 0
        f*. A value of f clearly below it is an error.
    method : {"mirror", "gd", "hadamard", "hadamard+"}, default "mirror"
        The update.
    max_iter : int, default 5000
        The most steps to take.
    tol : float, default 0
        Stops once f − f* is this share of its first value.

    Returns
    -------
    Run
        The last iterate, and f at each step.

    Warns
    -----
    ConvergenceWarning
        If the run ends unfinished, unless it merely used up `max_iter` with `tol=0`.

    References
    ----------
    Malitsky and Posch, *Entropic Mirror Descent for Linear Systems: Polyak's Stepsize and Implicit
    Bias*, Section 4.3.

    Examples
    --------
    >>> import numpy as np
    >>> from lpnet import descent
    >>> f, gradient = (lambda x: np.cosh(x - 2).sum()), (lambda x: np.sinh(x - 2))
    >>> descent.minimize(f, gradient, np.ones(3), f_star=3, tol=1e-10).x.round(3)
    array([2., 2., 2.])
    """
    update, tol = _checked_options(method, max_iter, tol)
    for name, function in (("f", f), ("gradient", gradient)):
        if not callable(function):
            raise TypeError(f"{name} must be a function of x, not {type(function).__name__}")
    least = _scalar(real_array(f_star, "f_star"), "f_star")
    iterates = _convex_iterates(f, gradient, x0, least, update)
    return _follow(iterates, max_iter, tol, lambda first: least + tol * (first - least))


class _System(NamedTuple):
    """Ax = b as a function of the weights, which are x itself or its two halves."""

    A: Products | MatrixFree
    b: Floats
    signed: bool

    def evaluate(self, weights: Floats) -> tuple[Floats, Floats]:
        """x and its residual."""
        n = self.A.shape[1]
        x = weights[:n] - weights[n:] if self.signed else weights
        return x, self.A.matvec(x) - self.b

    def gradient(self, residual: Floats) -> Floats:
        g = self.A.rmatvec(residual)
        return np.concatenate((g, -g)) if self.signed else g

    def squared_norm(self) -> float:
        """‖A‖₂², or ‖[A, −A]‖₂², from the smaller of the two Gram matrices."""
        A, m = self.A, min(self.A.shape)

        def product(v: Floats) -> Floats:
            v = v.flatten()
            return A.matvec(A.rmatvec(v)) if m == A.shape[0] else A.rmatvec(A.matvec(v))

        gram = LinearOperator((m, m), product, dtype=float)
        if m <= _FEW:
            largest = np.linalg.eigvalsh(gram @ np.eye(m))[-1]
        else:
            start = np.random.default_rng(0).standard_normal(m)
            # Lanczos's stopping test is absolute for tiny eigenvalues, so the unit is taken out.
            unit = np.abs(gram @ start).max()
            largest = unit * eigsh(gram / unit, 1, v0=start, tol=1e-8)[0][0]
        return float(largest) * (2 if self.signed else 1)


def _system_iterates(
    system: _System, weights: Floats, update: int, step: str | float, step_scale: float
) -> Iterator[tuple[Floats, float]]:
    """Each iterate with its loss, for as long as the gradient does not vanish."""
    x, residual = system.evaluate(weights)
    size = np.abs(system.b if system.b.any() else residual).max(initial=0.0)
    if size and not 1 / _SQUARABLE <= size <= _SQUARABLE:
        raise ValueError(
            f"the loss is a square, which a float cannot hold for a residual near {size:.0e}; "
            "scale A and b"
        )
    alpha, squared_norm = math.inf, 0.0
    while True:
        loss = 0.5 * float(residual @ residual)
        yield x, loss
        g = system.gradient(residual)
        largest, weighted = gradient_sizes(weights, g)
        if not 0 < largest < math.inf:
            return
        if step == "polyak":
            alpha = _polyak(loss, largest, weighted)
        elif step == "safe":
            squared_norm = squared_norm or system.squared_norm()
            # α = 4η, so the 1/5 in η is 0.8.
            alpha = min(SAFE_REACH / largest, 0.8 * step_scale / (squared_norm * weights.max()))
        elif step == "backtracking":
            alpha = min(2 * alpha, POLYAK_REACH / largest)
        else:
            alpha = float(step)
        new, last = np.empty(len(weights)), residual
        while True:
            multiply(weights, g, alpha, update, new)
            x, residual = system.evaluate(new)
            if step != "backtracking" or _is_smooth(alpha, residual - last, weights, new):
                break
            alpha /= 2
        weights = new


def _is_smooth(alpha: float, change: Floats, x: Floats, new: Floats) -> bool:
    """Whether α ½‖A(x − x⁺)‖² ≤ D(x, x⁺): Malitsky and Posch, Remark 3.9.

    A step too short to move x ends the search as well.
    """
    distance = divergence(x, new)
    return not distance > 0 or 0.5 * alpha * float(change @ change) <= distance


def _convex_iterates(
    f: Callable[[Floats], float],
    gradient: Callable[[Floats], ArrayLike],
    x0: ArrayLike,
    f_star: float,
    update: int,
) -> Iterator[tuple[Floats, float]]:
    """The user's functions get copies, so that they can neither change nor keep an iterate."""
    start = _checked_start(x0)
    shape, x, size = start.shape, start.flatten(), abs(f_star)
    while True:
        point = x.reshape(shape)
        value = _scalar(real_array(f(point.copy()), "f(x)", allow_inf=True), "f(x)")
        size = max(size, abs(value))
        if value < f_star - _BELOW_OPTIMUM * size:
            raise ValueError(f"f_star={f_star:g} is not the least value of f, which took {value:g}")
        yield point, value
        given = gradient(point.copy())
        for axis in (0, 1):
            require_same_labels(labels(x0, axis), "x0", labels(given, axis), "gradient(x)")
        g = real_array(given, "gradient(x)")
        if g.shape != shape:
            raise ValueError(f"gradient(x) must have the shape of x0, {shape}, not {g.shape}")
        g, new = g.ravel(), np.empty(len(x))
        largest, weighted = gradient_sizes(x, g)
        if not largest:
            return
        multiply(x, g, _polyak((value - f_star) / 2, largest, weighted), update, new)
        x = new


def _polyak(excess: float, largest: float, weighted: float) -> float:
    """min{excess / Σ x g², 1.79 / ‖g‖∞}, from what `gradient_sizes` returns."""
    return min(excess / largest / weighted if weighted else math.inf, POLYAK_REACH) / largest


def _follow(
    iterates: Iterator[tuple[Floats, float]],
    max_iter: int,
    tol: float,
    goal_from: Callable[[float], float],
) -> Run:
    """Take iterates until the loss meets the goal that `goal_from` sets by the first loss."""
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        x, loss = next(iterates)
        if not math.isfinite(loss):
            raise ValueError("the loss at x0 is not finite")
        losses, goal, count = [loss], goal_from(loss), 0
        status, cause = Status.ITERATION_LIMIT, f"tol={tol:g} was not met"
        try:
            while losses[-1] > goal and count < max_iter:
                new, loss = next(iterates, (None, math.nan))
                if new is None or not math.isfinite(loss):
                    status = Status.STALLED
                    cause = "the gradient vanished" if new is None else "the steps diverged"
                    break
                losses.append(loss)
                x, count = new, count + 1
        except KeyboardInterrupt:
            if repeats_interrupt():
                raise
            status, cause = Status.INTERRUPTED, "it was interrupted"
    if losses[count] <= goal:
        status = Status.OPTIMAL
    elif tol or status is not Status.ITERATION_LIMIT:
        warn(
            f"the descent ended with status '{status}' after {count} iterations, at a loss of "
            f"{losses[count]:.3g}: {cause}",
            ConvergenceWarning,
        )
    return Run(x, np.array(losses[: count + 1]), count, status)


def _checked_options(method: str, max_iter: int, tol: float) -> tuple[int, float]:
    """The method's update, and `tol` as a float."""
    if not isinstance(method, str) or method not in UPDATES:
        raise ValueError(f"method must be one of {tuple(UPDATES)}, not {method!r}")
    if max_iter is None:
        raise TypeError("max_iter must be a whole number ≥ 0, not None")
    Settings(max_iter=max_iter)
    tol = _scalar(real_array(tol, "tol"), "tol")
    if tol < 0:
        raise ValueError(f"tol must be 0 or more, not {tol!r}")
    return UPDATES[method], tol


def _checked_start(x0: ArrayLike) -> Floats:
    start = real_array(x0, "x0")
    if (start < 0).any():
        raise ValueError(f"x0 must not be negative, but is{locate(start < 0)}")
    if start.size and not start.any():
        raise ValueError("x0 is all zero, and a multiplicative update never moves a zero")
    return start


def _scalar(value: Floats, what: str) -> float:
    if value.size != 1:
        raise ValueError(f"{what} must be one number, but has shape {value.shape}")
    return float(value.item())

"""Any LP as min cᵀx with Ax = b, x ≥ 0 and c > 0 (Wang, Ghosal and Mazumder, Remark 1.1)."""

import numpy as np
from numpy.typing import ArrayLike

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.errors import warn
from lpnet.core.inputs import real_array
from lpnet.core.program import LinearProgram, Point
from lpnet.core.settings import positive_number
from lpnet.core.stored import stored
from lpnet.reductions.big_m import BigM, derive_total, guess_total
from lpnet.reductions.shift import Shifted, find_shift, shift_along_total
from lpnet.reductions.standard_form import Standardized


@stored
class StandardForm:
    """A model as min cᵀx subject to Ax = b and x ≥ 0, with every cost positive.

    `Model.compile` makes it, and printing it lists the steps applied. Its dense arrays are
    read-only, and a sparse `A` is a copy. The columns are the model's variables, the negative
    halves of the free ones, the slacks of the inequalities, the second slacks of boxes and ranged
    rows, and last the big-M slack s.

    Attributes
    ----------
    A : numpy.ndarray or scipy.sparse.csc_array
        Sparse if the model is, or if slacks make it so.
    b : numpy.ndarray
        The right-hand side.
    c : numpy.ndarray
        The costs, shift included.
    big_m : float or None
        M in the last row, 1ᵀx + s = M, or None if there is no such row.
    shift : numpy.ndarray
        The vector that was added to the costs, so `c - shift` are the unshifted costs. It is a
        combination of the rows of A, and so leaves the optimum where it is.

    References
    ----------
    Wang, Ghosal and Mazumder, *Linear programming using diagonal linear networks*, Remark 1.1.

    Examples
    --------
    Train the network x = u ∘ u by gradient descent on ½‖Ax − b‖²:

    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2)
    >>> total = m.add(x.sum() == 1)
    >>> form = m.minimize([1, 3] @ x).compile()
    >>> u = form.init(0.2)
    >>> for _ in range(500):
    ...     u -= 0.1 * u * (form.A.T @ (form.A @ u**2 - form.b))
    >>> form.recover(u**2).round(2), round(form.objective(u**2), 2)
    (array([1., 0.]), 1.0)
    """

    def __init__(
        self,
        original: LinearProgram,
        standardized: Standardized,
        shifted: Shifted,
        big_m: float | None,
        steps: list[str],
    ) -> None:
        program = shifted.program
        self.A: Matrix = (
            _read_only(program.A) if isinstance(program.A, np.ndarray) else program.A.copy()
        )
        self.b = _read_only(program.row_lower)
        self.c = _read_only(program.c)
        self.shift = _read_only(shifted.shift)
        self.big_m = big_m
        self._original = original
        self._standardized = standardized
        self._shape = program.shape
        self._steps = steps

    def init(self, reg: float) -> Floats:
        """The network's starting weights α = exp(−c / 2λ). The starting x is α².

        From there, gradient flow on ½‖Ax − b‖² ends at the minimiser of cᵀx + λ Σ (x log x − x).

        Parameters
        ----------
        reg : float
            λ. A smaller one comes closer to the LP's optimum, and needs more steps.

        Returns
        -------
        numpy.ndarray
            One weight for each column of `A`.

        Warns
        -----
        UserWarning
            If some α² underflows to 0, from where training cannot move it.
        """
        reg = positive_number(reg, "reg")
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(-self.c / (2 * reg))
            lost = np.count_nonzero(weights**2 == 0)
        if lost:
            warn(
                f"at reg={reg:g}, exp(-c / reg) underflows to 0 for {lost} of {len(weights)} "
                f"variables, which training can never move; reg ≥ {self.c.max() / 700:.2g} "
                "avoids that"
            )
        return weights

    def recover(self, x: ArrayLike) -> Floats:
        """The model's variables at a point of the standard form.

        Parameters
        ----------
        x : array_like
            One value for each column of `A`.

        Returns
        -------
        numpy.ndarray
            All variables, flat and in the order made.
        """
        values = real_array(x, "x", copy=False)
        m, n = self._shape
        if values.shape != (n,):
            raise ValueError(f"x must have shape ({n},), one per column of A, not {values.shape}")
        return self._standardized.restore(Point(values, np.zeros(m))).x

    def objective(self, x: ArrayLike) -> float:
        """The model's objective at a point of the standard form.

        Parameters
        ----------
        x : array_like
            One value for each column of `A`.

        Returns
        -------
        float
            The objective at `recover(x)`, in the model's own sense and without shift or entropy.
        """
        original = self._original
        return original.sense * (float(original.c @ self.recover(x)) + original.offset) + 0.0

    def __repr__(self) -> str:
        m, n = self._shape
        heading = f"Standard form: min c @ x, A @ x == b, x >= 0, with c > 0 and A of {m} x {n}"
        return "\n".join([heading, *(f"  - {step}" for step in self._steps)])


def compile_program(program: LinearProgram, big_m: float | None) -> StandardForm:
    """Standardise, then make the costs positive by the first of these that applies.

    1. A given M: all costs are raised equally along the row 1ᵀx + s = M.
    2. A shift by Aᵀy, which adds only the constant bᵀy on Ax = b.
    3. An M derived from the bounds and rows, which cuts off no feasible point.
    4. An M guessed from the sizes of A and b.
    """
    total = None if big_m is None else positive_number(big_m, "big_m")
    standardized = Standardized(program)
    steps = ["objective negated, to maximise"] if program.sense < 0 else []
    steps += [f"{step}: {count}" for step, count in standardized.counts.items() if count]

    shifted = find_shift(standardized.program) if total is None else None
    if shifted is None:
        total, origin = _total(standardized.program, total)
        shifted = shift_along_total(BigM(standardized.program, total).program)
        steps.append(f"big-M row sum(x) + s == M added, with M = {total:.6g} ({origin})")
        steps.append(f"costs shifted by {shifted.shift[-1]:.6g} along the big-M row")
    elif shifted.shift.any():
        largest = np.abs(shifted.shift).max()
        steps.append(f"costs shifted by up to {largest:.6g} along the model's rows; no big-M row")
    else:
        steps.append("costs already positive; no shift and no big-M row")
    return StandardForm(program, standardized, shifted, total, steps)


def _total(program: LinearProgram, given: float | None) -> tuple[float, str]:
    """M, and where it comes from."""
    if given is not None:
        return given, "as given"
    if (derived := derive_total(program)) is not None:
        return derived, "derived from the bounds and rows"
    return guess_total(program), "a guess: if s ends near 0, pass a larger big_m"


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view

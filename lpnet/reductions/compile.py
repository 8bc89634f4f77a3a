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
    read-only, and a sparse `A` is a copy.

    Attributes:
        A: A NumPy array, or a SciPy CSC array if the model is sparse or slacks make it so.
        b: The right-hand side.
        c: The costs, shift included.
        big_m: M in the last row, 1ᵀx + s = M, or None if there is no such row.
        shift: The vector that was added to the costs, so `c - shift` are the unshifted costs.
            It is a combination of the rows of A, and so leaves the optimum where it is.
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
        """The network's starting weights α = exp(−c / 2 reg). The starting x is α²."""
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
        """The model's variables, flat and in the order made, from `x`, one per column of A."""
        values = real_array(x, "x", copy=False)
        m, n = self._shape
        if values.shape != (n,):
            raise ValueError(f"x must have shape ({n},), one per column of A, not {values.shape}")
        return self._standardized.restore(Point(values, np.zeros(m))).x

    def objective(self, x: ArrayLike) -> float:
        """The model's objective at `recover(x)`, in its own sense and without shift or entropy."""
        original = self._original
        return original.sense * (float(original.c @ self.recover(x)) + original.offset) + 0.0

    def __repr__(self) -> str:
        m, n = self._shape
        heading = f"Standard form: min c @ x, A @ x == b, x >= 0, with c > 0 and A of {m} x {n}"
        return "\n".join([heading, *(f"  - {step}" for step in self._steps)])


def compile_program(program: LinearProgram, big_m: float | None) -> StandardForm:
    """Standardise, then make the costs positive, with a big-M row if one is given or needed."""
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

"""The standard form of a model that holds calls of functions."""

from numpy.typing import ArrayLike

from lpnet.core.arrays import Floats
from lpnet.core.stored import stored
from lpnet.modeling.lowered import Lowered
from lpnet.reductions.compile import StandardForm


@stored
class LoweredStandardForm(StandardForm):
    """A standard form whose `recover` and `objective` leave out the helpers of functions."""

    def __init__(self, form: StandardForm, lowered: Lowered) -> None:
        vars(self).update(vars(form))
        self._lowered = lowered
        (m, n), (height, width) = lowered.shape, lowered.program.shape
        names = ", ".join(sorted({function.name for function in lowered.functions}))
        step = f"{names} replaced, with helper variables: {width - n}, and rows: {height - m}"
        self._steps = [step, *self._steps]

    def recover(self, x: ArrayLike) -> Floats:
        return self._lowered.direction(super().recover(x))

    def objective(self, x: ArrayLike) -> float:
        program, point = self._lowered.program, self._lowered.lift(self.recover(x))
        return program.sense * (float(program.c @ point) + program.offset) + 0.0

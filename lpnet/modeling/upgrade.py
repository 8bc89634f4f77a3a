"""Pickles before format 3 held ℓ1 norms as lists of arguments and factors, beside the rest."""

from lpnet.modeling.affine import Affine
from lpnet.modeling.calls import Calls
from lpnet.modeling.functions import Hinge
from lpnet.modeling.products import total
from lpnet.modeling.scope import Scope


def with_norms(
    scope: Scope, rest: Affine | None, norms: list[tuple[Affine, float]]
) -> tuple[Affine, Calls | None]:
    """The scalar `rest` plus the multiples of these norms."""
    form, calls = rest or Affine((), []), None
    for argument, factor in norms:
        if argument.size:
            hinge = Hinge("norm1", argument, 1.0)
            calls = scope.call(hinge, None).union(calls)
            form = form.plus(total(hinge.columns((hinge.size,)), (0,), False).times(factor))
    return form, calls

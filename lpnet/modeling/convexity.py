"""The rules of convexity, entry by entry, and the errors for breaking them.

They are those of disciplined convex programming (Grant, Boyd and Ye). An entry is convex if its
convex functions all have positive coefficients, and concave if all have negative ones.
"""

import numpy as np

from lpnet.core.arrays import Floats, Mask
from lpnet.modeling.affine import Affine
from lpnet.modeling.calls import Calls
from lpnet.modeling.functions import Function

RULE = (
    "a convex function (abs, pos, max, a norm) may only be minimised or bounded from above, "
    "and a concave one (min) maximised or bounded from below"
)
MIXED = 2  # the curvature of an array with convex and concave entries; else it is 1, 0 or −1


def curvature(form: Affine, calls: Calls) -> int:
    """1 if no entry is concave, −1 if none is convex, 0 if both hold, and else `MIXED`."""
    convex, concave = calls.bends(form)
    if (both := convex & concave).any():
        up, down = (_culprit(form, calls, both, sign) for sign in (1, -1))
        assert up and down
        if up.noun == down.noun == "a norm":
            fault = "a difference of norms"
        else:
            fault = f"adding {_named(up, 1)} to {_named(down, -1)}"
        raise ValueError(
            f"{fault} is not convex, nor concave; {RULE}. After a solve, combine their values"
        )
    return MIXED if convex.any() and concave.any() else int(convex.any()) - int(concave.any())


def require_objective(form: Affine, calls: Calls, sense: float) -> None:
    if function := _culprit(form, calls, True, -sense):
        aim = "minimising" if sense > 0 else "maximising"
        raise ValueError(f"{aim} {_named(function, -sense)} is not convex; {RULE}")


def require_bounds(
    form: Affine, calls: Calls, relation: str, below: Mask | bool, above: Mask | bool
) -> None:
    """Raise unless the flat entries that are bounded from `below` or from `above` may be."""
    for sign, bounded in ((1, below), (-1, above)):
        if function := _culprit(form, calls, bounded, sign):
            side = "above" if function.negated else "below"
            fault = (
                f"fixes {function.noun}"
                if relation == "=="
                else f"bounds {function.noun} from {side}"
            )
            cure = "; if the objective pushes against it, an inequality will do" * (
                relation == "=="
            )
            raise ValueError(f"this {relation} {fault}, which is not convex; {RULE}{cure}")


def require_argument(name: str, form: Affine, calls: Calls, *, negated: bool = False) -> None:
    """A convex function that never falls takes convex arguments."""
    if function := _culprit(form, calls, True, -1):
        found, wanted = _named(function, 1 if negated else -1), "concave" if negated else "convex"
        raise ValueError(
            f"{name} of {found} is not convex, nor concave; it takes linear or {wanted} arguments"
        )


def known_signs(name: str, form: Affine, calls: Calls) -> Floats:
    """The sign in |e| = ±e of each entry that is not linear, and 0 for the others.

    Such an |e| is convex only if e is convex and never negative, or concave and never positive.
    """
    convex, concave = calls.bends(form)
    for sign, bent in ((1, convex), (-1, concave)):
        if bent.any() and (faults := bent & ~(calls.floor(form.times(float(sign))) >= 0)).any():
            function = _culprit(form, calls, faults, sign)
            assert function
            raise ValueError(
                f"{name} of an expression that holds {function.noun} and may change sign is not "
                "convex; for the part above zero alone, use lpnet.pos"
            )
    return (convex.astype(float) - concave).reshape(form.shape)


def _culprit(form: Affine, calls: Calls, entries: Mask | bool, sign: float) -> Function | None:
    """A convex function that has a coefficient of this sign in one of these entries."""
    rows, columns, weights = calls.bent(form)
    found = columns[np.broadcast_to(entries, form.size)[rows] & (sign * weights > 0)]
    return calls.owner(int(found[0])) if len(found) else None


def _named(function: Function, sign: float) -> str:
    return function.noun if (sign > 0) != function.negated else f"the negative of {function.noun}"

"""The two norms that a linear program can hold."""

from lpnet.core.stored import stored_class
from lpnet.modeling.affine import Affine
from lpnet.modeling.expression import Expression, Over, piecewise
from lpnet.modeling.functions import Hinge
from lpnet.modeling.piecewise import argument

__getattr__ = stored_class


def norm1(expression: Expression, axis: Over = None, *, keepdims: bool = False) -> Expression:
    """The ℓ1 norm ‖e‖₁ = Σ |eᵢ|, over all entries or along some axes. It is convex.

    Parameters
    ----------
    expression : Expression
        Of any shape. For weights, use `norm1(w * e)`.
    axis : int or tuple of int, optional
        The axes to reduce, by default all.
    keepdims : bool, default False
        Leaves those axes in, with length 1.

    Returns
    -------
    Expression
        The same as `abs(expression).sum(axis)`.

    Examples
    --------
    The median minimises the sum of the absolute deviations:

    >>> import lpnet
    >>> m = lpnet.Model()
    >>> t = m.var(lb=None)
    >>> res = m.minimize(lpnet.norm1(t - [1, 2, 9])).solve()
    >>> round(res[t], 4), round(res.objective, 4)
    (2.0, 8.0)
    """
    e = expression if isinstance(expression, Expression) else argument(expression, "norm1")
    form, scope = e._form, e._scope
    whole = axis is None and not keepdims and 0 not in form.shape
    if whole and e._calls is None and scope.is_model and not form.is_dense():
        hinge = Hinge("norm1", form, 1.0, extra=1)
        calls = scope.call(hinge, None)
        return piecewise(scope, Affine((), [(hinge.start + hinge.size, 1.0)]), (), calls, (1,))
    return e._absolute("norm1").sum(axis, keepdims=keepdims)


def norm_inf(expression: Expression, axis: Over = None, *, keepdims: bool = False) -> Expression:
    """The ℓ∞ norm ‖e‖∞ = max |eᵢ|, over all entries or along some axes. It is convex.

    Parameters
    ----------
    expression : Expression
        Of any shape.
    axis : int or tuple of int, optional
        The axes to reduce, by default all.
    keepdims : bool, default False
        Leaves those axes in, with length 1.

    Returns
    -------
    Expression
        The same as `abs(expression).max(axis)`, but 0 for no entries.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> t = m.var(lb=None)
    >>> res = m.minimize(lpnet.norm_inf(t - [1, 2, 9])).solve()
    >>> round(res[t], 4), round(res.objective, 4)
    (5.0, 4.0)
    """
    return argument(expression, "norm_inf")._largest("norm_inf", axis, keepdims)

"""The arguments of `linprog`, read by SciPy's rules."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from lpnet.core.arrays import Floats, Matrix
from lpnet.core.errors import warn
from lpnet.core.inputs import Labels, labels, real_array, require_same_labels
from lpnet.core.matrices import lazy_or_real_matrix, real_matrix
from lpnet.core.settings import Settings

# SciPy's names. All are accepted, and none changes how the optimum is found.
_METHODS = ("highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point")
# HiGHS's, for which our one relative `tol` stands.
_TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
# The options that have a counterpart in `Settings`.
_SETTING_NAMES = {
    "maxiter": "max_iter",
    "time_limit": "time_limit",
    "disp": "verbose",
    **dict.fromkeys(("tol", *_TOLERANCES), "tol"),
}
# These steer SciPy's own algorithms, and say nothing about the answer that is wanted.
_WITHOUT_EFFECT = frozenset((
    "presolve", "simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes", "autoscale",
    "rr", "rr_method", "bland", "maxupdate", "mast", "pivot", "alpha0", "beta", "sparse", "lstsq",
    "sym_pos", "cholesky", "pc", "ip", "permc_spec",
))  # fmt: skip
# SciPy shows no progress bar.
_DEFAULTS = Settings(verbose=False)
_UNLABELLED = {np.ndarray, list, tuple, type(None)}
NOT_NEGATIVE = (0, None)
_SMALL = 10_000  # entries; checking more the quick way would take a large temporary array


def require_known_method(method: object) -> None:
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'highs', not {method!r}")
    if method.lower() not in _METHODS:
        raise ValueError(f"Unknown solver {method!r}; choose from {', '.join(map(repr, _METHODS))}")


def warn_of_other_order(c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any) -> None:
    """SciPy ignores labels. Only the same ones in another order are likely a mistake."""
    if _UNLABELLED.issuperset(map(type, (c, A_ub, A_eq))):
        return

    def require(first: Labels, first_what: str, second: Labels, second_what: str) -> None:
        if first is not None and second is not None and set(first) == set(second):
            try:
                require_same_labels(first, first_what, second, second_what)
            except ValueError:
                warn(
                    f"{first_what} and {second_what} have the same labels in different orders; "
                    "they are matched by position, as in SciPy"
                )

    for kind, A, b in (("ub", A_ub, b_ub), ("eq", A_eq, b_eq)):
        require(labels(A), f"the rows of A_{kind}", labels(b), f"b_{kind}")
        require(labels(A, 1), f"the columns of A_{kind}", labels(c), "c")
    require(labels(A_ub, 1), "A_ub's columns", labels(A_eq, 1), "A_eq's columns")


def read_options(options: Mapping[str, Any] | None) -> Settings:
    """As in SciPy, an unknown option or a bad value is passed over with an `OptimizeWarning`."""
    if options is None:
        return _DEFAULTS
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    settings, unknown, tolerances = _DEFAULTS, {}, {}
    for name, value in options.items():
        if name not in _SETTING_NAMES:
            if name not in _WITHOUT_EFFECT:
                unknown[name] = value
        elif value is not None:
            try:
                settings = replace(settings, **{_SETTING_NAMES[name]: value})
            except (TypeError, ValueError) as error:
                warn(f"Option {name!r} is ignored: {error}", OptimizeWarning)
            else:
                if _SETTING_NAMES[name] == "tol":
                    tolerances[name] = settings.tol
    if unknown:
        warn(f"Unrecognized options detected: {unknown}. They are ignored.", OptimizeWarning)
    if not tolerances:
        return settings
    # One number stands for all three, so loosening one of them must not loosen the others.
    rest = tolerances.get("tol", _DEFAULTS.tol)
    return replace(settings, tol=min(tolerances.get(name, rest) for name in _TOLERANCES))


def _is_ready(value: Any, axes: int) -> bool:
    """Whether `value` is a small array of finite floats, whose solve the full checks would slow."""
    return (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.ndim == axes
        and value.size <= _SMALL
        and np.count_nonzero(np.isfinite(value)) == value.size
    )


def read_vector(value: Any, what: str) -> Floats:
    """A flat copy of a number, or of an array with at most one axis longer than one."""
    if _is_ready(value, 1):
        return value.copy()
    array = real_array(value, what)
    if array.squeeze().ndim > 1:
        raise ValueError(f"{what} must be a 1-D array, but has shape {array.shape}")
    return array.ravel()


def read_rows(A: Any, b: Any, kind: str, columns: int) -> tuple[Matrix, Floats]:
    """The matrix and right-hand side of `kind` "ub" or "eq". The matrix may be the caller's own.

    That of the equations may be a Dask array.
    """
    if A is None:
        matrix = np.empty((0, columns))
    elif _is_ready(A, 2) and A.flags.carray:
        matrix = A
    elif isinstance(A, LinearOperator):
        raise TypeError(f"A_{kind} must be a dense or sparse matrix, not a LinearOperator")
    else:
        matrix = (lazy_or_real_matrix if kind == "eq" else real_matrix)(A, f"A_{kind}", copy=False)
    rhs = np.empty(0) if b is None else read_vector(b, f"b_{kind}")
    if matrix.shape[1] != columns:
        raise ValueError(
            f"A_{kind} must have a column for each of the {columns} entries of c, "
            f"but has shape {matrix.shape}"
        )
    if matrix.shape[0] != len(rhs):
        raise ValueError(
            f"b_{kind} must have an entry for each of the {matrix.shape[0]} rows of A_{kind}, "
            f"but has {len(rhs)}"
        )
    return matrix, rhs


def read_bounds(bounds: Any, columns: int) -> tuple[Floats, Floats]:
    """Lower and upper bounds, which may be crossed. `None` and NaN are no bound."""
    if bounds is NOT_NEGATIVE:
        return np.zeros(columns), np.full(columns, np.inf)
    try:
        if isinstance(bounds, np.ndarray) and bounds.dtype.kind == "c":
            raise TypeError("they are complex")
        pairs = np.atleast_2d(np.asarray(() if bounds is None else bounds, dtype=float))
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"bounds must be (lower, upper) pairs of numbers or None: {error}") from None
    if pairs.shape == (1, 0):
        pairs = np.array([[0.0, np.inf]])
    if pairs.shape in ((1, 2), (2, 1)):
        pairs = pairs.reshape(1, 2).repeat(columns, axis=0)
    if pairs.shape != (columns, 2):
        raise ValueError(
            f"bounds must be one (lower, upper) pair or one for each of the {columns} entries "
            f"of c, but has shape {pairs.shape}"
        )
    return np.fmax(pairs[:, 0], -np.inf), np.fmin(pairs[:, 1], np.inf)

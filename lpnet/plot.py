"""Pictures of results. They need matplotlib, which the `plot` extra installs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lpnet.core.arrays import Floats
from lpnet.core.inputs import real_array
from lpnet.modeling.display import counted
from lpnet.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "plan", "recovery"]

_MOST_CELLS = 256  # along each side of a plan's picture, so that each cell gets a pixel
_MOST_MARKERS = 60  # on a line of errors; more would run together
_NEGLIGIBLE = 1e-6  # the share of the largest entry below which an entry gets no marker


def convergence(res: Result[Any], *, ax: "Axes | None" = None) -> "Axes":
    """Plot the method's estimate of its error at each iteration.

    A star marks the largest true residual of the point that was returned.

    Parameters
    ----------
    res : Result
        The result of any solve.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2)
    >>> stock = m.add([[2, 1], [3, 1]] @ x <= [30, 42])
    >>> ax = lpnet.plot.convergence(m.maximize([11, 4] @ x).solve())
    >>> ax.get_ylabel()
    'largest relative residual'
    """
    _require_result(res, "convergence", "any solve")
    iterations = np.array([step.iteration for step in res.history])
    errors = np.array([step.error for step in res.history], dtype=float)
    drawable = np.isfinite(errors) & (errors > 0)
    final = float(np.max(res.residuals))
    ax = _axes(ax)
    ax.set_yscale("log")
    (line,) = ax.plot(
        iterations[drawable],
        errors[drawable],
        marker="." if len(errors) <= _MOST_MARKERS else "",
        label=f"{res.backend} ({res.method})",
    )
    if 0 < final < np.inf:
        ax.plot([res.iterations], [final], "*", color=line.get_color(), markersize=11)
    ax.set(
        xlabel="iteration",
        ylabel="largest relative residual",
        title=f"{res.status} after {counted(res.iterations, 'iteration')}",
    )
    ax.locator_params(axis="x", integer=True)
    ax.legend(loc="upper right")
    return ax


def plan(res: Result[Any], *, ax: "Axes | None" = None) -> "Axes":
    """Show a transport plan as an image, with sources down and targets across.

    Beyond 256 sources or targets, each cell holds the total mass of a block of pairs.

    Parameters
    ----------
    res : Result
        The result of `lpnet.transport`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.transport([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]])
    >>> lpnet.plot.plan(res).get_title()
    'transport plan'
    """
    _require_result(res, "plan", "lpnet.transport", "sparse_plan")
    pairs = sp.coo_array(res.sparse_plan)  # type: ignore[attr-defined]
    n, m = pairs.shape
    height, width = -(-n // _MOST_CELLS), -(-m // _MOST_CELLS)
    rows, columns = -(-n // height), -(-m // width)
    cell = pairs.row // height * columns + pairs.col // width
    masses = np.bincount(cell, pairs.data, rows * columns).reshape(rows, columns)
    ax = _axes(ax)
    image = ax.imshow(
        masses,
        cmap="Blues",
        vmin=0.0,
        vmax=masses.max() or 1.0,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, columns * width - 0.5, rows * height - 0.5, -0.5),
    )
    ax.set(xlim=(-0.5, m - 0.5), ylim=(n - 0.5, -0.5), xlabel="target", ylabel="source")
    ax.set_title(_title("transport plan", res))
    ax.locator_params(integer=True)
    label = "mass" if height == width == 1 else f"mass in each block of {height} × {width} pairs"
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def recovery(res: Result[Any], truth: ArrayLike, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the non-zero entries of a recovered vector over the true ones.

    Parameters
    ----------
    res : Result
        A result with a vector `x`, such as that of `lpnet.basis_pursuit` or `lpnet.nnls`.
    truth : array_like
        The vector that was to be recovered.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Their title gives the error in the 2-norm.

    Examples
    --------
    >>> import lpnet
    >>> res = lpnet.basis_pursuit([[1, 2]], [2])
    >>> ax = lpnet.plot.recovery(res, [0, 1])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['truth', 'recovered']
    """
    _require_result(res, "recovery", "lpnet.basis_pursuit, lpnet.nnls or a model", "x")
    x = np.ravel(res.x)  # type: ignore[attr-defined]
    true = real_array(truth, "truth")
    if true.size != x.size:
        raise ValueError(f"truth has {true.size} entries, but the result's x has {x.size}")
    true = true.ravel()
    largest = max(np.abs(x).max(initial=0.0), np.abs(true).max(initial=0.0)) or 1.0
    wanted, found = (np.flatnonzero(np.abs(v) > _NEGLIGIBLE * largest) for v in (true, x))
    ax = _axes(ax)
    ax.axhline(0.0, color="0.6", linewidth=0.8)
    ax.vlines(wanted, 0.0, true[wanted], color="0.8", linewidth=1.0)
    ax.plot(wanted, true[wanted], "o", markerfacecolor="none", markersize=9, label="truth")
    ax.plot(found, x[found], ".", label="recovered")
    margin = max(0.5, 0.02 * len(x))
    ax.set(xlim=(-margin, max(len(x) - 1, 0) + margin), xlabel="index", ylabel="value")
    ax.set_title(_title(_distance(x, true, largest), res))
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax


def _distance(x: Floats, true: Floats, unit: float) -> str:
    """The error in the 2-norm. Dividing by `unit` first keeps the squares from overflowing."""
    error, size = np.linalg.norm((x - true) / unit), np.linalg.norm(true / unit)
    return f"relative error {error / size:.1e}" if size else f"error {error * unit:.1e}"


def _title(text: str, res: Result[Any]) -> str:
    return text if res.status == "optimal" else f"{text} ({res.status})"


def _require_result(res: object, picture: str, source: str, member: str = "history") -> None:
    # hasattr would read the member, which may be costly.
    if not isinstance(res, Result) or member not in dir(res):
        raise TypeError(f"plot.{picture} takes the result of {source}, not {type(res).__name__}")


def _axes(ax: "Axes | None") -> "Axes":
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError(
            "lpnet.plot needs matplotlib; install it with: pip install matplotlib",
            name="matplotlib",
        ) from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax

"""Pictures of results. They need matplotlib, which the `plot` extra installs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lpnet.core.arrays import Floats, Indices
from lpnet.core.inputs import real_array
from lpnet.modeling.display import counted
from lpnet.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lpnet.problems.transport_result import TransportResult

__all__ = ["convergence", "matching", "plan", "recovery"]

_MOST_CELLS = 256  # along each side of a plan's picture, so that each cell gets a pixel
_MOST_MARKERS = 60  # on a line of errors; more would run together
_NEGLIGIBLE = 1e-6  # the share of the largest entry below which an entry gets no marker
_MOST_SEGMENTS = 2000  # and points of each side; more would only fill the picture with ink
_MOST_LISTED = 1 << 20  # pairs of an entropic plan; a larger one is sampled without listing it
_MOST_ARROWS = 20  # along each side of a grid; more would overlap
_MOST_INK = 150  # widths of the picture, of segments at full strength, before they merge
_ARC_POINTS = 64  # on a great circle, which then looks smooth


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


def matching(res: Result[Any], *, ax: "Axes | None" = None) -> "Axes":
    """Draw a transport plan where its points lie.

    Points in one or two dimensions are joined by segments, which are stronger for more mass. Beyond
    2,000 pairs, a sample is drawn in proportion to their masses. Under `"haversine"` the segments
    follow great circles. On a `Grid` of two axes, arrows show where each block of pixels sends its
    mass on average, over the difference of the two images.

    Parameters
    ----------
    res : Result
        The result of `lpnet.transport` on a `PointCloud` or a `Grid`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    ValueError
        If the cost is a matrix, or the points have more than two dimensions.

    Examples
    --------
    >>> import lpnet
    >>> cloud = lpnet.PointCloud([[0, 0], [1, 0]], [[0, 2], [1, 3]])
    >>> lpnet.plot.matching(lpnet.transport(None, None, cloud)).get_title()
    'matching'
    """
    from lpnet.costs.points import GridCost
    from lpnet.problems.clouds import CloudCost, given_points

    _require_result(res, "matching", "lpnet.transport", "sparse_plan")
    own: Any = res
    own._point()
    if not isinstance(cost := own._problem.cost, CloudCost):
        raise ValueError("plot.matching needs a PointCloud or a Grid; for a matrix, use plot.plan")
    x, y = given_points(cost)
    if x.shape[1] > 2:
        raise ValueError(
            f"plot.matching draws in one or two dimensions, not {x.shape[1]}; use plot.plan"
        )
    ax, title = _axes(ax), "matching"
    if isinstance(cost, GridCost) and len(cost.grid) == 2:
        _draw_arrows(ax, own, cost.grid, x)
    elif _draw_segments(ax, own, x, y, getattr(cost, "metric", None) == "haversine"):
        title = "matching, sampled"
    ax.set_title(_title(title, res))
    return ax


def _draw_segments(ax: "Axes", res: "TransportResult", x: Floats, y: Floats, globe: bool) -> bool:
    """Returns whether the plan was thinned."""
    from matplotlib.collections import LineCollection

    rows, columns, masses, thinned = _some_pairs(res)
    if x.shape[1] == 1:
        x, y = np.column_stack((x, np.ones(len(x)))), np.column_stack((y, np.zeros(len(y))))
        ax.set_yticks([0, 1], ["targets", "sources"])
    else:
        ax.set_aspect("equal")
    paths = np.stack((x[rows], y[columns]), axis=1)
    if globe:
        paths = _great_circles(x[rows], y[columns])
        x, y = (np.column_stack(((p[:, 1] + 180) % 360 - 180, p[:, 0])) for p in (x, y))
        ax.set(xlabel="longitude", ylabel="latitude")
    # The more segments count, the finer each is; and the longer they are together, the fainter.
    strength = masses / masses.max(initial=1e-300)
    width = np.clip(12 / np.sqrt(strength.sum() + 1), 0.5, 2.0)
    extent = np.ptp(np.r_[x[rows], y[columns]], axis=0).max() if len(rows) else 0.0
    ink = strength @ np.linalg.norm(x[rows] - y[columns], axis=1) / (extent or 1.0)
    opacity = np.clip(_MOST_INK / (ink + 1), 0.1, 0.7) * np.sqrt(strength)
    colours = np.column_stack((np.full((len(rows), 3), 0.25), opacity))
    widths = width * (0.4 + 0.6 * strength)
    ax.add_collection(LineCollection(list(paths), colors=colours, linewidths=widths, zorder=1))
    for points, own, name in (x, res._problem.a, "sources"), (y, res._problem.b, "targets"):
        shown = np.flatnonzero(own)
        shown = shown[:: 1 + len(shown) // (_MOST_SEGMENTS + 1)]
        size = np.clip(1500 / (len(shown) + 1), 2, 30)
        areas = size * np.clip(own[shown] * len(shown) / (own[shown].sum() or 1.0), 0.15, 6)
        ax.scatter(points[shown, 0], points[shown, 1], areas, linewidths=0, label=name, zorder=2)
    if ax.get_aspect() != "auto":
        for marker in ax.legend(loc="best").legend_handles:
            marker.set_sizes([25])  # type: ignore[union-attr]
    return thinned


def _some_pairs(res: "TransportResult") -> tuple[Indices, Indices, Floats, bool]:
    """The plan's pairs and masses, or else a sample and its counts; and whether it is that."""
    from lpnet.costs.cost import Tile
    from lpnet.costs.gibbs.plans import plan_tiles

    problem, plan, rng = res._problem, res._point(), np.random.default_rng(0)

    def drawn(masses: Floats, shares: Floats) -> Indices:
        ends = np.cumsum(masses)
        return np.searchsorted(ends, ends[-1] * shares).clip(max=len(ends) - 1)

    marks = (np.arange(_MOST_SEGMENTS) + rng.random(_MOST_SEGMENTS)) / _MOST_SEGMENTS
    sums = problem.totals(plan).row_sums
    if plan.sparse is not None or problem.cost.entries <= _MOST_LISTED or not sums.any():
        pairs = res.sparse_plan.tocoo()
        seen = np.flatnonzero(pairs.data > _NEGLIGIBLE * pairs.data.max(initial=0.0))
        if len(seen) <= _MOST_SEGMENTS:
            return pairs.row[seen], pairs.col[seen], pairs.data[seen], False
        kept, counts = np.unique(drawn(pairs.data, marks), return_counts=True)
        return pairs.row[kept], pairs.col[kept], counts.astype(float), True
    rows, shares = drawn(sums, marks), rng.random(_MOST_SEGMENTS)

    def partners(tile: Tile) -> Indices:
        by_row = zip(np.split(tile.values, tile.start[1:-1]), shares[tile.rows], strict=True)
        return tile.column(tile.offset + np.array([drawn(*row) for row in by_row]))

    cost = problem.cost.restricted(rows, np.arange(len(plan.g)))
    columns = np.concatenate(plan_tiles(cost, plan.f[rows], plan.g, problem.reg, partners))
    return rows, columns, np.ones(len(rows)), True


def _great_circles(starts: Floats, ends: Floats) -> Floats:
    """Paths in longitude and latitude, with a gap where one crosses the date line."""
    from lpnet.costs.metrics import METRICS
    from lpnet.problems.clouds import in_degrees

    first, last = (METRICS["haversine"].embedded(points)[:, None] for points in (starts, ends))
    chords = first + np.linspace(0, 1, _ARC_POINTS)[:, None] * (last - first)
    paths = in_degrees(chords.reshape(-1, 3)).reshape(-1, _ARC_POINTS, 2)[..., ::-1]
    paths[:, 1:][np.abs(np.diff(paths[..., 0])) > 180] = np.nan
    return paths


def _draw_arrows(ax: "Axes", res: "TransportResult", grid: tuple[int, ...], pixels: Floats) -> None:
    change = (res._problem.b - res._problem.a).reshape(grid)
    most = np.abs(change).max() or 1.0
    image = ax.imshow(change, cmap="RdBu_r", vmin=-1.6 * most, vmax=1.6 * most)
    ax.figure.colorbar(image, ax=ax, label="target's mass less source's")
    sent = res.apply(np.column_stack((pixels, np.ones(len(pixels)))))
    side = -(-max(grid) // _MOST_ARROWS)
    block = (pixels // side @ (grid[1], 1)).astype(np.int64)
    sums = np.column_stack([np.bincount(block, v) for v in (*(pixels * sent[:, 2:]).T, *sent.T)])
    sums = sums[sums[:, 4] > 1e-3 * sums[:, 4].max()]
    start, end, masses = sums[:, :2] / sums[:, 4:], sums[:, 2:4] / sums[:, 4:], sums[:, 4]
    if len(masses):
        ax.quiver(
            *start.T[::-1], *(end - start).T[::-1], alpha=0.8 * np.sqrt(masses / masses.max()),
            angles="xy", scale_units="xy", scale=1, width=0.003, headwidth=5, minlength=0,
        )  # fmt: skip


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

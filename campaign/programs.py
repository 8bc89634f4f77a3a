"""Linear programs on the data that people compute: noisy, decaying, rounded, tied and skewed.

Each family takes a generator and a rough number of rows, and returns a `Program`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import NDArray

from campaign.computed import MODELS
from campaign.workloads import WORKLOADS

Floats = NDArray[np.float64]
INF = np.inf


@dataclass(frozen=True)
class Program:
    """Minimise cᵀx subject to low ≤ Ax ≤ high and lb ≤ x ≤ ub.

    Attributes:
        clean: The same program before rounding or a change of units, which has the same optimum.
        units: The factors on the clean rows and columns, after a change of units.
    """

    c: Floats
    A: Floats
    low: Floats
    high: Floats
    lb: Floats
    ub: Floats
    note: str = ""
    clean: "Program | None" = None
    units: tuple[Floats, Floats] | None = None

    def spoiled(self, note: str, **changes: Any) -> "Program":
        return replace(self, note=f"{self.note}, {note}", clean=self.clean or self, **changes)


def program(note: str, c: Any, A: Any, low: Any, high: Any, lb: Any, ub: Any) -> Program:
    m, n = A.shape
    sides = (np.full(k, v, float) for k, v in ((m, low), (m, high), (n, lb), (n, ub)))
    return Program(np.asarray(c, float), np.asarray(A, float), *sides, note)


FAMILIES: dict[str, Callable[[Generator, int], Program]] = {}


def family(draw: Callable[[Generator, int], Program]) -> Callable[[Generator, int], Program]:
    FAMILIES[draw.__name__.replace("_", " ")] = draw
    return draw


def _entries(rng: Generator, kind: str, shape: tuple[int, ...]) -> Floats:
    signs = rng.choice([-1.0, 1.0], shape)
    match kind:
        case "tied":
            return signs * rng.integers(1, 4, shape)
        case "skewed":
            return rng.lognormal(0, 2, shape)
        case "heavy-tailed":
            return rng.standard_t(1.5, shape)
        case "clustered":
            centres = rng.standard_normal((*shape[:-1], 4))
            return centres[..., rng.integers(4, size=shape[-1])] + 1e-2 * rng.normal(size=shape)
    return rng.standard_normal(shape)


def _around(rng: Generator, values: Floats, kinds: list[str]) -> tuple[Floats, Floats, Floats]:
    """Bounds that hold `values`, half of them tightly, and multipliers of valid sign."""
    size = len(values)
    kind = rng.choice(kinds, size)
    room = rng.integers(0, 2, (2, size)) * rng.integers(1, 6, (2, size))
    low = np.select([kind == "=", np.isin(kind, [">", "<>"])], [values, values - room[0]], -INF)
    high = np.select([kind == "=", np.isin(kind, ["<", "<>"])], [values, values + room[1]], INF)
    dual = rng.integers(-3, 4, size) * 1.0
    return low, high, np.where(np.isinf(np.where(dual > 0, low, high)), 0.0, dual)


def _planted(rng: Generator, m: int, kind: str, density: float | None = None) -> Program:
    """A program that is feasible and bounded by construction, and degenerate."""
    n = max(2, int(m * rng.choice([0.3, 1, 2, 4, 10])))
    density = density or rng.choice([min(1.0, 3 / min(m, n)), 0.2, 0.3, 0.6, 1.0])
    filled = rng.random((m, n)) < density
    filled[np.arange(m), rng.integers(n, size=m)] = True
    filled[rng.integers(m, size=n), np.arange(n)] = True
    A, x = _entries(rng, kind, (m, n)) * filled, rng.integers(0, 5, n) * (rng.random(n) < 0.6)
    rows = [["="], ["<"], ["=", "<", ">", "<>"]][rng.integers(3)]
    columns = [[">"], ["<>"], [">", ">", "<>", "<", "free"]][rng.integers(3)]
    (low, high, y), (lb, ub, reduced) = _around(rng, A @ x, rows), _around(rng, 1.0 * x, columns)
    if columns == [">"]:
        lb = np.zeros(n)
    return program(f"{kind} {density:.2f}", A.T @ y + reduced, A, low, high, lb, ub)


def _planning(rng: Generator, m: int) -> Program:
    """Profits under scarce resources, with sparse whole-number recipes."""
    n = max(2, int(m * rng.choice([0.5, 1, 3])))
    A = rng.integers(-2, 6, (m, n)) * (rng.random((m, n)) < min(0.6, 4 / min(m, n)))
    A[np.arange(m), rng.integers(n, size=m)] = 1
    b = rng.integers(1, 20, m) * (rng.random(m) < rng.choice([0.5, 1]))
    return program("planning", rng.integers(-5, 3, n), A, -INF, b, 0, 10)


@family
def workload(rng: Generator, m: int) -> Program:
    """A textbook model, at about this size."""
    name = str(rng.choice(list(WORKLOADS)))
    return _from_arguments(
        name, WORKLOADS[name](min(m / 4000, 0.1) + 0.01, int(rng.integers(1 << 30)))
    )


@family
def computed(rng: Generator, m: int) -> Program:
    model = MODELS[rng.integers(len(MODELS))]
    return _from_arguments(model.__name__, model(rng, m))


def _from_arguments(name: str, given: dict[str, Any]) -> Program:
    lp = {**dict.fromkeys(("A_ub", "b_ub", "A_eq", "b_eq")), "bounds": (0, None), **given}
    blocks = [sp.csr_array(lp[key]).toarray() for key in ("A_ub", "A_eq") if lp[key] is not None]
    caps, targets = (np.zeros(0) if lp[key] is None else lp[key] for key in ("b_ub", "b_eq"))
    lb, ub = np.array(lp["bounds"], float).T
    lb, ub = np.where(np.isnan(lb), -INF, lb), np.where(np.isnan(ub), INF, ub)
    low, high = np.r_[np.full(len(caps), -INF), targets], np.r_[caps, targets]
    return program(name, lp["c"], np.vstack(blocks), low, high, lb, ub)


@family
def skewed(rng: Generator, m: int) -> Program:
    return _planted(rng, m, rng.choice(["skewed", "heavy-tailed", "clustered"]))


@family
def tied_and_duplicated(rng: Generator, m: int) -> Program:
    lp = _planted(rng, m, "tied")
    i, j = (np.r_[np.arange(k), rng.integers(k, size=rng.integers(k))] for k in lp.A.shape)
    lb, ub = (np.where(np.arange(len(j)) < len(lp.c), side[j], 0) for side in (lp.lb, lp.ub))
    ub[len(lp.c) :] = 2
    return program(lp.note, lp.c[j], lp.A[i][:, j], lp.low[i], lp.high[i], lb, ub)


def _plain(rng: Generator, m: int) -> Program:
    match rng.integers(4):
        case 0:
            return _planning(rng, m)
        case 1:
            lp = workload(rng, m)
            return lp if lp.A.size < 1e6 else _planning(rng, m)
    return _planted(rng, m, rng.choice(["tied", "normal"]), rng.choice([min(1, 3 / m), 0.3]))


def _with_noise(rng: Generator, lp: Program) -> Program:
    """Rounding errors in some or all of the zeros of A, and perhaps of c and the bounds.

    Each is in proportion to its row and its column, as an error of arithmetic would be.
    """
    level, sizes = 10 ** rng.uniform(-18, -14.5), np.abs(lp.A)
    share = rng.choice([min(0.5, 2 / lp.A.size), 0.02, 0.3, 1.0])
    signed = rng.random() < 0.7

    def noisy(values: Floats, size: Any) -> Floats:
        noise = rng.standard_normal(values.shape) if signed else np.ones(values.shape)
        return np.where(
            (values == 0) & (rng.random(values.shape) < share), level * size * noise, values
        )

    rows, columns = sizes.max(axis=1), sizes.max(axis=0)
    changes = {"A": noisy(lp.A, np.minimum.outer(rows, np.where(columns > 0, columns, 1)))}
    if rng.random() < 0.4 and np.any(np.isfinite(lp.high) & (lp.high != 0)):
        changes["c"] = noisy(lp.c, np.abs(lp.c).max())
        changes["high"] = high = noisy(lp.high, rows)
        changes["low"] = np.where(lp.low == lp.high, high, lp.low)
    return lp.spoiled(f"noise {level:.0e} in {share:.2f} of {'/'.join(changes)}", **changes)


def _in_units(rng: Generator, lp: Program) -> Program:
    """Rows and columns in units of their own: all a little apart, or a few far apart."""
    reach, share = [(2, 1.0), (4, 0.3), (10, 0.05)][rng.integers(3)]
    row, column = (
        10.0 ** (rng.integers(-reach, reach + 1, k) * (rng.random(k) < share)) for k in lp.A.shape
    )
    return lp.spoiled(
        f"units 1e±{reach}",
        c=lp.c * column,
        A=lp.A * row[:, None] * column,
        low=lp.low * row,
        high=lp.high * row,
        lb=lp.lb / column,
        ub=lp.ub / column,
        units=(row, column),
    )


@family
def rounding_noise(rng: Generator, m: int) -> Program:
    return _with_noise(rng, _plain(rng, m))


@family
def mixed_units(rng: Generator, m: int) -> Program:
    lp = _plain(rng, m)
    return _in_units(rng, _with_noise(rng, lp) if rng.random() < 0.5 else lp)


@family
def no_optimum(rng: Generator, m: int) -> Program:
    """Shifted rows or fresh costs, which mostly leave the program infeasible or unbounded."""
    lp = _planted(rng, m, rng.choice(["tied", "normal", "skewed"]))
    if rng.random() < 0.5:
        lp = replace(lp, c=rng.standard_normal(len(lp.c)))
    else:
        shift = np.abs(lp.A).sum(axis=1) * rng.standard_normal(m) * (rng.random(m) < 0.5)
        lp = replace(lp, low=lp.low + shift, high=lp.high + shift)
    return _with_noise(rng, lp) if rng.random() < 0.5 else lp


@family
def decaying(rng: Generator, m: int) -> Program:
    """Matrices of powers: a leaky store, or the control of a stable system."""
    m, rate = max(m // 2, 2), rng.choice([0.1, 0.3, 0.5, 0.7, 0.9])
    lag = np.subtract.outer(np.arange(m), np.arange(m))
    kept = np.tril(rate ** np.abs(lag))
    price = 2 + np.sin(np.arange(m) / 4) + rng.random(m)
    match rng.integers(4):
        case 0:
            A, b = np.block([[kept, -kept], [-kept, kept]]), np.repeat([5.0, 0.0], m)
            return program(f"store {rate}", np.r_[price, -0.9 * price], A, -INF, b, 0, 2)
        case 1:
            return program(f"dosing {rate}", price, kept, 1 + rng.random(m), INF, 0, INF)
        case 2:
            kept = rate ** np.abs(lag)
            return program(f"two-sided {rate}", -price, kept, -INF, 1 + rng.random(m), 0, INF)
    kept *= np.cos(lag * np.pi / rng.choice([2, 3, 7]))
    A, path = np.hstack((kept, np.eye(m), -np.eye(m))), np.cumsum(rng.standard_normal(m))
    lb, ub = np.repeat([-1, 0, 0], m), np.repeat([1, INF, INF], m)
    return program(f"tracking {rate}", np.repeat([0, 1, 1], m), A, path, path, lb, ub)


@family
def gaussian_kernel(rng: Generator, m: int) -> Program:
    """Coverage, robust deblurring and a kernel classifier."""
    n, dimension = max(2, int(m * rng.choice([0.3, 1, 2]))), rng.integers(1, 3)
    if dimension == 1 and rng.random() < 0.5:
        points, centres = np.linspace(0, 1, m)[:, None], np.linspace(0, 1, n)[:, None]
    else:
        points = rng.random((m, dimension))
        centres = points[rng.integers(m, size=n)] + rng.normal(0, 0.1 / m, (n, dimension))
        points = centres[rng.integers(n, size=m)] + rng.normal(0, 0.3 / n, (m, dimension))
    width = rng.choice([0.5, 1, 2, 5]) / min(m, n) ** (1 / dimension)
    K = np.exp(-np.square(points[:, None] - centres).sum(axis=2) / (2 * width**2))
    note, eye = f"{dimension}-D, width {width:.3f}", np.eye(m)
    match rng.integers(4):
        case 0:
            return program(f"coverage {note}", 1 + rng.random(n), K, 1, INF, 0, INF)
        case 1:
            return program(f"exposure {note}", -1 - rng.random(n), K, -INF, 1, 0, 10)
        case 2:
            seen = K @ (rng.random(n) * (rng.random(n) < 0.1)) + 0.01 * rng.standard_t(3, m)
            c, A = np.repeat([0.01, 1], [n, 2 * m]), np.hstack((K, eye, -eye))
            return program(f"deblurring {note}", c, A, seen, seen, 0, INF)
    label = np.sign(np.sin(9 * points[:, :1]) + rng.normal(0, 0.3, (m, 1)))
    c, A = np.repeat([0.1, 1], [2 * n, m]), np.hstack((label * K, -label * K, eye))
    return program(f"classifier {note}", c, A, 1, INF, 0, INF)


@family
def printed(rng: Generator, m: int) -> Program:
    """Dependent equations or exhausted limits, kept to nine digits or more, or in float32."""
    lp, digits = (
        (_dependent if rng.random() < 0.6 else _balanced)(rng, m),
        rng.choice([7, 9, 9, 11]),
    )
    cut = np.vectorize(lambda value: float(f"{value:.{digits}g}") if value else 0.0)
    if digits == 7:
        cut = np.vectorize(lambda value: float(np.float32(value)))
    note = "float32" if digits == 7 else f"{digits} digits"
    return lp.spoiled(note, A=cut(lp.A), low=cut(lp.low), high=cut(lp.high))


def _balanced(rng: Generator, m: int) -> Program:
    """Supplies that just meet the demands, directly or over a network, or with a side limit."""
    k, m = max(2, min(m // 3, 30)), max(2, min(m, 50))
    a, b = (rng.random(size) ** rng.choice([0, 1]) for size in (k, m))
    A = np.r_[np.kron(np.eye(k), np.ones(m)), np.kron(np.ones(k), np.eye(m))]
    low = high = np.r_[a / a.sum(), b / b.sum()]
    kind = rng.choice(["table", "limits", "network", "side limit"])
    if kind == "limits":
        low, high = np.r_[np.full(k, -INF), low[k:]], np.r_[high[:k], np.full(m, INF)]
    elif kind == "network":
        A[k:], low = -A[k:], np.r_[low[:k], -low[k:]]
        A, high = np.c_[A, np.eye(k + m) - np.roll(np.eye(k + m), 1, axis=0)], low
    elif kind == "side limit":
        A, low, high = np.r_[A, rng.random((1, k * m))], np.r_[low, -INF], np.r_[high, 0.9]
    return program(str(kind), rng.random(A.shape[1]), A, low, high, 0, INF)


def _dependent(rng: Generator, m: int) -> Program:
    n = 3 + int(m * rng.choice([0.5, 1.5, 4]))
    rank = max(1, int(min(m - 1, n - 2) * rng.choice([0.3, 0.7, 1])))
    basis, mixing = rng.standard_normal((rank, n)), rng.standard_normal((m, rank))
    if sparse := rng.random() < 0.5:  # balances, and some weighted totals of them
        basis *= (rng.random((rank, n)) < 3 / rank) | np.eye(rank, n, dtype=bool)
        mixing *= (rng.random((m, rank)) < 2 / rank) | (np.arange(rank) == 0)
        mixing[:rank] = np.eye(rank)
    A = mixing @ basis
    b, ub = A @ rng.random(n), rng.choice([1, INF])
    return program(f"rank {rank}{' sparse' * sparse}", rng.random(n), A, b, b, 0, ub)


@family
def implications(rng: Generator, m: int) -> Program:
    """Chains of gates or precedences whose inputs are fixed, in any order, with no interior."""
    n, kind = m + 2, rng.choice(["and", "or", "circuit", "order", "cycle"])
    A, (lb, ub), gate = np.zeros((m, n)), np.repeat([[0.0], [1.0]], n, axis=1), np.arange(m)
    c = np.ones(n) if rng.random() < 0.5 else rng.uniform(-0.3, 1, n)
    if kind in ("order", "cycle"):
        A[gate, gate], A[gate, gate + 1], high = 1, -1, 0.0
        A[-1, [m, 0]] = (0, -1) if kind == "cycle" else A[-1, [m, 0]]
        lb[0] = 1.0 if kind == "order" else rng.choice([0, 0.5])
    else:
        first = (
            2 * (gate // 2) if kind != "circuit" else (gate * rng.uniform(0.9, 1, m)).astype(int)
        )
        A[gate, first], A[gate, first + 1], A[gate, gate + 2] = 1, 1, -1
        lb[:2], high = 1.0, 1.0
        if kind == "or":  # an output is at most the sum of its inputs, and those are off
            A, c, high, lb[:2], ub[:2] = -A, -c, 0.0, 0.0, 0.0
    if rng.random() < 0.4:  # the chain switches on a part that has to be solved
        rest = _planning(rng, max(2, m // 4))
        link = np.zeros((len(rest.A), n))
        link[:, -2] = -1
        A = np.block([[A, np.zeros((m, len(rest.c)))], [link, rest.A]])
        c, high = np.r_[c, rest.c], np.r_[np.full(m, high), rest.high]
        lb, ub = np.r_[lb, rest.lb], np.r_[ub, rest.ub]
    lp = program(str(kind), c, A, -INF, high, lb, ub)
    order = [np.arange, lambda k: np.arange(k)[::-1], rng.permutation][rng.integers(3)]
    i, j = order(len(lp.A)), order(len(lp.c))
    return program(lp.note, c[j], A[i][:, j], -INF, lp.high[i], lb[j], ub[j])


@family
def wide_weights(rng: Generator, m: int) -> Program:
    """Costs that span eight orders: spread evenly, in two groups, or as ranks of priority."""
    n = max(2, int(m * rng.choice([0.3, 0.5, 1.5])))
    spread = rng.choice(["even", "groups", "ranks"])
    powers = {
        "even": rng.uniform(0, 8, n),
        "groups": np.where(rng.random(n) < rng.uniform(0.2, 0.8), 8, 0) - rng.random(n) ** 4,
        "ranks": 2.0 * rng.integers(5, size=n),
    }[spread]
    w, A, eye = 10 ** (powers - rng.choice([0, 4, 8])), rng.standard_normal((m, n)), np.eye(n)
    b = A @ (rng.standard_normal(n) * (rng.random(n) < rng.choice([0.1, 1]) ** powers.clip(0, 1)))
    low, high = (b, b) if m < n and rng.random() < 0.5 else (b - INF, b + rng.random(m))
    if spread == "groups" and rng.random() < 0.7:  # as in reweighting, the dear can all be 0
        b = A @ (rng.standard_normal(n) * (powers < 4))
        low, high = (b, b) if low is high else (low, b + rng.random(m) * (rng.random(m) < 0.7))
    match rng.integers(3):
        case 0:
            return program(f"{spread} ℓ1", np.tile(w, 2), np.c_[A, -A], low, high, 0, INF)
        case 1:
            A = np.block([[A, 0 * A], [eye, -eye], [-eye, -eye]])
            low, high = np.r_[low, np.full(2 * n, -INF)], np.r_[high, np.zeros(2 * n)]
            return program(f"{spread} epigraph", np.r_[0 * w, w], A, low, high, -INF, INF)
    A = rng.random((m, n)) * (rng.random((m, n)) < min(1, 4 / n))
    A[np.arange(m), rng.integers(n, size=m)] = 1
    return program(f"{spread} covering", w, A, 1 + rng.random(m), INF, 0, INF)

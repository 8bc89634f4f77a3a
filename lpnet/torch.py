"""Transport losses for PyTorch, which the `torch` extra installs.

They solve on the CPU in double precision, and `backward` reads the gradients from the optimum, so
no iteration is unrolled. Losses and gradients come back with the tensors' own dtype and device.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.errors import NoSolutionError
from lpnet.core.inputs import real_array
from lpnet.core.limits import clock
from lpnet.core.settings import positive_number
from lpnet.core.status import Status
from lpnet.problems import divergence
from lpnet.problems.costs import Grid, PointCloud
from lpnet.problems.gradients import LIGHT
from lpnet.problems.transport import transport
from lpnet.problems.transport_batch import BatchResult, transport_batch

if TYPE_CHECKING:
    from torch import Tensor

__all__ = ["sinkhorn_divergence", "transport_loss"]

_OWN_AXES = {"a": 1, "b": 1, "cost": 2, "x": 2, "y": 2}  # any before them count problems

# Small clouds whose costs PyTorch computes
_NORMS = {"sqeuclidean": (2.0, 2), "euclidean": (2.0, 1), "cityblock": (1.0, 1)}  # and their powers
_MOST_WORK = 100_000  # pairs × coordinates; beyond, a `PointCloud` repays its Python
_PAIR_WORK = 10  # coordinates that a pair counts for besides its own
_ORDINARY = 1e6  # a larger coordinate may be padding, which a `PointCloud` sets aside


class _Solved(NamedTuple):
    """A batch. `results[k]` is one problem's."""

    objectives: Floats
    statuses: Sequence[str]
    results: Any


def transport_loss(
    a: Any,
    b: Any,
    cost: Any,
    reg: float | None = None,
    *,
    metric: str = "sqeuclidean",
    power: float = 1,
    mass: float | None = None,
    penalty: float | tuple[float, float] | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
) -> "Tensor":
    """The `objective` of `lpnet.transport`, as a tensor that `backward` runs through.

    Axes before those that are named here count problems, and are broadcast against each other.

    Parameters
    ----------
    a : Tensor or None
        The n masses to move; None is uniform. In balanced transport their gradient is centred, so
        keep their total fixed, as `softmax` does.
    b : Tensor or None
        The m masses to receive, likewise.
    cost : Tensor or (Tensor, Tensor)
        The n × m costs, or the points (x, y) of a `PointCloud`: n × d and m × d, or two vectors.
    reg : float, optional
        The weight of the entropy. By default the plan is exact.
    metric : str
        Between points, as in `PointCloud`.
    power : float
        Likewise.
    mass : float, optional
        As in `transport`.
    penalty : float or (float, float), optional
        Likewise.
    tol : float
        Likewise.
    max_iter : int, optional
        The most iterations for each problem.
    time_limit : float, optional
        The most seconds for all problems together.

    Returns
    -------
    Tensor
        One loss for each problem, which is inf if it has no plan. `backward` raises
        `NoSolutionError` if it needs a loss whose solve did not end `optimal`. There is no second
        derivative.

    Raises
    ------
    ImportError
        If PyTorch is not installed.

    Examples
    --------
    >>> import torch, lpnet
    >>> x = torch.tensor([0.0, 1.0], requires_grad=True)
    >>> loss = lpnet.torch.transport_loss(None, None, (x, torch.tensor([5.0, 3.0])))
    >>> loss.backward()
    >>> loss.item(), x.grad.tolist()
    (12.5, [-3.0, -4.0])
    """
    torch = _torch()
    if isinstance(cost, PointCloud | Grid):
        raise TypeError(
            f"cost must be a matrix or a pair (x, y) of points, not a {type(cost).__name__}"
        )
    reg, mass, penalty = _option(reg, "reg"), _option(mass, "mass"), _option(penalty, "penalty")
    is_pair = isinstance(cost, tuple) or (
        isinstance(cost, list) and any(map(torch.is_tensor, cost))
    )
    if is_pair and len(cost) != 2:
        raise ValueError(f"cost must be a matrix or a pair (x, y), but has {len(cost)} entries")
    if not is_pair and (metric != "sqeuclidean" or power != 1):
        raise ValueError("metric= and power= need a pair (x, y) of points as the cost")

    def costs(cost: Any = None, x: Any = None, y: Any = None) -> Any:
        return PointCloud(x, y, metric, power) if cost is None else cost

    def one(a: Any = None, b: Any = None, time_limit: float | None = None, **own: Any) -> Any:
        return transport(
            a, b, costs(**own), reg=reg, mass=mass, penalty=penalty, tol=tol, max_iter=max_iter,
            time_limit=time_limit,
        )  # fmt: skip

    def solve(arrays: dict[str, Floats], count: int) -> _Solved:
        if count == 1 or any(option is not None for option in (mass, penalty, max_iter)):
            return _in_turn(one, time_limit, arrays, count)
        own: Any = arrays.get("cost")
        if own is None:
            own = [_at(k, count, costs, x=arrays["x"][k], y=arrays["y"][k]) for k in range(count)]
        a, b = arrays.get("a"), arrays.get("b")
        batch = transport_batch(a, b, own, reg, tol=tol, time_limit=time_limit)
        _pass_on_interrupt(batch)
        return _Solved(batch.objectives, batch.statuses.tolist(), batch)

    given = {"x": cost[0], "y": cost[1]} if is_pair else {"cost": cost}
    return _loss(solve, {"a": a, "b": b} | given, partial(_with_matrices, metric, power))


def sinkhorn_divergence(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    *,
    reg: float,
    metric: str = "sqeuclidean",
    power: float = 1,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
) -> "Tensor":
    """`lpnet.sinkhorn_divergence`, as a tensor that `backward` runs through.

    Axes before those that are named here count problems, and are broadcast against each other.

    Parameters
    ----------
    x : Tensor
        The n × d sources, or a vector of points on a line.
    y : Tensor
        The m × d targets, likewise.
    a : Tensor, optional
        The n masses of x, by default uniform. Their gradient is centred, so keep their total fixed.
    b : Tensor, optional
        The m masses of y, likewise.
    reg : float
        The weight of the entropy, in the cost's units.
    metric : str
        As in `PointCloud`.
    power : float
        Likewise.
    tol : float
        Bounds the marginals' L1 error in each term, as a share of the mass.
    max_iter : int, optional
        The most iterations for each problem.
    time_limit : float, optional
        The most seconds for all problems together.

    Returns
    -------
    Tensor
        One divergence for each problem, with the same rules for `backward` as `transport_loss`.

    Raises
    ------
    ImportError
        If PyTorch is not installed.

    Examples
    --------
    >>> import torch, lpnet
    >>> x = torch.tensor([0.0, 1.0], requires_grad=True)
    >>> loss = lpnet.torch.sinkhorn_divergence(x, torch.tensor([3.0, 4.0]), reg=0.5)
    >>> loss.backward()
    >>> loss.item(), x.grad.tolist()
    (9.0, [-3.0, -3.0])
    """
    reg = _option(reg, "reg")
    options = {"reg": reg, "metric": metric, "power": power, "tol": tol, "max_iter": max_iter}
    one = partial(divergence.sinkhorn_divergence, **options)
    return _loss(partial(_in_turn, one, time_limit), {"a": a, "b": b, "x": x, "y": y})


def _torch() -> Any:
    try:
        import torch
    except ImportError as error:
        raise ImportError(
            "lpnet.torch needs PyTorch; install it with: pip install torch", name="torch"
        ) from error
    return torch


def _option(value: Any, name: str) -> Any:
    """Plain numbers for an option that was computed from tensors, as from the largest cost."""
    if isinstance(value, tuple | list):
        return [_option(own, name) for own in value]
    if not _torch().is_tensor(value):
        return value
    if value.requires_grad:
        raise ValueError(f"there is no gradient by {name}; detach it, to hold it fixed")
    return value.tolist()


def _loss(
    solve: Callable[[dict[str, Floats], int], _Solved],
    given: dict[str, Any],
    rewritten: Callable[[dict[str, Any]], dict[str, Any]] = dict,
) -> Any:
    """The ways to double precision, to the CPU and to one batch axis are PyTorch's to undo."""
    torch = _torch()
    own = [value for value in reversed(given.values()) if torch.is_tensor(value)]
    floats = [tensor.dtype for tensor in own if tensor.is_floating_point()]
    dtype = reduce(torch.promote_types, floats) if floats else torch.get_default_dtype()
    tensors = {
        name: _tensor(value, name)
        for name, value in given.items()
        if value is not None or name not in "ab"
    }
    leading = {name: tuple(tensor.shape[: -_OWN_AXES[name]]) for name, tensor in tensors.items()}
    try:
        shape = np.broadcast_shapes(*leading.values())
    except ValueError:
        listed = ", ".join(f"{name} has {axes}" for name, axes in leading.items() if axes)
        raise ValueError(f"the batch axes do not fit each other: {listed}") from None
    for name, tensor in tensors.items():
        last = tensor.shape[-_OWN_AXES[name] :]
        tensors[name] = tensor.expand(*shape, *last).reshape(math.prod(shape), *last)
    tensors = rewritten(tensors)
    arrays = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
    if "a" in arrays and "b" in arrays:
        arrays["b"] = _balanced(arrays["a"], arrays["b"], given["a"], given["b"])
    solved = solve(arrays, math.prod(shape))
    losses = _envelope().apply(solved, tuple(tensors), *tensors.values())
    return losses.reshape(shape).to(dtype).to(own[0].device if own else "cpu")


def _with_matrices(metric: Any, power: Any, tensors: dict[str, Any]) -> dict[str, Any]:
    """A batch of small, ordinary clouds as its costs, which need no Python for each problem."""
    if "cost" in tensors or not isinstance(metric, str) or metric not in _NORMS:
        return tensors
    x, y, (norm, degree) = tensors["x"], tensors["y"], _NORMS[metric]
    (count, n, dimension), exponent = x.shape, degree * positive_number(power, "power")
    small = 0 < n * y.shape[1] * (dimension + _PAIR_WORK) <= _MOST_WORK
    # A concave power has no slope where points coincide.
    if not (count > 1 and small and dimension == y.shape[2] > 0 and 1 <= exponent <= 4):
        return tensors
    if not all(points.detach().abs().max() < _ORDINARY for points in (x, y)):
        return tensors
    costs = _torch().cdist(x, y, norm, "donot_use_mm_for_euclid_dist") ** exponent
    return {name: own for name, own in tensors.items() if name in "ab"} | {"cost": costs}


def _tensor(value: Any, name: str) -> Any:
    torch = _torch()
    if not torch.is_tensor(value):
        value = torch.from_numpy(real_array(value, name, allow_inf=True))
    if value.is_complex() or value.layout != torch.strided:
        raise TypeError(f"{name} must be a dense tensor of real numbers")
    value = value[:, None] if name in "xy" and value.ndim == 1 else value
    if value.ndim < _OWN_AXES[name]:
        raise ValueError(f"{name} has too few axes: its shape is {tuple(value.shape)}")
    return value.cpu().double()


def _balanced(a: Floats, b: Floats, *given: Any) -> Floats:
    """b, scaled to a's totals where only bfloat16's rounding parts them. NumPy has no such type."""
    torch = _torch()
    if not any(getattr(value, "dtype", None) is torch.bfloat16 for value in given):
        return b
    with np.errstate(all="ignore"):
        ratio = a.sum(axis=1, keepdims=True) / b.sum(axis=1, keepdims=True)
    return b * np.where(np.abs(ratio - 1) <= 2 * torch.finfo(torch.bfloat16).eps, ratio, 1.0)


def _in_turn(
    one: Callable[..., Any], time_limit: float | None, arrays: dict[str, Floats], count: int
) -> _Solved:
    began, results = clock(), list[Any]()
    for k in range(count):
        left = time_limit
        if k and time_limit is not None:
            left = max(time_limit - (clock() - began), 0.0)
        own = {name: array[k] for name, array in arrays.items()}
        results.append(_at(k, count, one, **own, time_limit=left))
        _pass_on_interrupt(results[-1])
    objectives = [math.inf if res.status is Status.INFEASIBLE else res.objective for res in results]
    return _Solved(np.array(objectives), [res.status.value for res in results], results)


def _at(k: int, count: int, call: Callable[..., Any], **arguments: Any) -> Any:
    """`call`, whose error names the problem if there are several."""
    try:
        return call(**arguments)
    except ValueError as error:
        if count == 1:
            raise
        raise ValueError(f"problem {k}: {error}") from error


def _pass_on_interrupt(result: Any) -> None:
    """A solve answers Ctrl-C with a status, which a tensor has no place for."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt


def _gradients(solved: _Solved, name: str, values: Floats, of_matrices: bool) -> Floats:
    """Each problem's by these `values`, and zero for those that have none."""
    batch, gradients = solved.results, np.zeros(values.shape)
    left = np.array([status == "optimal" for status in solved.statuses], bool)
    if of_matrices and isinstance(batch, BatchResult) and len(batch) and left.all():
        if name == "cost":
            return batch._plans()
        left = values.min(axis=1) <= LIGHT * values.mean(axis=1)
        potentials = batch._potentials()["ab".index(name)][~left]
        gradients[~left] = potentials - potentials.mean(axis=1, keepdims=True)
    for k in np.flatnonzero(left):
        gradients[k] = batch[k].gradient(name)
    return gradients


@cache
def _envelope() -> Any:
    """The function that ties solved losses to their inputs. It cannot be made without PyTorch."""
    torch = _torch()

    class Final(torch.autograd.Function):  # type: ignore[name-defined]
        """A gradient depends on the inputs in a way that is not known, and must not seem fixed."""

        @staticmethod
        def forward(ctx: Any, gradient: Floats, *inputs: Any) -> Any:
            return torch.from_numpy(gradient)

        @staticmethod
        def backward(ctx: Any, _: Any) -> None:
            raise RuntimeError("lpnet.torch's losses have no second derivative")

    class Envelope(torch.autograd.Function):  # type: ignore[name-defined]
        @staticmethod
        def forward(ctx: Any, solved: _Solved, names: tuple[str, ...], *inputs: Any) -> Any:
            ctx.solved, ctx.names = solved, names
            ctx.save_for_backward(*inputs)
            return torch.tensor(solved.objectives, dtype=torch.float64, device="cpu")

        @staticmethod
        def backward(ctx: Any, weights: Any) -> tuple[Any, ...]:
            solved, inputs, gradients = ctx.solved, ctx.saved_tensors, list[Any]()
            for k, weight in enumerate(weights.tolist()):
                if weight and solved.statuses[k] != "optimal":
                    which = f"problem {k}" if len(weights) > 1 else "the solve"
                    raise NoSolutionError(
                        f"a gradient needs the optimum, but {which} ended with status "
                        f"'{solved.statuses[k]}'"
                    )
            for name, tensor, needed in zip(
                ctx.names, inputs, ctx.needs_input_grad[2:], strict=True
            ):
                if needed:
                    own = _gradients(solved, name, tensor.detach().numpy(), "cost" in ctx.names)
                    gradient = Final.apply(own, *inputs)
                    gradients.append(weights.reshape(-1, *[1] * (tensor.ndim - 1)) * gradient)
                else:
                    gradients.append(None)
            return None, None, *gradients

    return Envelope

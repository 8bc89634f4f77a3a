"""The options of a solve, checked once."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from lpnet.core.limits import Race
from lpnet.core.status import Progress


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `Model.solve`, which documents them.

    Attributes
    ----------
    race
        Is no argument: it marks one side of a concurrent solve, which gives no report of its own.
    """

    backend: str = "auto"
    method: str | None = None
    reg: float | None = None
    big_m: float | None = None
    tol: float = 1e-8
    max_iter: int | None = None
    time_limit: float | None = None
    verbose: bool | None = None
    callback: Callable[[Progress], object] | None = None
    vertex: bool = False
    race: Race | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.backend, str):
            raise TypeError(f"backend must be a name such as 'dln', not {self.backend!r}")
        if not isinstance(self.method, str | None):
            raise TypeError(f"method must be a name or None, not {self.method!r}")
        object.__setattr__(self, "tol", positive_number(self.tol, "tol"))
        for name in ("reg", "big_m"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(getattr(self, name), name))
        if self.time_limit is not None and not _number(self.time_limit, "time_limit") >= 0:
            raise ValueError(f"time_limit must be 0 seconds or more, not {self.time_limit!r}")
        if self.max_iter is not None:
            limit = _number(self.max_iter, "max_iter")
            if limit < 0 or not (isinstance(self.max_iter, Integral) or limit.is_integer()):
                raise ValueError(f"max_iter must be a whole number ≥ 0, not {self.max_iter!r}")
        if not isinstance(self.verbose, Integral | np.bool_ | None):
            raise TypeError(f"verbose must be True, False or None, not {self.verbose!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function or None, not {self.callback!r}")
        if not isinstance(self.vertex, Integral | np.bool_):
            raise TypeError(f"vertex must be True or False, not {self.vertex!r}")


def require_no_reg(settings: Settings) -> None:
    """Raise a ValueError if `reg` meets an option that needs a linear objective."""
    if settings.reg is None:
        return
    if settings.vertex:
        raise ValueError(
            "a vertex cannot be asked for with reg, whose optimum lies inside the bounds; "
            "leave one of them out"
        )
    if settings.backend in ("barrier", "concurrent", "flow", "highs"):
        raise ValueError(f"backend {settings.backend!r} cannot solve with reg; use backend='dln'")


def choose(
    methods: Mapping[str, Collection[str]], settings: Settings, auto: str
) -> tuple[str, str]:
    """The backend and method asked for, among each backend's `methods`, whose default is first.

    Under "auto", a method given by name selects its own backend, and otherwise `auto` does.
    """
    backend, name = settings.backend, settings.method
    if backend == "auto":
        own = (other for other in (auto, *methods) if other != "highs" and name in methods[other])
        backend = next(own, auto)
    if backend not in methods:
        raise ValueError(f"unknown backend {backend!r}; choose from {_listed('auto', *methods)}")
    if name is not None and name not in methods[backend]:
        raise ValueError(
            f"backend {backend!r} has no method {name!r}; choose from {_listed(*methods[backend])}"
        )
    return backend, next(iter(methods[backend])) if name is None else name


def _listed(*names: str) -> str:
    return ", ".join(map(repr, names))


def positive_number(value: object, name: str) -> float:
    """`value` as a finite float above zero, or an error that names the option."""
    number = _number(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return number


def _number(value: object, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def chosen_method(
    problem: str, settings: Settings, warm_start: object, backend: str, methods: Sequence[str]
) -> str:
    """The method that is asked for, by default the first, or an error that names the option."""
    for option, value, reason in (
        ("reg", settings.reg, "its objective has no entropy term"),
        ("big_m", settings.big_m, "it needs no bound on the total"),
        ("warm_start", warm_start, "it always starts afresh"),
    ):
        if value is not None:
            raise ValueError(f"{problem} does not take {option}: {reason}")
    if settings.backend not in ("auto", backend):
        raise ValueError(
            f"{problem} has no backend {settings.backend!r}; choose from 'auto', {backend!r}"
        )
    if settings.method not in (None, *methods):
        raise ValueError(
            f"{problem} has no method {settings.method!r}; choose from {_listed(*methods)}"
        )
    return settings.method or methods[0]

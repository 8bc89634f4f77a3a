"""What a method for linear programs yields, on its way up through the reductions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from lpnet.core.optimality import LinearProblem
from lpnet.core.program import Point
from lpnet.core.protocol import Step, Steps

LinearMethod: TypeAlias = Callable[[LinearProblem, float], Steps[Point]]
"""Starts a method on a problem, with the tolerance to aim for."""


@dataclass(slots=True)
class Suspicion(Step[Point]):
    """A step after which the method doubts that there is an optimum at all."""

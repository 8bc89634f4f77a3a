"""A first-order update as a method for linear programs."""

import math
from functools import partial

from lpnet.backends.first_order.restarts import Budget, train
from lpnet.backends.first_order.stage import Rule
from lpnet.backends.first_order.updates import POLYAK_REACH, SAFE_REACH, UPDATES
from lpnet.backends.pipeline import presolving
from lpnet.backends.search import LinearMethod


def first_order(name: str, max_iter: int | None) -> LinearMethod:
    """The method for one solve. All its calls, those in search of a ray too, share `max_iter`."""
    rule = Rule(UPDATES[name], SAFE_REACH if name == "gd" else POLYAK_REACH)
    budget = Budget(math.inf if max_iter is None else max_iter)
    return presolving(partial(train, rule=rule, budget=budget), second_try=False)

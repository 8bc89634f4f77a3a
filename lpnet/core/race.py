"""Solves that run side by side, until one of them has the answer."""

import math

from lpnet.core.limits import _deadline


class Race:
    """Any thread may end it, and the time of every solve in it is then up."""

    def __init__(self) -> None:
        self.over = False
        self._deadlines: list[list[float]] = []

    def enter(self) -> None:
        """Tie the innermost `within` of this thread to the race."""
        self._deadlines.append(_deadline.get())
        if self.over:
            self.end()

    def end(self) -> None:
        self.over = True
        for deadline in self._deadlines:
            deadline[0] = -math.inf

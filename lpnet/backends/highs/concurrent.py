"""`auto` on the caller's thread, and HiGHS's dual simplex beside it.

Each is an ordinary solve, whose claims face the optimality test. The first verdict ends the race,
and the other solve is unwound at its next `checkpoint`.
"""

from collections.abc import Callable
from dataclasses import replace

from lpnet.backends.driver import attend, has_verdict, report
from lpnet.core.limits import Race, clock
from lpnet.core.program import Point
from lpnet.core.protocol import Outcome
from lpnet.core.settings import Settings, require_no_reg
from lpnet.core.status import Status, worst
from lpnet.linalg.threads import OwnThreads


def solve_concurrently(
    solve: Callable[[Settings], Outcome[Point]], settings: Settings
) -> Outcome[Point]:
    """Each side has `max_iter` to itself. The callback and `verbose` follow ours."""
    require_no_reg(settings)
    began, race = clock(), Race()
    verdicts: list[Outcome[Point]] = []

    def compete(own: Settings) -> Outcome[Point]:
        if has_verdict(outcome := solve(own)):
            verdicts.append(outcome)
            race.end()
        return outcome

    shared = replace(settings, race=race)
    silent = replace(shared, backend="highs", method=None, big_m=None, verbose=False, callback=None)
    with OwnThreads("lpnet-highs-race") as thread:
        try:
            theirs = thread.submit(compete, silent)
            ours = compete(replace(shared, backend="auto"))
            stopped: Status | None = ours.status
            if not verdicts and stopped in (Status.STALLED, Status.ITERATION_LIMIT):
                stopped = attend(theirs, ours, settings, "highs/highs")
        finally:
            race.end()
    outcome = verdicts[0] if verdicts else _nearer(ours, theirs.result(), stopped)
    outcome = replace(outcome, seconds=clock() - began)
    report(outcome, settings, titled=outcome.backend == "highs")
    return outcome


def _nearer(ours: Outcome[Point], theirs: Outcome[Point], stopped: Status | None) -> Outcome[Point]:
    """The better of two unfinished solves. It has stalled only if both have."""
    status = stopped or (theirs.status if ours.status is Status.STALLED else ours.status)
    return replace(min(ours, theirs, key=lambda side: worst(side.residuals)), status=status)

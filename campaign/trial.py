"""What one seed of a campaign gave."""

from importlib import import_module
from typing import NamedTuple


class Trial(NamedTuple):
    kind: str  # the line of the summary that it counts towards
    description: str  # enough to recognise the problem: its data, size and options
    status: str
    seconds: float  # lpnet's time, without drawing or judging
    fault: str | None  # why the verdict was not verified


def run(kind: str, seed: int) -> Trial:
    try:
        return import_module(f"campaign.{kind}").trial(seed)
    except Exception as error:  # one crash must not hide the other trials
        return Trial("crashed", "", "error", 0.0, repr(error))

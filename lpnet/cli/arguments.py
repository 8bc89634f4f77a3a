"""What the command accepts, and the codes that it exits with."""

import argparse
import re
from enum import IntEnum
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NoReturn


class Exit(IntEnum):
    """1 is left to Python, for a fault in lpnet. The last two are a shell's, 128 + the signal."""

    OPTIMAL = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    UNFINISHED = 5
    CHECK_FAILED = 6
    CANCELLED = 130
    CLOSED_PIPE = 141


# Keyword arguments of `Model.solve`, with their type, placeholder and help.
_SOLVER_OPTIONS: dict[str, tuple[type, str, str]] = {
    "backend": (str, "NAME", "the solver, such as dln or highs (default: auto)"),
    "method": (str, "NAME", "one of the backend's methods (default: its first)"),
    "reg": (float, "WEIGHT", "add an entropy term of this weight"),
    "big_m": (float, "M", "solve with a row that bounds the variables' total by M"),
    "tol": (float, "TOL", "the largest relative residual that is optimal (default: 1e-8)"),
    "max_iter": (float, "N", "stop after N iterations"),
    "time_limit": (float, "SECONDS", "stop solving after this long"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see '{self.prog} --help')")


def parser() -> argparse.ArgumentParser:
    # Abbreviations are off, so that a new option can never break a user's script.
    command = _Parser(prog="lpnet", description="Solve linear programs.", allow_abbrev=False)
    command.add_argument("--version", action="version", version=f"lpnet {_version()}")
    solve = command.add_subparsers(required=True, metavar="solve").add_parser(
        "solve",
        help="solve the linear program in a file",
        description="Solve the linear program in a file, and print a short report.",
        epilog="Exit codes: 0 optimal, 2 bad input, 3 infeasible, 4 unbounded, 5 unfinished, "
        "6 failed check.",
        allow_abbrev=False,
    )
    solve.add_argument("file", metavar="FILE", help="MPS, CPLEX LP or DIMACS, plain or compressed")
    solve.add_argument(
        "-o", "--output", metavar="PATH", help="write the solution as CSV, or as JSON to *.json"
    )
    for switch, meaning in (
        ("--json", "print the report and the solution as JSON"),
        ("--check", "compare the answer with an independent solver's"),
        ("--relax", "treat integer variables as continuous"),
        ("--verbose", "print a line per stage, on standard error"),
    ):
        solve.add_argument(switch, action="store_true", help=meaning)
    group = solve.add_argument_group("solver options")
    for name, (kind, placeholder, meaning) in _SOLVER_OPTIONS.items():
        group.add_argument(_flag(name), type=kind, metavar=placeholder, help=meaning)
    return command


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `Model.solve` that were given."""
    options = {name: getattr(arguments, name) for name in _SOLVER_OPTIONS}
    options["verbose"] = arguments.verbose or None
    return {name: value for name, value in options.items() if value is not None}


def with_flags(message: str) -> str:
    """A message of the library, with Python's keyword arguments spelled as the command's."""
    names = "|".join(_SOLVER_OPTIONS)
    message = re.sub(rf"^({names})(?= must )", lambda found: _flag(found[1]), message)
    message = re.sub(rf"(?<= )({names})=(?=['\d])", lambda found: _flag(found[1]) + " ", message)
    return message.replace(" relax=True", " --relax")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _version() -> str:
    try:
        return version("lpnet")
    except PackageNotFoundError:
        return "(not installed)"

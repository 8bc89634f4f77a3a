"""The command: its arguments, its run, and one line and an exit code for whatever ends it."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from enum import IntEnum
from typing import Any, NoReturn, TextIO

from lpnet import __version__
from lpnet.cli import report
from lpnet.cli.ranges import ranges_of
from lpnet.core.errors import ConvergenceWarning
from lpnet.core.interrupts import uninterrupted
from lpnet.core.status import Status
from lpnet.formats.files import read_program
from lpnet.formats.spelling import printable
from lpnet.modeling.model import Model, model_of, read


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
    "backend": (
        str,
        "NAME",
        "the solver, such as dln, barrier, highs or concurrent (default: auto)",
    ),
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


def _parser() -> argparse.ArgumentParser:
    # Abbreviations are off, so that a new option can never break a user's script.
    command = _Parser(prog="lpnet", description="Solve linear programs.", allow_abbrev=False)
    command.add_argument("--version", action="version", version=f"lpnet {__version__}")
    commands = command.add_subparsers(required=True, dest="command", metavar="{solve,precompile}")
    solve = commands.add_parser(
        "solve",
        help="solve the linear program in a file",
        description="Solve the linear program in a file, and print a short report.",
        epilog="Exit codes: 0 optimal, 2 bad input, 3 infeasible, 4 unbounded, 5 unfinished, "
        "6 failed check.",
        allow_abbrev=False,
    )
    solve.add_argument(
        "file",
        metavar="FILE",
        help="MPS, CPLEX LP or DIMACS, plain or compressed; - is standard input",
    )
    solve.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="write the solution as CSV, or as JSON to *.json; - prints it in place of the report",
    )
    for switch, meaning in (
        ("--json", "print the report and the solution as JSON"),
        ("--check", "compare the answer with an independent solver's"),
        ("--vertex", "go on from the optimum to a basic solution"),
        ("--ranging", "report the range of each cost and right-hand side; implies --vertex"),
        ("--relax", "treat integer variables as continuous"),
        ("--verbose", "print a line per stage, on standard error"),
    ):
        solve.add_argument(switch, action="store_true", help=meaning)
    group = solve.add_argument_group("solver options")
    for name, (kind, placeholder, meaning) in _SOLVER_OPTIONS.items():
        group.add_argument(_flag(name), type=kind, metavar=placeholder, help=meaning)
    commands.add_parser(
        "precompile",
        help="compile all of lpnet for this machine",
        description="Compile all of lpnet for this machine, so that no later solve waits for it.",
        allow_abbrev=False,
    )
    return command


def _solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `Model.solve` that were given."""
    options = {name: getattr(arguments, name) for name in _SOLVER_OPTIONS}
    options["verbose"] = arguments.verbose or None
    options["vertex"] = arguments.vertex or arguments.ranging or None
    return {name: value for name, value in options.items() if value is not None}


def _with_flags(message: str) -> str:
    """A message of the library, with Python's keyword arguments spelled as the command's."""
    names = "|".join(_SOLVER_OPTIONS)
    message = re.sub(rf"^({names})(?= must )", lambda found: _flag(found[1]), message)
    message = re.sub(rf"(?<= )({names})=(?=['\d])", lambda found: _flag(found[1]) + " ", message)
    return message.replace(" relax=True", " --relax")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def main(argv: Sequence[str] | None = None) -> int:
    """Run `lpnet` with the arguments `argv`, by default the process's, and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ConvergenceWarning)
            warnings.showwarning = _show_warning
            return _run(argv)
    except BrokenPipeError:
        return Exit.CLOSED_PIPE
    except KeyboardInterrupt:
        _tell("cancelled")
        return Exit.CANCELLED
    except OSError as error:
        place = "" if error.filename is None else f"{error.filename}: "
        _tell(f"error: {place}{error.strerror or error}")
    except MemoryError as error:
        _tell(f"error: the problem does not fit in memory. {error}")
    except ValueError as error:
        _tell(f"error: {_with_flags(str(error))}")
    finally:
        _abandon_if_broken(sys.stdout)
        _abandon_if_broken(sys.stderr)
    return Exit.BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parser().parse_args(argv)
    except SystemExit:  # --help or --version has been printed
        return 0
    if arguments.command == "precompile":
        with uninterrupted():
            from lpnet.precompiling import precompile

        precompile()
        return 0
    printed = report.as_csv if arguments.output == "-" else report.as_text
    path = None if arguments.output == "-" else arguments.output
    if path is not None:
        report.require_writable(path, 0 if arguments.file == "-" else arguments.file)
    with redirect_stdout(sys.stderr):  # standard output holds the report alone
        model = _read(arguments.file, arguments.relax)
        result = model.solve(**_solver_options(arguments))
        wants_ranges = arguments.ranging and result.status is Status.OPTIMAL
        ranges = ranges_of(model, result, arguments.time_limit) if wants_ranges else None
        check = result.check() if arguments.check else None
    answer = report.Answer(arguments.file, model, result, check, ranges)
    try:
        if path is not None:
            report.write_solution(answer, path)
    finally:  # a file that cannot be written does not cost the report, nor a closed pipe the file
        _print(report.as_json(answer) if arguments.json else printed(answer), sys.stdout)
    if result.status.name not in Exit.__members__:  # only the verdicts have codes of their own
        return Exit.UNFINISHED
    if wants_ranges and ranges is None:
        return Exit.UNFINISHED
    return Exit[result.status.name] if check is None or check.ok else Exit.CHECK_FAILED


def _read(file: str, relax: bool) -> Model:
    if file != "-":
        return read(file, relax=relax)
    source = getattr(sys.stdin, "buffer", None)
    if source is None:
        raise ValueError("there is no standard input to read; name a file")
    return model_of(read_program("standard input", relax=relax, source=source))


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell(f"warning: {_with_flags(' '.join(str(message).split()))}")


def _tell(message: str) -> None:
    with suppress(OSError):
        _print(f"lpnet: {printable(message.strip())}", sys.stderr)


def _print(text: str, stream: TextIO | None) -> None:
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _abandon_if_broken(stream: TextIO | None) -> None:
    """Python flushes its streams on exit, and would report a broken one again, at length."""
    if stream is not None:
        try:
            stream.flush()
        except OSError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())

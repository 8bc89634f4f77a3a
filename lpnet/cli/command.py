"""Run the command, and turn whatever ends it into one line and an exit code."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from typing import Any, TextIO

from lpnet.cli import output, report
from lpnet.cli.arguments import Exit, parser, solver_options, with_flags
from lpnet.core.errors import ConvergenceWarning
from lpnet.core.status import Status
from lpnet.formats.names import printable
from lpnet.modeling.model import read

_VERDICTS = {
    Status.OPTIMAL: Exit.OPTIMAL,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.UNBOUNDED: Exit.UNBOUNDED,
}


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
        _tell(f"error: {with_flags(str(error))}")
    finally:
        _abandon_if_broken(sys.stdout)
        _abandon_if_broken(sys.stderr)
    return Exit.BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = parser().parse_args(argv)
    except SystemExit:  # --help or --version has been printed
        return 0
    return _solve(arguments)


def _solve(arguments: argparse.Namespace) -> Exit:
    if arguments.output is not None:
        output.require_writable(arguments.output, arguments.file)
    with redirect_stdout(sys.stderr):  # standard output holds the report alone
        model = read(arguments.file, relax=arguments.relax)
        result = model.solve(**solver_options(arguments))
        check = result.check() if arguments.check else None
    answer = report.Answer(arguments.file, model, result, check)
    try:
        if arguments.output is not None:
            output.write_solution(answer, arguments.output)
    finally:  # a file that cannot be written does not cost the report, nor a closed pipe the file
        _print(report.as_json(answer) if arguments.json else report.as_text(answer), sys.stdout)
    if result.status not in _VERDICTS:
        return Exit.UNFINISHED
    return _VERDICTS[result.status] if check is None or check.ok else Exit.CHECK_FAILED


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell(f"warning: {with_flags(' '.join(str(message).split()))}")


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

"""The solution file of `--output`."""

import csv
import io
import os

from lpnet.cli.report import Answer, as_json
from lpnet.core.status import Status
from lpnet.formats.names import printable
from lpnet.formats.replacing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def require_writable(path: str, source: str) -> None:
    """Refuse, before any time is spent on solving, a `path` that is sure to fail or do harm."""
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.basename(path) or os.path.isdir(path):
        fault = "it must name a file, not a folder"
    elif _same_file(path, source):
        fault = "it is the file being solved"
    elif _same_file(path, 1) or _same_file(path, 2):
        fault = "what the command prints goes there too"
    elif os.path.exists(path) and not os.access(path, os.W_OK):
        fault = "it is read-only"
    elif _is_stream(path):
        return
    elif not os.path.isdir(folder):
        fault = "its folder does not exist"
    elif not os.access(folder, os.W_OK):
        fault = "its folder is read-only"
    else:
        return
    raise ValueError(f"cannot write to '{path}': {fault}")


def write_solution(answer: Answer, path: str) -> None:
    """Write JSON if the name ends in .json, else CSV. A failure leaves an old file as it was."""
    text = as_json(answer) + "\n" if path.lower().endswith(".json") else _as_csv(answer)
    try:
        with open(path, "wb") if _is_stream(path) else replacing(path) as stream:
            stream.write(text.encode())
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None


def _as_csv(answer: Answer) -> str:
    """A ray has a heading of its own, so that nobody takes it for a solution."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    if answer.values is None or answer.reduced_costs is None or answer.duals is None:
        kind = "constraint" if answer.result.status is Status.INFEASIBLE else "variable"
        table.writerow(("kind", "name", "ray"))
        table.writerows((kind, _cell(name), entry) for name, entry in (answer.ray or {}).items())
    else:
        table.writerow(("kind", "name", "value", "dual"))
        for name, value in answer.values.items():
            table.writerow(("variable", _cell(name), value, answer.reduced_costs[name]))
        table.writerows(("constraint", _cell(name), "", y) for name, y in answer.duals.items())
    return text.getvalue()


def _cell(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula.

    Where the list separator is a semicolon, a cell starts after each one too.
    """
    return ";".join(
        f"'{part}" if part.lstrip(" '\"").startswith(_FORMULA_STARTS) else part
        for part in printable(name).split(";")
    )


def _is_stream(path: str) -> bool:
    """Whether `path` is a pipe or a device, which is written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _same_file(path: str, other: str | int) -> bool:
    try:
        return os.path.isfile(path) and os.path.samefile(path, other)
    except OSError:
        return False

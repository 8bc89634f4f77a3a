"""A solve's answer under the file's own names: as a short report, as JSON and as a solution file.

Names come from a file that may be a stranger's. JSON keeps them exactly. Elsewhere control
characters are escaped, and CSV guards against a spreadsheet's formulas.
"""

import csv
import io
import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from lpnet.cli.ranges import Range, Ranges
from lpnet.core.status import Status
from lpnet.formats.spelling import printable
from lpnet.formats.text import replacing
from lpnet.modeling.conflicts import Requirement, grouped
from lpnet.modeling.model import Model
from lpnet.modeling.result import ModelResult
from lpnet.verify.check import LABEL_WIDTH, Check

Named: TypeAlias = dict[str, float]

_SHOWN = 10  # entries of a solution or a ray in the short report
_SHOWN_RANGES = 100  # of each kind: they were asked for, so a small model gets them all
_WIDEST_NAME = 40  # characters, so that one long name does not push all values off the screen
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


@dataclass(frozen=True)
class Answer:
    """A file's result by name. It has a ray, or else values, reduced costs and duals."""

    file: str
    model: Model
    result: ModelResult
    check: Check | None
    ranges: Ranges | None = None

    @property
    def has_point(self) -> bool:
        return self.result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)

    @cached_property
    def values(self) -> Named:
        return _named(self.model.variables, [self.result.x])

    @cached_property
    def reduced_costs(self) -> Named:
        variables = self.model.variables
        return _named(variables, map(self.result.reduced_cost, variables.values()))

    @cached_property
    def duals(self) -> Named:
        constraints = self.model.constraints
        return _named(constraints, map(self.result.dual, constraints.values()))

    @cached_property
    def ray(self) -> Named:
        on_rows = self.result.status is Status.INFEASIBLE
        return _named(
            self.model.constraints if on_rows else self.model.variables, [self.result.ray]
        )

    @cached_property
    def conflict(self) -> list[Requirement]:
        return self.result.conflict() if self.result.status is Status.INFEASIBLE else []


def as_text(answer: Answer) -> str:
    model, result = answer.model, answer.result
    table = [
        ("file", printable(answer.file)),
        ("size", f"variables {len(model.variables)}, constraints {len(model.constraints)}"),
        ("status", str(result.status)),
    ]
    if answer.has_point:
        residuals = (f"{name} {size:.1e}" for name, size in result.residuals._asdict().items())
        table += [("objective", decimal(result.objective)), ("residuals", ", ".join(residuals))]
    table += [
        ("solver", f"{result.backend} ({result.method})"),
        ("iterations", str(result.iterations)),
        ("seconds", f"{result.seconds:.3f}"),
    ]
    sections = ["\n".join(f"{label:<{LABEL_WIDTH}}{text}" for label, text in table)]
    if result.status is Status.INFEASIBLE:
        long = len(answer.conflict) > _SHOWN
        members = (f"  {line}" for line in (grouped(answer.conflict) if long else answer.conflict))
        sections.append("\n".join(("these cannot all hold", *members)))
    elif result.status is Status.UNBOUNDED:
        sections.append(_excerpt("a direction that improves the objective without end", answer.ray))
    else:
        where = "" if result.status is Status.OPTIMAL else " at the best point found"
        sections.append(_excerpt(f"non-zero variables{where}", answer.values))
    if answer.ranges is not None:
        costs, sides = answer.ranges
        sections += [
            _range_table(
                ("variable", "value", "reduced cost", "cost"), costs, answer.reduced_costs
            ),
            _range_table(("constraint", "activity", "dual", "rhs"), sides, answer.duals),
        ]
    if answer.check is not None:
        sections.append(_check_table(answer.check))
    return "\n\n".join(sections)


def as_json(answer: Answer) -> str:
    """Every key is always there. What does not apply, or is not finite, is null."""
    result, check = answer.result, answer.check
    fields = "ok", "reference", "reference_objective", "objective_error", "feasibility_error"
    document = {
        "file": answer.file,
        "status": str(result.status),
        "objective": result.objective if answer.has_point else None,
        "residuals": result.residuals._asdict() if answer.has_point else None,
        "backend": result.backend,
        "method": result.method,
        "iterations": int(result.iterations),
        "seconds": result.seconds,
        "check": None if check is None else {name: getattr(check, name) for name in fields},
        "variables": answer.values if answer.has_point else None,
        "reduced_costs": answer.reduced_costs if answer.has_point else None,
        "duals": answer.duals if answer.has_point else None,
        "ray": None if answer.has_point else answer.ray,
        "conflict": [{"kind": m.kind, "name": m.name} for m in answer.conflict] or None,
        "ranging": answer.ranges and _ranges_by_name(answer.ranges),
    }
    return json.dumps(_finite(document), indent=2, allow_nan=False)


def decimal(value: float) -> str:
    """Ten significant digits, with an exponent only for the very small and the very large."""
    if not 1e-9 <= abs(value) < 1e16:
        return f"{value + 0.0:.10g}"
    return np.format_float_positional(value, precision=10, fractional=False, trim="-")


def _excerpt(title: str, entries: Named) -> str:
    used = [(name, value) for name, value in entries.items() if value != 0]
    if not used:
        return f"{title}: none"
    shown = [(_shortened(printable(name)), decimal(value)) for name, value in used[:_SHOWN]]
    width = max(LABEL_WIDTH - 4, *(len(name) for name, _ in shown))
    lines = [title, *(f"  {name:<{width}}  {value}" for name, value in shown)]
    if len(used) > _SHOWN:
        lines.append(f"  and {len(used) - _SHOWN} more; --output and --json give them all")
    return "\n".join(lines)


def _range_table(titles: tuple[str, ...], ranges: dict[str, Range], duals: Named) -> str:
    rows = [(*titles, "low", "high")]
    for name, (value, low, given, high) in islice(ranges.items(), _SHOWN_RANGES):
        numbers = (_rounded(number) for number in (value, duals[name], given, low, high))
        rows.append((_shortened(printable(name)), *numbers))
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join((name.ljust(first), *map(str.rjust, cells, widths))) for name, *cells in rows
    ]
    if len(ranges) > _SHOWN_RANGES:
        lines.append(f"and {len(ranges) - _SHOWN_RANGES} more; --output and --json give them all")
    return "\n".join(lines)


def _rounded(value: float) -> str:
    """Seven digits, so that a line of five numbers fits the screen."""
    return decimal(float(f"{value:.7g}"))


def _ranges_by_name(ranges: Ranges) -> dict[str, Any]:
    return {
        "variables": {
            name: {"cost": given, "low": low, "high": high}
            for name, (_, low, given, high) in ranges.costs.items()
        },
        "constraints": {
            name: {"activity": value, "rhs": given, "low": low, "high": high}
            for name, (value, low, given, high) in ranges.sides.items()
        },
    }


def _check_table(check: Check) -> str:
    """The check's own table, with the peer's objective written as ours is."""
    label = f"{'reference objective':<{LABEL_WIDTH}}"
    return "\n".join(
        label + decimal(check.reference_objective) if line.startswith(label) else printable(line)
        for line in str(check).splitlines()
    )


def _shortened(name: str) -> str:
    return name if len(name) <= _WIDEST_NAME else name[: _WIDEST_NAME - 3] + "..."


def _named(labels: Iterable[str], parts: Iterable[Any]) -> Named:
    # Adding zero turns −0.0 into 0.0.
    values = (value + 0.0 for part in parts for value in np.ravel(part).tolist())
    return dict(zip(labels, values, strict=True))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require_writable(path: str, source: str | int) -> None:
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
    text = (as_json if path.lower().endswith(".json") else as_csv)(answer) + "\n"
    try:
        with open(path, "wb") if _is_stream(path) else replacing(path) as stream:
            stream.write(text.encode())
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None


def as_csv(answer: Answer) -> str:
    """A ray has a heading of its own, so that nobody takes it for a solution."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    if not answer.has_point:
        kind = "constraint" if answer.result.status is Status.INFEASIBLE else "variable"
        table.writerow(("kind", "name", "ray"))
        table.writerows((kind, _cell(name), entry) for name, entry in answer.ray.items())
    elif answer.ranges is not None:
        table.writerow(("kind", "name", "value", "dual", "given", "low", "high"))
        for kind, ranges, duals in (
            ("variable", answer.ranges.costs, answer.reduced_costs),
            ("constraint", answer.ranges.sides, answer.duals),
        ):
            for name, (value, low, given, high) in ranges.items():
                table.writerow((kind, _cell(name), value, duals[name], given, low, high))
    else:
        table.writerow(("kind", "name", "value", "dual"))
        for name, value in answer.values.items():
            table.writerow(("variable", _cell(name), value, answer.reduced_costs[name]))
        table.writerows(("constraint", _cell(name), "", y) for name, y in answer.duals.items())
    return text.getvalue().removesuffix("\n")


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

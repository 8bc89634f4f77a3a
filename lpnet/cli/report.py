"""A solve's answer under the file's own names, as a short report and as JSON."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from lpnet.core.status import Status
from lpnet.formats.names import printable
from lpnet.modeling.conflict import Requirement
from lpnet.modeling.model import Model
from lpnet.modeling.result import ModelResult
from lpnet.verify.check import Check

Named: TypeAlias = dict[str, float]

_SHOWN = 10  # entries of a solution or a ray in the short report
_WIDEST_NAME = 40
_LABEL_WIDTH = 21  # as in the table of a `Check`


@dataclass(frozen=True)
class Answer:
    """A file's result by name. With a ray, the values, reduced costs and duals are None."""

    file: str
    model: Model
    result: ModelResult
    check: Check | None

    @property
    def has_point(self) -> bool:
        return self.result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)

    @cached_property
    def columns(self) -> list[str]:
        return list(self.model.variables)

    @cached_property
    def rows(self) -> list[str]:
        return list(self.model.constraints)

    @cached_property
    def values(self) -> Named | None:
        return _named(self.columns, [self.result.x]) if self.has_point else None

    @cached_property
    def reduced_costs(self) -> Named | None:
        parts = map(self.result.reduced_cost, self.model.variables.values())
        return _named(self.columns, parts) if self.has_point else None

    @cached_property
    def duals(self) -> Named | None:
        parts = map(self.result.dual, self.model.constraints.values())
        return _named(self.rows, parts) if self.has_point else None

    @cached_property
    def ray(self) -> Named | None:
        names = self.rows if self.result.status is Status.INFEASIBLE else self.columns
        return None if self.has_point else _named(names, [self.result.ray])

    @cached_property
    def conflict(self) -> list[Requirement]:
        return self.result.conflict() if self.result.status is Status.INFEASIBLE else []


def as_text(answer: Answer) -> str:
    result = answer.result
    table = [
        ("file", printable(answer.file)),
        ("size", f"variables {len(answer.columns)}, constraints {len(answer.rows)}"),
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
    sections = ["\n".join(f"{label:<{_LABEL_WIDTH}}{text}" for label, text in table)]
    titles = {
        Status.OPTIMAL: "non-zero variables",
        Status.UNBOUNDED: "a direction that improves the objective without end",
    }
    title = titles.get(result.status, "non-zero variables at the best point found")
    if result.status is Status.INFEASIBLE:
        members = (f"  {member}" for member in answer.conflict)
        sections.append("\n".join(("these cannot all hold", *members)))
    else:
        sections.append(_excerpt(title, answer.values or answer.ray or {}))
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
        "variables": answer.values,
        "reduced_costs": answer.reduced_costs,
        "duals": answer.duals,
        "ray": answer.ray,
        "conflict": [{"kind": m.kind, "name": m.name} for m in answer.conflict] or None,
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
    width = max(_LABEL_WIDTH - 4, *(len(name) for name, _ in shown))
    lines = [title, *(f"  {name:<{width}}  {value}" for name, value in shown)]
    if len(used) > _SHOWN:
        lines.append(f"  and {len(used) - _SHOWN} more; --output and --json give them all")
    return "\n".join(lines)


def _check_table(check: Check) -> str:
    """The check's own table, with the peer's objective written as ours is."""
    label = f"{'reference objective':<{_LABEL_WIDTH}}"
    return "\n".join(
        label + decimal(check.reference_objective) if line.startswith(label) else printable(line)
        for line in str(check).splitlines()
    )


def _shortened(name: str) -> str:
    return name if len(name) <= _WIDEST_NAME else name[: _WIDEST_NAME - 3] + "..."


def _named(labels: list[str], parts: Iterable[Any]) -> Named:
    # Adding zero turns −0.0 into 0.0.
    values = (value + 0.0 for part in parts for value in np.ravel(part).tolist())
    return dict(zip(labels, values, strict=True))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""A model's algebra, cut short when long: as text, and as tables for a notebook."""

from itertools import islice

import numpy as np

from lpnet.formats.spelling import printable
from lpnet.formats.tables import html_table
from lpnet.modeling.affine import Affine
from lpnet.modeling.builder import Builder
from lpnet.modeling.constants import Values
from lpnet.modeling.display import counted, formula, numbers
from lpnet.modeling.scope import Layout, Scope, label

_SHOWN_ARRAYS = 12  # variables, and constraints
_SHOWN_ROWS = 3  # of a constraint; one more is shown if it is the last

Lines = list[tuple[str, str]]


def as_text(builder: Builder, scope: Scope) -> str:
    sections = _sections(builder, scope)
    lines = []
    for title, entries in sections.items():
        if entries:
            lines += [title, *(f"  {name}{': ' if name else ''}{text}" for name, text in entries)]
    return "\n".join(lines)


def as_html(builder: Builder, scope: Scope, caption: str) -> str:
    rows = [
        ("" if k else title, *entry)
        for title, entries in _sections(builder, scope).items()
        for k, entry in enumerate(entries)
    ]
    return html_table(caption, rows)


def _sections(builder: Builder, scope: Scope) -> dict[str, Lines]:
    program = builder.program(scope)
    objective, calls = builder.objective()
    rows, columns = scope.rows, scope.columns
    constraints: Lines = []
    for number in islice(rows.numbers(), _SHOWN_ARRAYS):
        span = rows.span(number)
        size = span.stop - span.start
        count = size if size <= _SHOWN_ROWS + 1 else _SHOWN_ROWS
        terms, inner = builder.terms(rows, number, count)
        for k, row in enumerate(range(span.start, span.start + count)):
            left = Affine((count,), terms).rearranged(lambda array, k=k: array[k])  # type: ignore[misc]
            text = _related(
                program.row_lower[row], formula(left, columns, inner), program.row_upper[row]
            )
            constraints.append((label(*rows.entry(row)), text))
        if count < size:
            constraints.append(
                ("", f"... {size - count} more rows of {printable(rows.names[number])}")
            )
    variables: Lines = []
    for number in islice(columns.numbers(), _SHOWN_ARRAYS):
        span, shape = columns.span(number), columns.shapes[number]
        name = printable(columns.names[number])
        text = _related(_one(program.lower[span]), name, _one(program.upper[span]))
        variables.append(("", text + (f", of shape {shape}" if shape else "")))
    return {
        "minimize" if builder.sense > 0 else "maximize": [("", formula(objective, columns, calls))],
        "subject to": constraints + _rest(rows),
        "variables": variables + _rest(columns),
    }


def _one(bounds: np.ndarray) -> Values:
    return float(bounds[0]) if len(bounds) and (bounds == bounds[0]).all() else bounds


def _related(lower: Values, middle: str, upper: Values) -> str:
    below, above = np.any(lower > -np.inf), np.any(upper < np.inf)
    if below and np.all(lower == upper):
        return f"{middle} == {numbers(upper + 0.0)}"
    if not above:
        return f"{middle} >= {numbers(lower + 0.0)}" if below else f"{middle} free"
    return f"{f'{numbers(lower + 0.0)} <= ' if below else ''}{middle} <= {numbers(upper + 0.0)}"


def _rest(layout: Layout) -> Lines:
    more = len(layout) - _SHOWN_ARRAYS
    return [("", f"... {counted(more, f'more {layout.kind}')}")] if more > 0 else []

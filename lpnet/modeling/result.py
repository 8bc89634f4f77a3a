"""What `Model.solve` returns: values, duals and conflicts, under the model's own names."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeGuard, cast

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import BASIC, Outcome
from lpnet.core.stored import stored
from lpnet.formats.tables import html_table
from lpnet.modeling import frames
from lpnet.modeling.axes import labels_of
from lpnet.modeling.collection import is_collection, mapped
from lpnet.modeling.conflicts import Conflict, Requirement
from lpnet.modeling.constraint import Constraint
from lpnet.modeling.expression import Expression
from lpnet.modeling.keys import Keys
from lpnet.modeling.lowered import Lowered
from lpnet.modeling.scope import Scope, label
from lpnet.modeling.solved_rows import Rows, number_named, rows_of
from lpnet.modeling.variable import Variable, variable_named
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.linear import check_program

if TYPE_CHECKING:
    from lpnet.modeling.sensitivity import Sensitivity

_SHOWN = 12  # values, and duals, in a notebook's table


@stored
class ModelResult(Result[Point]):
    """The result of `Model.solve`. `res[expression]` is the value of any expression.

    It describes the model as it was when solved. Asking it about a variable or constraint made
    later raises `NoSolutionError`, as does asking for values if there are none.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(3)
    >>> hours = m.add([[0, 2, 0], [3, 2, 4]] @ x <= [12, 18])
    >>> res = m.maximize([3, 5, 1] @ x).solve()
    >>> res[x].round(4), res.dual(hours).round(4)
    (array([2., 6., 0.]), array([1.5, 1. ]))
    >>> round(res.reduced_cost(x[2]), 4)  # forcing one unit of x[2] loses 3
    -3.0
    """

    # Without this, Python would try to iterate by calling res[0], res[1], ...
    __iter__ = None
    _ranges: "Sensitivity | None" = None  # made when first asked for, and never stored
    _activities: Floats | None = None  # likewise

    def __init__(
        self,
        outcome: Outcome[Point],
        tol: float,
        program: LinearProgram,
        scope: Scope,
        lowered: Lowered | None = None,
    ) -> None:
        from lpnet.core.noise import warn_of_rounding_rows  # it loads numba

        super().__init__(outcome, tol)
        self._program = program
        self._scope = scope
        self._row_starts = scope.rows.starts
        self._reduced_costs: Floats | None = None
        # The outcome and the program include the helpers of functions, and `_values` does not.
        self._lowered = lowered
        self._values = None if outcome.point is None else outcome.point.x
        if lowered is not None and self._values is not None:
            found, self._values = self._values, lowered.values(self._values)
            overstated = float(program.c @ (found - lowered.lift(self._values)))
            objective = outcome.objective - program.sense * overstated
            self._outcome = replace(outcome, objective=objective)
        warn_of_rounding_rows(program, outcome, self._row_name)

    def __getstate__(self) -> dict[str, Any]:
        return {k: value for k, value in vars(self).items() if k not in ("_ranges", "_activities")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_row_starts": state["_scope"].rows.starts}, **state)

    def _row_name(self, row: int) -> str:
        rows = self._scope.rows
        return f"constraint {label(*rows.entry(row))}" if row < rows.size else "a row of a function"

    @property
    def x(self) -> Floats:
        """The values of all variables, flat, in the order made."""
        return self._solution().copy()

    @property
    def ray(self) -> Floats | None:
        """The proof of `infeasible` or `unbounded`, and otherwise None.

        For `unbounded` it is a feasible direction that improves the objective, flat like `x`. For
        `infeasible` it is a Farkas certificate y, with an entry for each row in the order added:
        y ≥ 0 on `>=` rows, y ≤ 0 on `<=` rows, and bᵀy > (Aᵀy)ᵀx for all x within the bounds. The
        whole left side of a constraint with a function takes the place of its row of Ax.
        """
        ray, lowered = super().ray, self._lowered
        if ray is None or lowered is None:
            return ray
        return lowered.direction(ray) if self.status == "unbounded" else ray[: lowered.shape[0]]

    def __getitem__(self, expression: Any) -> Any:
        """The value of an expression.

        Parameters
        ----------
        expression : Expression or str, or a list or dict of them
            A variable or an expression of the model that was solved, or a variable's name.

        Returns
        -------
        float or numpy.ndarray
            A float for a scalar, else a new array. For a list or a dict, one of those.
        """
        return _each(self._value, expression)

    def dual(self, constraint: Any) -> Any:
        """The objective's derivative by a right-hand side, when maximising too.

        For a ranged row it is the derivative by the side that binds.

        Parameters
        ----------
        constraint : Constraint or str, or a list or dict of them
            What `Model.add` returned, or a name.

        Returns
        -------
        float or numpy.ndarray
            The duals, in the shape of the constraint. For a list or a dict, one of those.
        """
        return _each(lambda item: self._column("dual", self._rows(item, "dual")), constraint)

    def slack(self, constraint: Any) -> Any:
        """How far the left side lies inside its nearer bound: 0 if it binds, and below if violated.

        Parameters
        ----------
        constraint : Constraint or str, or a list or dict of them
            What `Model.add` returned, or a name.

        Returns
        -------
        float or numpy.ndarray
            The slacks, in the shape of the constraint. For a list or a dict, one of those.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(ub=3)
        >>> cap = m.add(2 * x <= 10)
        >>> round(m.maximize(x).solve().slack(cap), 4)
        4.0
        """
        return _each(lambda item: self._column("slack", self._rows(item, "slack")), constraint)

    def to_pandas(self, item: Any) -> Any:
        """An expression's values, or a constraint's rows, under their labels. It needs pandas.

        Parameters
        ----------
        item : Expression, Constraint or str, or a list or dict of them
            A name is a variable's, or else a constraint's. A collection gives one table, under its
            positions or keys.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            For an expression, a DataFrame if it has two axes and else a Series. For a constraint,
            a row for each entry, with its `activity` (the left side, without constants), `lower`,
            `upper`, `slack` and `dual`.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(index=["desk", "stool"], ub=[3, 4])
        >>> m.maximize(x.sum()).solve().to_pandas(x).round(4).to_dict()
        {'desk': 3.0, 'stool': 4.0}
        """
        if not is_collection(item):
            return self._table(item)[0]
        kinds = set()

        def note(member: Any) -> Any:
            kinds.add(isinstance(self._named(member), Constraint | str))
            return member

        items = _each(note, item)
        members = list(items.values()) if isinstance(items, dict) else items
        parts = [
            (self.to_pandas(m), False) if is_collection(m) else self._table(m) for m in members
        ]
        tables: Any = [table for table, _ in parts]
        if len(kinds) > 1:
            raise TypeError("to_pandas takes either expressions or constraints, not both at once")
        tables = dict(zip(items, tables, strict=True)) if isinstance(items, dict) else tables
        return frames.joined_tables(tables, all(scalar for _, scalar in parts))

    def reduced_cost(self, variable: Expression | str) -> Any:
        """The reduced cost c − Aᵀy of a variable, for the duals y.

        Without `reg`, this is the objective's derivative by the bound that holds the variable.

        Parameters
        ----------
        variable : Expression or str
            A variable or its name, or an entry or a slice of one.

        Returns
        -------
        float or numpy.ndarray
            The reduced costs, in the shape of `variable`.
        """
        variable = self._named(variable)
        if not _is_selection(variable):
            raise TypeError(f"reduced_cost takes a variable or part of one, not {variable!r}")
        form = variable._form_in(self._scope)
        if self._reduced_costs is None:
            program = self._program
            costs = program.c - program.A.T @ self._point().y
            if self._outcome.basis is not None:  # rounding is all that a basic variable has
                costs[self._outcome.basis[: len(costs)] == BASIC] = 0.0
            if self._lowered is not None:
                costs = self._lowered.reduced_costs(costs)
            self._reduced_costs = program.sense * costs
        return self._scope.evaluate(form, self._reduced_costs)

    def ranging(self, item: Expression | Constraint | str) -> tuple[Any, Any]:
        """How far a cost or a right-hand side can move, by itself, before the basis changes.

        Within a cost's range the solution stays optimal. Within a right-hand side's range the
        duals do, so the objective moves at the rate of `dual`. The range of a row with slack runs
        from its activity to infinity. A row with two sides is ranged by the one that binds, or else
        by the nearer. At a degenerate vertex several bases share the solution, so it may outlast a
        range, and a range may end at the present value.

        Parameters
        ----------
        item : Expression, Constraint or str
            A variable, or an entry or a slice of one, for its cost: its coefficient in the
            objective, outside any function. A constraint, for its `rhs`. Or the name of either.

        Returns
        -------
        low, high : float or numpy.ndarray
            The ends of each range, in the shape of `item`. They may be infinite.

        Raises
        ------
        ValueError
            If the solve was not asked for a vertex, or did not reach one.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> desks, stools = m.var(), m.var()
        >>> wood = m.add(2 * desks + stools <= 30)
        >>> hours = m.add(3 * desks + stools <= 42)
        >>> res = m.maximize(11 * desks + 4 * stools).solve(vertex=True)
        >>> [round(end, 4) for end in res.ranging(desks) + res.ranging(wood)]
        [8.0, 12.0, 28.0, 42.0]
        """
        if isinstance(item, str) and item in self._scope.columns.index:
            item = variable_named(self._scope, item)
        if isinstance(item, Constraint) or (
            isinstance(item, str) and item in self._scope.rows.names
        ):
            rows = self._rows(item, "ranging")
            if isinstance(item, Constraint):
                floor = item._relation == ">="
            else:
                floor = rows.number in self._scope.rows.floors
            low, _, high = self._sensitivity().sides(rows.span, floor)
            return rows.shaped(low), rows.shaped(high)
        if not _is_selection(item):
            raise TypeError(
                "ranging takes a variable, part of one or a constraint, or the name of one in "
                f"this model, not {item!r}"
            )
        form, ends = item._form_in(self._scope), self._sensitivity().costs
        return self._scope.evaluate(form, ends[0]), self._scope.evaluate(form, ends[2])

    def conflict(self) -> list[Requirement]:
        """A small set of constraints and bounds that cannot hold together.

        It starts from the ray, and tries the set without each member, at one small solve each. Up
        to about 300 members, none can be dropped from the result. The exception is a variable that
        stands alone in a constraint's `abs`, `pos` or `norm1`: all its bounds are listed.

        Returns
        -------
        list of Requirement
            Each has a `kind` (`"constraint"`, `"lower bound"` or `"upper bound"`), a `name`, and an
            `entry`, which is its index. The list prints in groups, a line for each constraint.

        Raises
        ------
        ValueError
            If the status is not `infeasible`.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(2, ub=1, name="x")
        >>> need = m.add(x[1] >= 2, name="need")
        >>> [str(member) for member in m.solve().conflict()]
        ['constraint need', 'upper bound of x[1]']
        """
        from lpnet.backends.dln.gauss_newton import gauss_newton
        from lpnet.backends.lp.conflict import smallest_conflict

        if self.status != "infeasible" or self._outcome.ray is None:
            raise ValueError(f"there is no conflict to find: the status is {self.status}")
        program, ray, scope, lowered = self._program, self._outcome.ray, self._scope, self._lowered
        height, width = program.shape
        implied = np.zeros(height + 2 * width, bool) if lowered is None else lowered.implied()
        found = smallest_conflict(program, ray, implied, gauss_newton)
        rows, lower, upper = (
            np.split(found, [height, height + width])
            if lowered is None
            else lowered.conflict(found)
        )
        return Conflict(
            Requirement(kind, *layout.entry(int(position), starts))
            for kind, layout, starts, members in (
                ("constraint", scope.rows, self._row_starts, rows),
                ("lower bound", scope.columns, None, lower),
                ("upper bound", scope.columns, None, upper),
            )
            for position in np.flatnonzero(members)
        )

    def _start(self, program: LinearProgram, lowered: Lowered | None, scope: Scope) -> Point | None:
        """This answer as a point of a later program, with zeros for what has been added since."""
        (m, n), (rows, columns) = (lowered or program).shape, (self._lowered or self._program).shape
        if scope is not self._scope and (rows, columns) != (m, n):
            raise ValueError(
                f"warm_start comes from another model, with {rows} rows and {columns} columns "
                f"where this one has {m} and {n}"
            )
        if self._outcome.point is None or self._values is None:
            return None
        x, earlier = np.pad(self._values, (0, n - columns)), self._outcome.point.y
        x = x if lowered is None else lowered.lift(x)
        if scope is self._scope and self._row_starts is not scope.rows.starts:  # some were removed
            then = np.diff(self._row_starts)
            stayed = (np.diff(scope.rows.starts)[: len(then)] > 0).repeat(then)
            earlier = earlier[:rows][stayed[:rows]]
            earlier = np.pad(earlier, (0, program.shape[0] - len(earlier)))
        elif (rows, len(earlier)) != (m, program.shape[0]):
            earlier = np.pad(earlier[:rows], (0, program.shape[0] - rows))
        return Point(x, earlier) if np.isfinite(x).all() and np.isfinite(earlier).all() else None

    def check(self) -> Check:
        """Solve the problem again with cvxpy, and compare objective and feasibility.

        cvxpy calls HiGHS, or Clarabel under `reg`. On a large problem that can take much longer
        than the solve did. Ctrl-C ends it.

        Returns
        -------
        Check
            True if the two agree. It prints as a table.
        """
        x = self._values
        if x is not None and self._lowered is not None:
            x = self._lowered.tightened(x, self._point().x)
        return check_program(self._program, self.status, x, self._tol)

    def _repr_html_(self) -> str:
        """The summary, and the first values and duals that are not zero."""
        tables = [super()._repr_html_()]
        if self._outcome.point is None or self._values is None:
            return tables[0]
        duals = self._program.sense * self._outcome.point.y[: self._given.shape[0]]
        for layout, starts, title, values in (
            (self._scope.columns, None, "value", self._values),
            (self._scope.rows, self._row_starts, "dual", duals),
        ):
            used = np.flatnonzero(values)
            rows = [
                (label(*layout.entry(k, starts)), f"{values[k]:.6g}")
                for k in used[:_SHOWN].tolist()
            ]
            rows += [(f"and {len(used) - _SHOWN} more", "")] * (len(used) > _SHOWN)
            caption = f"{len(used)} of {len(values)} {title}s are not zero"
            tables += [html_table(caption, rows, (layout.kind, title))] * bool(len(values))
        return "\n".join(tables)

    @property
    def _given(self) -> LinearProgram:
        """The user's rows and columns."""
        return self._program if self._lowered is None else self._lowered.base

    def _named(self, item: Any) -> Any:
        """The variable of that name. A constraint's name, or anything else, stays as it is."""
        columns, rows = self._scope.columns, self._scope.rows
        if isinstance(item, str) and (item in columns.index or item not in rows.names):
            return variable_named(self._scope, item)
        return item

    def _value(self, item: Any) -> Any:
        e = self._named(item)
        if not isinstance(e, Expression):
            cure = "; for a constraint, use dual, slack or to_pandas" * isinstance(
                e, Constraint | str
            )
            error = KeyError if isinstance(e, str) else TypeError
            raise error(f"a result is indexed by a variable or an expression, not {e!r}{cure}")
        return self._scope.evaluate(e._form_in(self._scope), self._solution(), e._calls)

    def _table(self, item: Any) -> tuple[Any, bool]:
        """The pandas object for one expression or constraint, and whether that is a scalar."""
        item = self._named(item)
        keys: tuple[Keys | None, ...]
        if isinstance(item, Constraint | str):
            rows, layout = self._rows(item, "to_pandas"), self._scope.rows
            keys = layout.keys.get(rows.number, (None,) * len(rows.shape))
            if isinstance(item, Constraint):
                keys = labels_of(item._axes)
            names = "activity", "lower", "upper", "slack", "dual"
            columns = {name: np.ravel(self._column(name, rows)) for name in names}
            table = frames.rows_table(columns, keys, rows.shape, layout.names[rows.number])
            return table, not rows.shape
        if not isinstance(item, Expression):
            raise TypeError(f"to_pandas takes an expression, a constraint or a name, not {item!r}")
        keys = labels_of(item._axes)
        name = item.name if isinstance(item, Variable) else None
        return frames.values_table(self._value(item), keys, name), not item.shape

    def _column(self, name: str, rows: Rows) -> Any:
        """One of the columns that `to_pandas` gives for a constraint."""
        if name == "dual":
            return rows.shaped(self._program.sense * self._point().y[rows.span])
        if self._activities is None:
            x, lowered = self._solution(), self._lowered
            self._activities = self._program.A @ x if lowered is None else lowered.activities(x)
        given, activity = self._given, self._activities[rows.span]
        lower, upper = given.row_lower[rows.span], given.row_upper[rows.span]
        slack = np.minimum(upper - activity, activity - lower)
        return rows.shaped(
            {"activity": activity, "lower": lower, "upper": upper, "slack": slack}[name]
        )

    def _rows(self, constraint: Any, caller: str) -> Rows:
        """The rows of a constraint that was part of this solve, given itself or its name."""
        layout, starts, height = self._scope.rows, self._row_starts, self._given.shape[0]
        if isinstance(constraint, str):
            number = number_named(constraint, layout, starts, height)
        elif not isinstance(constraint, Constraint):
            raise TypeError(
                f"{caller} takes a constraint, as Model.add returns, not {constraint!r}"
            )
        elif constraint._scope is not self._scope and constraint._scope.is_model:
            raise ValueError(f"{constraint!r} belongs to another model")
        elif constraint._number is None:
            raise ValueError(f"{constraint!r} was never added to the model")
        else:
            number = constraint._number
        self._point()  # raises if there is none
        return rows_of(number, layout, starts, height)

    def _sensitivity(self, seconds: float | None = None) -> "Sensitivity":
        if self._ranges is None:
            point, basis = self._point(), self._outcome.basis
            if basis is None:
                ending = "" if self.status == "optimal" else f" (its status is '{self.status}')"
                raise ValueError(
                    f"ranging needs an optimal vertex, and this result has none{ending}; "
                    "use solve(vertex=True)"
                )
            from lpnet.modeling.sensitivity import Sensitivity

            self._ranges = Sensitivity(self._program, self._lowered, point.x, basis, seconds)
        return self._ranges

    def _solution(self) -> Floats:
        self._point()  # raises if there is none
        return cast(Floats, self._values)


def _each(function: Callable[[Any], Any], items: Any) -> Any:
    return mapped(lambda item, _: function(item), items)


def _is_selection(item: object) -> TypeGuard[Expression]:
    return isinstance(item, Expression) and item._calls is None and item._form.is_selection()

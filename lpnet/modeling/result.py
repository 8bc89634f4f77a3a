"""What `Model.solve` returns: values, duals and conflicts, under the model's own names."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from lpnet.core.arrays import Floats
from lpnet.core.errors import NoSolutionError
from lpnet.core.program import LinearProgram, Point
from lpnet.core.protocol import BASIC, Outcome
from lpnet.core.stored import stored
from lpnet.modeling.constraint import Constraint
from lpnet.modeling.expression import Expression
from lpnet.modeling.lowering import Lowered
from lpnet.modeling.norm import Norms
from lpnet.modeling.scope import Scope, label
from lpnet.result import Result
from lpnet.verify.check import Check
from lpnet.verify.linear import check_program

if TYPE_CHECKING:
    from lpnet.modeling.sensitivity import Sensitivity


@stored
class Requirement(NamedTuple):
    """One entry of a constraint, or one bound of one entry of a variable.

    Attributes
    ----------
    kind
        `"constraint"`, `"lower bound"` or `"upper bound"`.
    name
        The constraint's or variable's name.
    entry
        The entry's index; empty for a scalar.
    """

    kind: str
    name: str
    entry: tuple[int, ...]

    def __str__(self) -> str:
        of = "" if self.kind == "constraint" else " of"
        return f"{self.kind}{of} {label(self.name, self.entry)}"


@stored
class ModelResult(Result[Point]):
    """The result of `Model.solve`. `res[expression]` is the value of any expression or norm.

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
        self._reduced_costs: Floats | None = None
        # The outcome and the program include the helpers of norms, and `_values` does not.
        self._lowered = lowered
        self._values = None if outcome.point is None else outcome.point.x
        if lowered is not None and self._values is not None:
            found, self._values = self._values, lowered.values(self._values)
            overstated = float(program.c @ (found - lowered.lift(self._values)))
            objective = outcome.objective - program.sense * overstated
            self._outcome = replace(outcome, objective=objective)
        warn_of_rounding_rows(program, outcome, self._row_name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_ranges"}

    def _row_name(self, row: int) -> str:
        rows = self._scope.rows
        return f"constraint {label(*rows.entry(row))}" if row < rows.size else "a row of a norm"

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
        whole left side of a constraint with a `norm1` takes the place of its row of Ax.
        """
        ray, lowered = super().ray, self._lowered
        if ray is None or lowered is None:
            return ray
        return lowered.direction(ray) if self.status == "unbounded" else ray[: lowered.shape[0]]

    def __getitem__(self, expression: Expression | Norms) -> Any:
        """The value of an expression.

        Parameters
        ----------
        expression : Expression
            A variable, an expression or a norm of the model that was solved.

        Returns
        -------
        float or numpy.ndarray
            A float for a scalar, else a new array.
        """
        if isinstance(expression, Norms):
            return expression._evaluate(self._scope, self._solution())
        if not isinstance(expression, Expression):
            raise TypeError(
                f"a result is indexed by a variable or an expression, not {expression!r}; "
                "see also dual(constraint) and Model.variables[name]"
            )
        return self._scope.evaluate(expression._form_in(self._scope), self._solution())

    def dual(self, constraint: Constraint) -> Any:
        """The objective's derivative by a right-hand side, when maximising too.

        For a ranged row it is the derivative by the side that binds.

        Parameters
        ----------
        constraint : Constraint
            What `Model.add` returned, or an entry of `Model.constraints`.

        Returns
        -------
        float or numpy.ndarray
            The duals, in the shape of the constraint.
        """
        if not isinstance(constraint, Constraint):
            raise TypeError(f"dual takes a constraint, as Model.add returns, not {constraint!r}")
        span, y = self._span(constraint), self._point().y
        # Adding zero turns −0.0 into 0.0.
        duals = self._program.sense * y[span].reshape(constraint.shape) + 0.0
        return duals if constraint.shape else float(duals)

    def reduced_cost(self, variable: Expression) -> Any:
        """The reduced cost c − Aᵀy of a variable, for the duals y.

        Without `reg`, this is the objective's derivative by the bound that holds the variable.

        Parameters
        ----------
        variable : Expression
            A variable, or an entry or a slice of one.

        Returns
        -------
        float or numpy.ndarray
            The reduced costs, in the shape of `variable`.
        """
        if not isinstance(variable, Expression) or not variable._form.is_selection():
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

    def ranging(self, item: Expression | Constraint) -> tuple[Any, Any]:
        """How far a cost or a right-hand side can move, by itself, before the basis changes.

        Within a cost's range the solution stays optimal. Within a right-hand side's range the
        duals do, so the objective moves at the rate of `dual`. The range of a row with slack runs
        from its activity to infinity. A row with two sides is ranged by the one that binds, or else
        by the nearer. At a degenerate vertex several bases share the solution, so it may outlast a
        range, and a range may end at the present value.

        Parameters
        ----------
        item : Expression or Constraint
            A variable, or an entry or a slice of one, for its cost: its coefficient in the
            objective, outside any norm. A constraint, for its `rhs`.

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
        if isinstance(item, Constraint):
            span = self._span(item)
            low, _, high = self._sensitivity().sides(span, item._relation == ">=")
        elif isinstance(item, Expression) and item._form.is_selection():
            form, ends = item._form_in(self._scope), self._sensitivity().costs
            low, high = (self._scope.evaluate(form, ends[k]) for k in (0, 2))
        else:
            raise TypeError(f"ranging takes a variable, part of one or a constraint, not {item!r}")
        low, high = np.reshape(low, item.shape), np.reshape(high, item.shape)
        return (low, high) if item.shape else (float(low), float(high))

    def conflict(self) -> list[Requirement]:
        """A small set of constraints and bounds that cannot hold together.

        It starts from the ray, and tries the set without each member, at one small solve each. Up
        to about 300 members, none can be dropped from the result. In a model with `norm1` that
        holds for the constraints, and every bound of their variables is listed.

        Returns
        -------
        list of Requirement
            Each has a `kind` (`"constraint"`, `"lower bound"` or `"upper bound"`), a `name`, and an
            `entry`, which is its index.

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
        m, n = (lowered or program).shape
        implied = np.zeros(height + 2 * width, bool)
        implied[m:] = lowered is not None
        rows, lower, upper = np.split(
            smallest_conflict(program, ray, implied, gauss_newton), [height, height + width]
        )
        if lowered is not None:
            # How a norm is made linear rests on the bounds, so none is tried without.
            lower, upper = lowered.bounds_behind(rows)
        return [
            Requirement(kind, *layout.entry(int(position)))
            for kind, layout, members in (
                ("constraint", scope.rows, rows[:m]),
                ("lower bound", scope.columns, lower[:n]),
                ("upper bound", scope.columns, upper[:n]),
            )
            for position in np.flatnonzero(members)
        ]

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
        if (rows, len(earlier)) != (m, program.shape[0]):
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

    def _span(self, constraint: Constraint) -> slice:
        """The rows of a constraint that was part of this solve."""
        if constraint._scope is not self._scope:
            raise ValueError(f"{constraint!r} belongs to another model")
        if constraint._number is None:
            raise ValueError(f"{constraint!r} was never added to the model")
        self._point()  # raises if there is none
        span = self._scope.rows.span(constraint._number)
        if span.stop > (self._lowered or self._program).shape[0]:
            raise NoSolutionError(
                f"constraint {constraint.name!r} was added after this solve; solve again"
            )
        return span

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

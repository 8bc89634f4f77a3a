"""The model: variables, constraints and an objective, and the way to the solvers."""

import copy
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from lpnet.core.interrupts import uninterrupted
from lpnet.core.program import LinearProgram
from lpnet.core.settings import Settings, positive_number
from lpnet.core.status import Progress
from lpnet.core.stored import stored
from lpnet.modeling import convexity, printing
from lpnet.modeling import numpy_functions as numpy_functions  # which registers them
from lpnet.modeling.axes import Axes, Axis, labels_of
from lpnet.modeling.blocks import HARMLESS, require_room
from lpnet.modeling.builder import Builder
from lpnet.modeling.collection import is_collection, mapped
from lpnet.modeling.constraint import Constraint, PiecewiseConstraint, file_row
from lpnet.modeling.display import SHOWN_TERMS, counted
from lpnet.modeling.expression import Expression, as_form
from lpnet.modeling.keys import Keys, keys_of_index, spelled
from lpnet.modeling.lowered import Lowered
from lpnet.modeling.result import ModelResult
from lpnet.modeling.scope import ByName, Scope
from lpnet.modeling.variable import Variable, checked_bounds, checked_shape

if TYPE_CHECKING:
    from lpnet.formats.draft import NamedProgram
    from lpnet.reductions.compile import StandardForm

K = TypeVar("K")


@stored
class Model:
    """A linear program, built from variables, constraints and an objective.

    A mistake raises at its own line, and leaves the model as it was. After a solve you may add to
    the model, set bounds, right-hand sides or another objective, remove constraints, and solve
    again. `print` shows its algebra. A model can be pickled and copied. The copy is another model,
    so copy its variables with it, or look them up by name.

    Examples
    --------
    >>> import lpnet
    >>> m = lpnet.Model()
    >>> x = m.var(2, name="x")
    >>> stock = m.add([[2, 1], [3, 1]] @ x <= [30, 42])
    >>> res = m.maximize([11, 4] @ x).solve()
    >>> round(res.objective, 4), res[x].round(4)
    (156.0, array([12.,  6.]))
    """

    def __init__(self) -> None:
        self._name = ""
        self._scope = Scope()
        self._builder = Builder()
        # By number. Those from a file are made when first asked for.
        self._variables: dict[int, Variable] = {}
        self._constraints: dict[int, Constraint] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._builder.upgrade(self._scope)

    @property
    def variables(self) -> Mapping[str, Variable]:
        """The variables by name, in the order made."""
        return ByName(self._scope.columns, self._variable)

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        """The constraints by name, in the order added."""
        return ByName(self._scope.rows, self._constraint)

    def var(
        self,
        shape: int | tuple[int, ...] = (),
        lb: ArrayLike | None = 0,
        ub: ArrayLike | None = math.inf,
        name: str | None = None,
        *,
        index: Any = None,
    ) -> Variable:
        """Make an array of variables, by default a scalar that is not negative.

        Parameters
        ----------
        shape : int or tuple of int, default ()
            A length, or a tuple of lengths.
        lb : array_like or None, default 0
            Lower bounds, broadcast to `shape`. None or −inf is no bound, in a list too.
        ub : array_like or None, default inf
            Upper bounds, broadcast to `shape`. None or inf is no bound, in a list too.
        name : str, optional
            A name that no other variable has. By default `var0`, `var1`, …, which give way if you
            later choose one of them.
        index : sequence or tuple of sequences, optional
            Distinct labels, in place of `shape`: one sequence, or a tuple with one for each axis.
            A label may be a tuple, such as a graph's edge. `Expression.loc` picks by these keys,
            and bounds and other constants may then be dicts.

        Returns
        -------
        Variable
            The new variables.

        Raises
        ------
        ValueError
            If the bounds cross or do not fit `shape`, a label repeats, or the name is taken.

        Examples
        --------
        >>> import lpnet
        >>> ship = lpnet.Model().var(index=(["north", "south"], ["a", "b", "c"]), name="ship")
        >>> ship.shape, ship.loc["north", "c"]
        ((2, 3), <Expression: ship[north,c]>)
        """
        lengths, layout = checked_shape(shape), self._scope.columns
        keys: tuple[Keys, ...] = ()
        axes: Axes = ()
        if index is not None:
            keys = keys_of_index(index)
            if lengths not in ((), tuple(map(len, keys))):
                raise ValueError(
                    f"shape is {lengths}, but index has the lengths {tuple(map(len, keys))}; "
                    "give index alone"
                )
            lengths = tuple(map(len, keys))
            owner = "the variable" if name is None else f"variable {name!r}"
            places = [f"axis {k} of {owner}" for k in range(len(keys))] if keys[1:] else [owner]
            axes = tuple(map(Axis, keys, places))
        size = math.prod(lengths)
        if size > HARMLESS:  # or each scalar of a large model would look up the free memory
            # Each column has its number, its cost and two bounds.
            require_room(layout.size + size, "the model's variables", 32)
        lower, upper, axes = checked_bounds(lb, ub, lengths, name, axes)
        columns = np.arange(size).reshape(lengths)
        columns += layout.size
        number = layout.append(name, lengths)
        if keys:
            layout.keys[number] = keys
        self._builder.add_columns(layout.span(number), lower, upper)
        variable = Variable(self._scope, number, columns, lower, upper, axes)
        self._variables[number] = variable
        return variable

    @overload
    def add(self, constraint: Constraint, name: str | None = None) -> Constraint: ...
    @overload
    def add(  # type: ignore[overload-overlap]
        self, constraint: Mapping[K, Constraint], name: str | None = None
    ) -> dict[K, Constraint]: ...
    @overload
    def add(
        self, constraint: Iterable[Constraint], name: str | None = None
    ) -> list[Constraint]: ...
    def add(self, constraint: Any, name: str | None = None) -> Any:
        """Add a constraint, or all or none of a collection. Adding one again changes nothing.

        Parameters
        ----------
        constraint : Constraint, or a list, generator or dict of them
            A comparison by `==`, `<=` or `>=`, or `lpnet.between`. An infinite right-hand side
            switches an inequality off; its row stays, with a dual of zero.
        name : str, optional
            A name that no other constraint has. By default `con0`, `con1`, …. The members of a
            collection are named `name[0]` or `name[key]`. Without a name, a dict's keys serve.

        Returns
        -------
        Constraint, or a list or dict of them
            What was given, for `ModelResult.dual` and for setting an `rhs`.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(index=["oats", "milk"], name="x")
        >>> m.add({food: x.loc[food] <= 4 for food in ["oats", "milk"]}, name="cap")["milk"]
        <Constraint 'cap[milk]': x[milk] <= 4>
        """
        if isinstance(constraint, Constraint):
            if name is not None or constraint._scope is not self._scope:
                self._require_addable(constraint, name)
            return self._added(constraint, name)
        if not is_collection(constraint):
            raise TypeError(_not_a_constraint(constraint))
        if name is not None and not (isinstance(name, str) and name):
            self._scope.rows.require_free(name)
        members: dict[int, tuple[Constraint, str | None, tuple[Any, ...]]] = {}
        names: set[str] = set()

        def check(item: Any, path: tuple[Any, ...]) -> Constraint:
            if not isinstance(item, Constraint):
                raise TypeError(f"item [{spelled(path)}]: {_not_a_constraint(item)}")
            if id(item) not in members:
                own = None if name is None else f"{name}[{spelled(path)}]"
                self._require_addable(item, own)
                if own is not None:
                    if own in names:
                        raise ValueError(f"two keys would both give the name {own!r}")
                    names.add(own)
                members[id(item)] = item, own, path
            return item

        added, rows = mapped(check, constraint), self._scope.rows
        stem = f"con{len(rows.names)}" if name is None and isinstance(added, dict) else None
        for item, own, path in members.values():
            number = len(rows.names)
            self._added(item, own)
            if stem is not None and item._number == number:
                key = path[0] if len(path) == 1 and isinstance(path[0], str) else ""
                if not rows.suggest(number, key):
                    rows.suggest(number, f"{stem}[{spelled(path)}]")
        return added

    def remove(self, constraint: Any) -> None:
        """Take a constraint out, or all or none of a collection. It may be added again later.

        Its name becomes free, and earlier results still know its dual.

        Parameters
        ----------
        constraint : Constraint or str, or a list or dict of them
            What `add` returned, or a name.

        Raises
        ------
        ValueError
            If a constraint is not in the model.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(ub=9)
        >>> cap = m.add(x <= 4)
        >>> m.remove(cap)
        >>> round(m.maximize(x).solve().objective, 4)
        9.0
        """
        members: dict[int, Constraint] = {}

        def check(item: Any, _: object) -> None:
            item = self.constraints[item] if isinstance(item, str) else item
            if not isinstance(item, Constraint):
                raise TypeError(
                    f"remove takes a constraint, as add returns, or its name, not {item!r}"
                )
            if item._scope is not self._scope and item._scope.is_model:
                raise ValueError(f"{item!r} belongs to another model")
            if item._place is None:
                fault = "was never added" if item._number is None else "was already removed"
                raise ValueError(
                    f"{item!r} is not in the model: it {fault}; pass what add returned"
                )
            members[item._place] = item

        mapped(check, constraint)
        for number, item in members.items():
            rows = self._scope.rows
            item._left, calls = self._builder.remove_rows(rows, number, item._left, item._calls)
            if isinstance(item, PiecewiseConstraint):
                item._calls = calls
            del self._constraints[number]

    def minimize(self, objective: Expression | float) -> Self:
        """Set the objective to minimise, in place of any earlier one.

        Parameters
        ----------
        objective : Expression or float
            A scalar that is linear or convex.

        Returns
        -------
        Model
            The model itself, so that `solve` can follow.
        """
        return self._aim(objective, 1.0)

    def maximize(self, objective: Expression | float) -> Self:
        """Set the objective to maximise, in place of any earlier one.

        Parameters
        ----------
        objective : Expression or float
            A scalar that is linear or concave.

        Returns
        -------
        Model
            The model itself, so that `solve` can follow.
        """
        return self._aim(objective, -1.0)

    def compile(self, big_m: float | None = None) -> "StandardForm":
        """Bring the model to the form min cᵀx, Ax = b, x ≥ 0, with c > 0.

        `solve` does not need this. It serves to study the diagonal network, or to run an iteration
        of your own, and so it neither scales nor presolves.

        Parameters
        ----------
        big_m : float, optional
            Adds the row 1ᵀx + s = M. By default that row is added only if c > 0 needs it.

        Returns
        -------
        StandardForm
            `A`, `b` and `c`, and the way back to the model. Printing it lists the steps applied.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(2)
        >>> need = m.add(x.sum() >= 1)
        >>> m.minimize([1, 3] @ x).compile().A.shape  # with a slack
        (1, 3)
        """
        from lpnet.modeling.compiled import LoweredStandardForm
        from lpnet.reductions.compile import compile_program

        if big_m is not None:
            big_m = positive_number(big_m, "big_m")
        program, lowered = self._linear()
        form = compile_program(program, big_m)
        return form if lowered is None else LoweredStandardForm(form, lowered)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the model as free MPS or CPLEX LP. If that fails, an existing file stays as it was.

        Each entry of an array becomes a scalar, named by its keys or positions, and numbers keep
        all their digits. Characters that the format forbids in a name become `_`. Functions such as
        `abs` add the columns `helper0`, … and the rows `definition0`, … after the model's own.

        Parameters
        ----------
        path : str or path-like
            Ends in `.mps` or `.lp`, and then perhaps in `.gz` or `.bz2`.

        Raises
        ------
        ValueError
            If the suffix is unknown, or the format cannot hold a number.

        Warns
        -----
        UserWarning
            If a finite bound is ±1e30 or beyond, which in a file means no bound.
        """
        from lpnet.formats.draft import NamedProgram
        from lpnet.formats.files import write_program

        program, _ = self._linear(split=False)
        columns, rows = self._scope.columns.entry_names(), self._scope.rows.entry_names()
        columns += [f"helper{k}" for k in range(program.shape[1] - len(columns))]
        rows += [f"definition{k}" for k in range(program.shape[0] - len(rows))]
        floors = self._scope.rows.free_floors(program.row_lower, program.row_upper)
        write_program(NamedProgram(program, self._name, columns, rows, floors), path)

    def solve(
        self,
        backend: str = "auto",
        *,
        method: str | None = None,
        reg: float | None = None,
        big_m: float | None = None,
        tol: float = 1e-8,
        max_iter: int | None = None,
        time_limit: float | None = None,
        warm_start: ModelResult | None = None,
        verbose: bool | None = None,
        callback: Callable[[Progress], object] | None = None,
        vertex: bool = False,
    ) -> ModelResult:
        """Solve the model. Without an objective, any feasible point will do.

        Parameters
        ----------
        backend : {"auto", "dln", "barrier", "entropic", "flow", "highs", "concurrent"}
            `"auto"`, the default, chooses among lpnet's own methods by the model's structure, and
            never calls HiGHS. `"dln"` always runs the diagonal network, and `"barrier"` an interior
            point. `"concurrent"` runs `"auto"` beside HiGHS's dual simplex, and takes the first
            answer that passes the optimality test.
        method : str, optional
            One of the backend's methods, by default its first.
        reg : float, optional
            λ in the added term λ Σ (s log s − s), where s runs over the distances to each finite
            bound and the slack of each inequality. It is subtracted when maximising.
        big_m : float, optional
            Solves with the row 1ᵀx + s = M. The answer does not depend on it.
        tol : float, default 1e-8
            The largest relative residual that counts as optimal.
        max_iter : int, optional
            Stops after this many iterations.
        time_limit : float, optional
            Stops after this many seconds.
        warm_start : ModelResult, optional
            An earlier result of this model, or of one of its shape, to start from. The interior
            point, Gauss–Newton, and the flow and transport methods use it, except with `big_m`.
        verbose : bool, optional
            True prints a line per stage and False nothing. None shows a progress bar after two
            seconds, on a terminal or in a notebook.
        callback : callable, optional
            Receives a `Progress` as the solve goes on, and may return True to stop it.
        vertex : bool, default False
            Goes on from the optimum to a basic solution, by HiGHS's crossover, whose pivots do not
            count as iterations. `ModelResult.ranging` needs it. It cannot be used with `reg`.

        Returns
        -------
        ModelResult
            The status, with values and duals, or with the proof that there are none.

        Warns
        -----
        ConvergenceWarning
            If a limit, Ctrl-C or a stall ends the solve. The result holds the best point found.

        Examples
        --------
        >>> import lpnet
        >>> m = lpnet.Model()
        >>> x = m.var(3)
        >>> budget = m.add([1, 2, 4] @ x <= 8)
        >>> first = m.maximize([2, 3, 5] @ x).solve()
        >>> budget.rhs = 8.1
        >>> round(first.objective, 4), round(m.solve(warm_start=first).objective, 4)
        (16.0, 16.2)
        """
        with nullcontext() if "lpnet.backends.dispatch" in sys.modules else uninterrupted():
            from lpnet.backends.dispatch import solve_program

        settings = Settings(
            backend=backend,
            method=method,
            reg=reg,
            big_m=big_m,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
            verbose=verbose,
            callback=callback,
            vertex=vertex,
        )
        program, lowered = self._linear(settings.reg)
        if not isinstance(warm_start, ModelResult | None):
            raise TypeError(
                f"warm_start must be a result of solve, not {type(warm_start).__name__}"
            )
        warm = None if warm_start is None else warm_start._start(program, lowered, self._scope)
        outcome = solve_program(program, settings, warm)
        result = ModelResult(outcome, settings.tol, program, self._scope, lowered)
        self._scope.latest = outcome.status, result._values
        return result

    def __copy__(self) -> Self:
        # Two models that shared their variables would give out each other's columns.
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        columns, rows = self._scope.columns, self._scope.rows
        height = int(rows.staying().sum()) if rows.leaving else rows.size
        return (
            f"<Model{f' {self._name!r}' if self._name else ''}: "
            f"{'minimize' if self._builder.sense > 0 else 'maximize'}, "
            f"{counted(columns.size, 'column')} in {counted(len(columns.names), 'variable')}, "
            f"{counted(height, 'row')} in {counted(len(rows), 'constraint')}>"
        )

    def __str__(self) -> str:
        return printing.as_text(self._builder, self._scope)

    def _repr_html_(self) -> str:
        return printing.as_html(self._builder, self._scope, repr(self)[1:-1])

    def _require_addable(self, constraint: Constraint, name: str | None) -> None:
        if constraint._scope is not self._scope and constraint._scope.is_model:
            raise ValueError(f"{constraint!r} is on the variables of another model")
        if constraint._number is not None and constraint._place is not None:
            if name not in (None, constraint.name):
                raise ValueError(f"this constraint was already added, as {constraint.name!r}")
        elif name is not None:
            self._scope.rows.require_free(name)

    def _added(self, constraint: Constraint, name: str | None) -> Constraint:
        layout, left, earlier = self._scope.rows, constraint._left, constraint._number
        if left is None or (earlier is not None and earlier not in layout.removed):
            return constraint
        number = layout.append(name, left.shape)
        constraint._number, constraint._scope = number, self._scope
        if constraint._relation == ">=":
            layout.floors.add(number)
        if earlier is not None:
            layout.earlier[number] = earlier
            layout.suggest(number, layout.names[earlier])
        if left.shape and self._scope.columns.keys:  # other models name their rows by position
            layout.keys[number] = labels_of(constraint._axes)
        self._builder.add_rows(
            layout, number, left, constraint._lower, constraint._upper, constraint._calls
        )
        self._constraints[number] = constraint
        # The builder holds the terms from here on. Only a short row keeps them, for its repr.
        if left.shape or left.weight > SHOWN_TERMS:
            constraint._left = None
        return constraint

    def _program(self) -> LinearProgram:
        return self._linear()[0]

    def _linear(
        self, reg: float | None = None, *, split: bool = True
    ) -> tuple[LinearProgram, Lowered | None]:
        """The program that a solver gets, and the way back if it holds functions' helpers."""
        program = self._builder.program(self._scope)
        if reg is not None:
            program = replace(program, reg=reg)
        lowered = self._builder.lowered(program, self._scope.rows, split=split)
        return (program if lowered is None else lowered.program), lowered

    def _aim(self, objective: Any, sense: float) -> Self:
        form = as_form(objective, self._scope, "the objective")
        calls = objective._calls if isinstance(objective, Expression) else None
        if form.size != 1:
            raise ValueError(
                f"the objective must be a scalar, but has shape {form.shape}; use .sum() or c @ x"
            )
        if calls is not None and objective._curvature not in (0, sense):
            convexity.require_objective(form, calls, sense)
        self._builder.set_objective(form.as_scalar(), calls, sense)
        return self

    def _variable(self, number: int) -> Variable:
        if number not in self._variables:
            program = self._builder.assembled
            bounds = float(program.lower[number]), float(program.upper[number])
            self._variables[number] = Variable(self._scope, number, np.array(number), *bounds)
        return self._variables[number]

    def _constraint(self, number: int) -> Constraint:
        if number not in self._constraints:
            program, row = self._builder.assembled, self._scope.rows.starts[number]
            bounds = float(program.row_lower[row]), float(program.row_upper[row])
            self._constraints[number] = file_row(self._scope, number, *bounds)
        return self._constraints[number]


def read(path: str | os.PathLike[str], relax: bool = False) -> Model:
    """Read a model from an MPS, CPLEX LP or DIMACS min-cost-flow file.

    The file's content decides its format, its encoding and its compression (gzip or bzip2).

    Parameters
    ----------
    path : str or path-like
        The file.
    relax : bool, default False
        Treats integer columns as continuous. Otherwise they are an error.

    Returns
    -------
    Model
        With a scalar in `variables` for each column, and one in `constraints` for each row.

    Raises
    ------
    ValueError
        If the file is faulty, or holds more than a linear program. The error has the attributes
        `path`, `line` and `cause`.

    Warns
    -----
    UserWarning
        Where other programs would read the file differently.

    Examples
    --------
    >>> import lpnet
    >>> with open("shop.lp", "w") as file:
    ...     print("Maximize", "11 desk + 4 stool", "Subject To", sep="\\n", file=file)
    ...     print("wood: 2 desk + stool <= 30", "End", sep="\\n", file=file)
    >>> m = lpnet.read("shop.lp")
    >>> res = m.solve()
    >>> round(res[m.variables["desk"]], 4), round(res.dual(m.constraints["wood"]), 4)
    (15.0, 5.5)
    """
    from lpnet.formats.files import read_program

    return model_of(read_program(path, relax=relax))


def model_of(named: "NamedProgram") -> Model:
    model = Model()
    model._name, model._builder = named.name, Builder(named.program)
    model._scope.columns.fill(named.column_names)
    model._scope.rows.fill(named.row_names)
    model._scope.rows.floors.update(named.free_floors)
    return model


def _not_a_constraint(value: object) -> str:
    message = f"add takes a constraint made by ==, <= or >=, not {type(value).__name__}"
    if isinstance(value, bool | np.bool_ | np.ndarray):
        return (
            f"{message}: neither side of this comparison is an expression; "
            "if one is a sum that may be empty, use lpnet.sum"
        )
    return message

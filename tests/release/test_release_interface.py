"""A program written against a release keeps working: its names, arguments, choices and flags."""

import importlib

import numpy as np
import pytest
from release_cases import SOLVERS
from release_record import RELEASES, arguments, broken_calls, command_flags, interface, recorded

import lpnet

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_the_first_release_is_on_record():
    assert RELEASES[0].name == "0.1.0"


@each_release
def test_every_public_name_takes_the_same_calls(release):
    today, faults = interface(), []
    for name, old in recorded(release, "interface").items():
        new = today.get(name)
        if isinstance(old, list) and isinstance(new, list):
            faults += [f"{name}: {fault}" for fault in broken_calls(old, new)]
        elif new != old:
            faults.append(f"{name}: {old} became {new}")
    assert faults == []


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=0, *more, e=0, c=2, **options: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=3, *, c=2: 0, False),
        (lambda a, b=1, *, c: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_additions_pass_and_breaks_fail(function, compatible):
    old = arguments(lambda a, b=1, *, c=2: 0)
    assert (broken_calls(old, arguments(function)) == []) == compatible


@pytest.mark.parametrize("name", ["descent", "plot"])
def test_submodules_can_be_imported_by_name(name):
    assert importlib.import_module(f"lpnet.{name}") is getattr(lpnet, name)


@each_release
@pytest.mark.filterwarnings("ignore::lpnet.ConvergenceWarning", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", SOLVERS)
def test_every_backend_and_method_is_accepted(release, name):
    refused = []
    for choice in recorded(release, "choices").get(name, ()):
        backend, _, method = choice.partition(" ")
        try:
            SOLVERS[name](backend=backend, method=method or None, max_iter=1)
        except ValueError as error:
            refused.append(f"{choice}: {error}")
    assert refused == []


@pytest.mark.parametrize("method", ["gd", "mirror", "hadamard", "hadamard+"])
def test_the_methods_and_steps_of_descent(method):
    for step in ("safe", "polyak", "backtracking", 0.01):
        run = lpnet.descent.solve_system([[1, 2]], [1], 1.0, method=method, step=step, max_iter=3)
        assert run.loss[-1] < run.loss[0]
    square = (lambda x: x @ x), (lambda x: 2 * x)
    assert lpnet.descent.minimize(*square, np.ones(2), method=method, max_iter=3).loss[-1] < 2


@pytest.mark.parametrize(
    "method", ["highs", "highs-ds", "highs-ipm", "simplex", "revised simplex", "interior-point"]
)
def test_the_methods_of_linprog(method):
    assert lpnet.linprog([1, 2], [[-1, -1]], [-3], method=method).fun == pytest.approx(3)


def test_the_options_of_the_cvxpy_solver():
    limits = {"big_m": 100, "tol": 1e-7, "max_iter": 500, "time_limit": 600}
    history = []
    SOLVERS["CvxpySolver on a network"](backend="dln", callback=history.append, **limits)
    assert history


@each_release
def test_the_command_has_every_flag(release):
    for subcommand, flags in recorded(release, "flags").items():
        assert set(flags) <= set(command_flags(*subcommand.split()))

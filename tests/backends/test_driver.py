import io
import warnings

import numpy as np
import pytest

import lpnet
from lpnet.backends import driver, reporting
from lpnet.core.protocol import Certificate, Step
from lpnet.core.settings import Settings
from lpnet.core.status import Residuals, Status


class Halving:
    """Points are numbers, and a point's residual is its size."""

    def start(self):
        return 100.0

    def objective(self, point):
        return point

    def residuals(self, point):
        return Residuals(abs(point), 0.0, 0.0)

    def accepts(self, proof, tol):
        return proof.ray[0] > 0


def run(steps, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome = driver.drive(Halving(), (s for s in steps), Settings(**options), "b", "m")
    assert bool(caught) == (outcome.status not in ("optimal", "infeasible", "unbounded"))
    return outcome


def at(point, error=None, **fields):
    return Step(point if error is None else error, point, point=lambda: point, **fields)


@pytest.fixture(autouse=True)
def no_recent_interrupt(monkeypatch):
    monkeypatch.setattr(driver, "_last_interrupt", -np.inf)


def test_a_method_cannot_declare_itself_optimal():
    outcome = run([at(1.0, error=0.0, converged=True), at(1e-9, converged=True), at(0.0)])
    assert (outcome.status, outcome.point, outcome.iterations) == ("optimal", 1e-9, 2)


def test_a_method_that_gives_up_leaves_its_best_point_and_true_residuals():
    outcome = run([at(3.0), at(0.5, error=0.1), at(2.0), at(np.nan, converged=True)])
    assert (outcome.status, outcome.point, outcome.residuals.primal) == ("stalled", 0.5, 0.5)


def test_only_a_proof_that_holds_ends_the_solve():
    wrong, right = (Certificate(Status.INFEASIBLE, np.array([sign])) for sign in (-1.0, 1.0))
    assert run([Step(1.0, certificate=wrong)]).status == "stalled"
    outcome = run([Step(1.0, certificate=wrong), Step(1.0, certificate=right)])
    assert (outcome.status, outcome.point, outcome.ray) == ("infeasible", None, [1.0])


def test_no_steps_at_all_leave_the_start():
    outcome = run([at(1.0)], max_iter=0)
    assert (outcome.status, outcome.point, outcome.iterations) == ("iteration_limit", 100.0, 0)


def test_the_callback_sees_the_history_and_may_stop():
    seen = []
    steps = [at(4.0), at(2.0), at(1.0)]
    outcome = run(steps, callback=lambda progress: seen.append(progress) or progress.error < 3)
    assert (outcome.status, outcome.point) == ("interrupted", 2.0)
    assert outcome.history == tuple(seen) and [p.iteration for p in seen] == [1, 2]


def test_ctrl_c_returns_once_and_raises_the_second_time():
    def steps():
        yield at(2.0)
        raise KeyboardInterrupt

    outcome = run(steps())
    assert (outcome.status, outcome.point) == ("interrupted", 2.0)
    with pytest.raises(KeyboardInterrupt):
        run(steps())


def test_verbose_prints_one_line_per_stage(capsys):
    steps = [at(2.0), at(1.0, stage="first"), at(0.0, converged=True, stage="second")]
    run(steps, verbose=False)
    assert capsys.readouterr() == ("", "")
    run(steps, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[-1] for line in lines[2:4]] == ["first", "second"]
    assert len(lines) == 5 and lines[4].startswith("optimal")


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(reporting, "_BAR_DELAY", 0.0)
    run([at(0.01), at(0.0, converged=True)])
    assert ("digits" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("options", "error", "word"),
    [
        ({"backend": "simplex"}, ValueError, "simplex.*'dln'"),
        ({"backend": "dln", "method": "adam"}, ValueError, "adam.*gauss-newton"),
        ({"backend": "highs", "reg": 1}, ValueError, "reg"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": "1e-3"}, TypeError, "tol"),
        ({"reg": np.nan}, ValueError, "reg"),
        ({"big_m": -1}, ValueError, "big_m"),
        ({"max_iter": 2.5}, ValueError, "max_iter"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
        ({"verbose": "yes"}, TypeError, "verbose"),
        ({"callback": 3}, TypeError, "callback"),
    ],
)
def test_a_bad_option_is_named_and_the_model_survives(options, error, word):
    m = lpnet.Model()
    m.minimize(m.var(lb=2))
    with pytest.raises(error, match=word):
        m.solve(**options)
    assert m.solve().objective == 2


def test_the_warning_points_at_the_callers_line():
    m = lpnet.Model()
    m.add(m.var(3).sum() == 1)
    with pytest.warns(lpnet.ConvergenceWarning) as caught:
        m.solve(max_iter=0)
    assert caught[0].filename == __file__


def test_a_stall_with_a_gap_that_overflowed_still_gets_advice(monkeypatch):
    monkeypatch.setattr(Halving, "residuals", lambda *_: Residuals(0.0, 0.0, np.nan))
    message = reporting.unfinished(run([at(1.0)]), Settings())
    assert "Try costs and bounds of more similar size" in message

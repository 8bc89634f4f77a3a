import csv
import errno
import json
import math
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from lpnet import Check, Model, ModelResult
from lpnet.cli import main
from lpnet.cli.report import decimal

SHOP = """\
NAME SHOP
OBJSENSE MAX
ROWS
 N PROFIT
 L WOOD
 L HOURS
COLUMNS
 DESK PROFIT 11 WOOD 2
 DESK HOURS 3
 STOOL PROFIT 4 WOOD 1
 STOOL HOURS 1
 SHELF PROFIT 1 WOOD 3
 SHELF HOURS 1
RHS
 RHS WOOD 30 HOURS 42
ENDATA
"""
INFEASIBLE = SHOP.replace("WOOD 30", "WOOD -30")
UNBOUNDED = SHOP.replace(" L ", " G ")


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    """Run `lpnet solve` on a text, for its exit code, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, text=SHOP):
        Path("lp.mps").write_text(text, encoding="utf-8")
        return main(["solve", "lp.mps", *flags]), *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def table(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_a_vertex_and_its_ranges(solve):
    plain = strict_json(solve("--json", "--vertex")[1])
    assert plain["method"].endswith("+crossover") and plain["ranging"] is None
    text = SHOP.replace(" L HOURS", " L HOURS\n G ORDER").replace(
        "DESK HOURS 3", "DESK HOURS 3 ORDER 1"
    )
    code, out, _ = solve("--ranging", "--json", "-o", "out.csv", text=text)
    ranging = strict_json(out)["ranging"]
    assert ranging["variables"]["DESK"] == pytest.approx({"cost": 11, "low": 8, "high": 12})
    assert ranging["constraints"]["ORDER"] == {"activity": 12, "rhs": 0, "low": None, "high": 12}
    wood = next(row for row in table("out.csv") if row["name"] == "WOOD")
    numbers = [float(wood[key]) for key in ("value", "dual", "given", "low", "high")]
    assert code == 0 and numbers == pytest.approx([30, 1, 30, 28, 42])
    lines = [line.split() for line in solve("--ranging", text=text)[1].splitlines()]
    assert ["SHELF", "0", "-5", "1", "-inf", "6"] in lines
    assert ["ORDER", "12", "0", "0", "-inf", "12"] in lines


def test_ranging_without_an_answer(solve, monkeypatch):
    assert solve("--ranging", text=INFEASIBLE)[0] == 3
    assert solve("--ranging", "--max-iter", "0")[0] == 5
    code, _, err = solve("--ranging", "--reg", "1")
    assert code == 2 and "vertex cannot be asked for with reg" in err

    def ctrl_c(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -math.inf)
    monkeypatch.setattr(ModelResult, "_sensitivity", ctrl_c)
    code, out, err = solve("--ranging", "--json")
    assert code == 5 and "no ranges" in err and strict_json(out)["objective"] == pytest.approx(156)


def test_the_report(solve):
    code, out, err = solve("--check")
    lines = [line.split() for line in out.splitlines()]
    assert (code, err) == (0, "")
    for line in ("status optimal", "objective 156", "DESK 12", "STOOL 6", "check ok"):
        assert line.split() in lines
    assert "SHELF" not in out


def test_the_report_stays_short(solve):
    columns = "".join(f" X{k} COST -1\n" for k in range(50))
    bounds = "".join(f" UP B X{k} 1\n" for k in range(50))
    code, out, _ = solve(text=f"NAME\nROWS\n N COST\nCOLUMNS\n{columns}BOUNDS\n{bounds}ENDATA\n")
    assert code == 0 and "and 40 more" in out and len(out.splitlines()) < 25


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-464.75314285714285, "-464.7531429"),
        (155.99999999999997, "156"),
        (123456789012.0, "123456789000"),
        (1.25e-5, "0.0000125"),
        (-0.0, "0"),
        (3e-17, "3e-17"),
        (1e30, "1e+30"),
    ],
)
def test_numbers(value, text):
    assert decimal(value) == text


def test_json_stays_valid_when_verbose(solve):
    code, out, err = solve("--json", "--verbose", "--check")
    answer = strict_json(out)
    assert code == 0 and "optimal after" in err and answer["check"]["ok"] is True
    assert answer["objective"] == pytest.approx(156)
    assert answer["variables"] == pytest.approx({"DESK": 12, "STOOL": 6, "SHELF": 0})
    assert answer["duals"] == pytest.approx({"WOOD": 1, "HOURS": 3})
    assert answer["reduced_costs"]["SHELF"] == pytest.approx(-5)


@pytest.mark.parametrize(
    ("text", "status", "code", "names"),
    [
        (INFEASIBLE, "infeasible", 3, ["WOOD", "HOURS"]),
        (UNBOUNDED, "unbounded", 4, ["DESK", "STOOL", "SHELF"]),
    ],
    ids=["infeasible", "unbounded"],
)
def test_proofs(solve, text, status, code, names):
    exit_code, out, _ = solve("--output", "ray.csv", text=text)
    assert exit_code == code and status in out and names[0] in out
    assert [row["name"] for row in table("ray.csv")] == names and "value" not in table("ray.csv")[0]
    exit_code, out, _ = solve("--json", "--check", text=text)
    answer = strict_json(out)
    assert (exit_code, answer["status"], list(answer["ray"])) == (code, status, names)
    assert answer["objective"] is answer["variables"] is answer["check"]["objective_error"] is None


@pytest.mark.parametrize("limit", [("--max-iter", "1"), ("--time-limit", "0")])
def test_an_unfinished_solve_warns_in_one_line(solve, limit):
    code, out, err = solve(*limit, "--check")
    assert code == 5 and "_limit" in out
    assert err.startswith("lpnet: warning: the solve ended") and err.count("\n") == 1


def test_a_failed_check_has_its_own_code(solve, monkeypatch):
    monkeypatch.setattr(ModelResult, "check", lambda _: Check(False, "peer", 2e12, math.inf, 0.0))
    code, out, _ = solve("--check")
    assert code == 6 and "FAILED" in out and "2000000000000" in out
    assert strict_json(solve("--check", "--json")[1])["check"]["objective_error"] is None


def test_options_reach_the_solver(solve):
    assert strict_json(solve("--json", "--backend", "highs")[1])["backend"] == "highs"
    code, out, _ = solve("--json", "--reg", "2", "--tol", "1e-7", "--max-iter", "1e3")
    assert code == 0 and strict_json(out)["variables"]["SHELF"] > 1e-3


def test_integers_need_relax(solve):
    text = SHOP.replace("ENDATA", "BOUNDS\n UI B DESK 100\nENDATA")
    code, _, err = solve(text=text)
    assert code == 2 and "--relax" in err and "relax=True" not in err
    assert solve("--relax", text=text)[0] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--tol", "-1"], "--tol must be"),
        (["--tol", "small"], "--tol"),
        (["--max-iter", "1.5"], "--max-iter must be"),
        (["--backend", "best"], "unknown backend 'best'"),
        (["--backend", "highs", "--reg", "1"], "--backend 'dln'"),
        (["--fast"], "--fast"),
        (["--output", "."], "not a folder"),
        (["--output", "missing/x.csv"], "folder does not exist"),
        (["--output", "./lp.mps"], "the file being solved"),
    ],
)
def test_mistakes_get_one_line(solve, flags, message):
    code, out, err = solve(*flags)
    assert (code, out) == (2, "")
    assert err.startswith("lpnet: error: ") and message in err and err.count("\n") == 1


def test_bad_files(solve, capsys):
    code, _, err = solve(text=SHOP.replace("WOOD 30", "WOOD 3,0"))
    assert code == 2 and "lp.mps, line 15" in err
    for arguments in (["solve", "absent\n.mps"], ["solve", "."], ["solve"], []):
        assert main(arguments) == 2 and capsys.readouterr().err.count("\n") == 1


def test_output_as_csv_and_json(solve):
    assert solve("-o", "x.csv")[0] == solve("-o", "x.JSON")[0] == 0
    rows, answer = table("x.csv"), strict_json(Path("x.JSON").read_text())
    assert {row["name"]: float(row["value"]) for row in rows[:3]} == answer["variables"]
    assert [float(row["dual"]) for row in rows] == pytest.approx([0, 0, -5, 1, 3], abs=1e-8)
    assert sorted(os.listdir()) == ["lp.mps", "x.JSON", "x.csv"]


def test_output_keeps_links_and_permissions(solve):
    Path("old.csv").touch(mode=0o600)
    Path("link.csv").symlink_to("old.csv")
    assert solve("-o", "link.csv")[0] == 0
    assert Path("link.csv").is_symlink() and len(table("old.csv")) == 5
    assert Path("old.csv").stat().st_mode & 0o777 == 0o600


def test_a_failed_write_leaves_the_old_file(solve, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("x.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    code, out, err = solve("-o", "x.csv")
    assert code == 2 and "x.csv: No space left" in err and "optimal" in out
    assert Path("x.csv").read_text() == "old" and sorted(os.listdir()) == ["lp.mps", "x.csv"]


def test_names_stay_plain_text(solve):
    text = SHOP.replace("DESK", "=1+1").replace("STOOL", "a\u202eb\x9b").replace("WOOD", "w;@x,y")
    code, out, _ = solve("-o", "x.csv", text=text)
    assert code == 0 and r"a\u202eb\x9b" in out and out.replace("\n", "").isprintable()
    names = [row["name"] for row in table("x.csv")]
    assert names == ["'=1+1", r"a\u202eb\x9b", "SHELF", "w;'@x,y", "HOURS"]
    out = solve("--json", text=text)[1]
    assert out.isascii() and "a\u202eb\x9b" in strict_json(out)["variables"]


def test_ctrl_c_outside_the_solver(solve, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Model, "solve", interrupt)
    assert solve() == (130, "", "lpnet: cancelled\n")


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"lpnet {version('lpnet')}\n"


def test_a_closed_pipe_is_silent_and_costs_no_file(tmp_path):
    (tmp_path / "lp.mps").write_text(SHOP)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "lpnet", "solve", "lp.mps", "-o", "x.csv"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"") and len(table(tmp_path / "x.csv")) == 5


def test_a_terminal_without_unicode(tmp_path):
    (tmp_path / "lp.mps").write_text(SHOP.replace("DESK", "PÜLT"), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "lpnet", "solve", tmp_path / "lp.mps"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0 and rb"P\xdcLT" in done.stdout

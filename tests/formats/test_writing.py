import bz2
import errno
import gzip
import os
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import lpnet
from lpnet.formats import spelling, stand_ins
from lpnet.formats.draft import NamedProgram
from lpnet.formats.files import read_program, write_program

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
both_formats = pytest.mark.parametrize("suffix", [".mps", ".lp"])
VECTORS = "c", "lower", "upper", "row_lower", "row_upper"


def assert_same(first, second, range_error=0.0):
    assert (first.shape, first.sense, first.offset) == (second.shape, second.sense, second.offset)
    assert (sp.csc_array(first.A) != sp.csc_array(second.A)).nnz == 0
    for name in VECTORS:
        error = range_error if name.startswith("row") else 0
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=error, atol=0)


def assert_highs_reads(path, program, any_names=False):
    """HiGHS sees the same program, but for extra columns: the constant, and an LP's ranges."""
    highs = pytest.importorskip("highspy").Highs()
    highs.setOptionValue("output_flag", False)
    if any_names and highs.version().startswith("1.8."):  # it misreads MAX and inflow
        return
    assert highs.readModel(str(path)).name == "kOk"
    theirs, (m, n) = highs.getLp(), program.shape
    stored = theirs.a_matrix_
    A = sp.csc_array((stored.value_, stored.index_, stored.start_), shape=(m, theirs.num_col_))
    row_lower, row_upper = np.array(theirs.row_lower_), np.array(theirs.row_upper_)
    lower, upper = np.array(theirs.col_lower_), np.array(theirs.col_upper_)
    k = n + bool(program.offset)
    assert (lower[n:k] == 1).all() and (upper[n:k] == 1).all() and not A[:, n:k].nnz
    ranged = A[:, k:]
    assert (ranged.data == -1).all() and not row_lower[ranged.indices].any()
    row_lower[ranged.indices], row_upper[ranged.indices] = lower[k:], upper[k:]
    sense = float(theirs.sense_.value)
    costs = sense * np.array(theirs.col_cost_)
    c, offset = costs[:n], costs[n:].sum()
    assert theirs.offset_ == 0
    seen = type(program)(c, A[:, :n], row_lower, row_upper, lower[:n], upper[:n], offset, sense)
    assert_same(seen, program, range_error=3e-16)


def plain_names(program):
    m, n = program.shape
    return NamedProgram(program, "a b", [f"x{j}" for j in range(n)], [f"r{i}" for i in range(m)])


@both_formats
def test_every_kind_of_row_and_bound_comes_back(tmp_path, lps, suffix):
    path = tmp_path / f"model{suffix}"
    for seed in range(100):
        named = plain_names(lps.random(seed, dense=seed % 2))
        write_program(named, path)
        back = read_program(path, relax=False)
        assert_same(back.program, named.program, range_error=3e-16 * (suffix == ".mps"))
        assert (back.name, back.column_names, back.row_names) == (
            "a b",
            named.column_names,
            named.row_names,
        )
        assert_highs_reads(path, named.program)


@both_formats
@pytest.mark.parametrize("shape", [(0, 0), (2, 0), (0, 2), (2, 2)])
def test_empty_programs(tmp_path, lps, suffix, shape):
    program = lps.standard(np.zeros(shape[1]), np.zeros(shape), np.ones(shape[0]))
    path, program = tmp_path / f"model{suffix}", replace(program, offset=3.0)
    write_program(plain_names(program), path)
    assert_same(read_program(path, relax=False).program, program)


@both_formats
def test_netlib_comes_back_to_the_last_bit(data, tmp_path, suffix):
    files, path = sorted((data / "netlib").glob("*.mps.gz")), tmp_path / f"model{suffix}"
    assert len(files) == 97
    for source in files:
        named = read_program(source, relax=False)
        write_program(named, path)
        assert_same(read_program(path, relax=False).program, named.program)
        assert_highs_reads(path, named.program, any_names=True)


WORDS = r"""
a_b x(0) 1 2x .5 e1 $a *a /a ;a a:b a+b a\b a<=b é 変数 ² inf NaN inflow free st End subject to max
bin obj OBJ RHS RNG BND NAME ROWS objsense QSECTION QUADOBJ ENDATA SOS 'MARKER' MARKER RANGES
BOUNDS COLUMNS OBJNAME MAX N FR Rga_b x[0]
"""
AWKWARD = [*WORDS.split(), "a b", "a\nEnd", " ", "\0", "\ud800", "w" * 300, "w" * 301, "é" * 200]


@both_formats
def test_any_name_is_written_as_one_that_the_format_allows(tmp_path, lps, suffix):
    size, path = len(AWKWARD), tmp_path / f"model{suffix}"
    numbers = np.arange(1.0, size + 1)
    program = lps.standard(numbers, np.diag(numbers), numbers)
    program = replace(program, row_lower=-numbers, lower=np.full(size, -np.inf), upper=numbers)
    write_program(NamedProgram(program, "two\nlines", AWKWARD, AWKWARD), path)
    back = read_program(path, relax=False)
    assert_same(back.program, program)
    assert_highs_reads(path, program, any_names=True)
    for names in back.column_names, back.row_names:
        assert names[:2] == ["a_b", "x(0)"] and "変数" in names
        assert max(len(name.encode()) for name in names) <= 255
    assert back.name == "two lines"
    assert max(map(len, path.read_bytes().splitlines())) <= 560


def without_comments(path):
    lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
    return "".join(line for line in lines if line[0] not in "*\\")


@both_formats
def test_the_constant_is_a_fixed_column_to_others(tmp_path, suffix):
    m, path = lpnet.Model(), tmp_path / f"model{suffix}"
    m.maximize(3 * m.var(ub=2, name="Constant") - 5).write(path)
    back = read_program(path, relax=False)
    assert (back.column_names, back.row_names, back.program.offset) == (["Constant"], [], 5)
    path.write_text(without_comments(path))
    plain = lpnet.read(path)
    assert list(plain.variables) == ["Constant", "Constant_"]
    assert plain.solve().objective == pytest.approx(1)


@pytest.mark.parametrize(
    ("suffix", "spellings"),
    [
        (".lp", {"e1": "_e1_2", "E": "_E", "eel": "_eel", "e.5": "_e.5", "_e1": "_e1", "ex": "ex"}),
        (".lp", {"q/r": "q_r", "a|b": "a_b", "énd": "_end", "α": "u03b1", "w" * 200: "w" * 88}),
        (".mps", {"e1": "e1", "q/r": "q/r", "ROWS": "_ROWS", "größe": "grou00dfe"}),
        (".mps", {"é": "e_2", "e": "e", "w" * 200: "w" * 88, "w" * 201: "w" * 88 + "_2"}),
    ],
)
def test_names_that_some_reader_refuses_are_respelled(tmp_path, lps, suffix, spellings):
    names, path = list(spellings), tmp_path / f"model{suffix}"
    ones = np.ones(len(names))
    write_program(NamedProgram(lps.standard(ones, np.diag(ones), ones), "", names, names), path)
    back = read_program(path, relax=False)
    assert back.column_names == back.row_names == names
    path.write_text(without_comments(path))
    plain = read_program(path, relax=False)
    assert plain.column_names == plain.row_names == list(spellings.values())


def test_stand_ins_that_an_edit_has_put_to_use_stay(read_file):
    comments = "\\Constant column: k\n\\Column name: _e1 e1\n"
    named = read_file(comments + "min\n 5 k + _e1\nst\n f: k - e1 = 0\nbounds\n k = 1\nend")
    assert (named.column_names, named.row_names) == (["k", "e1_2", "e1"], ["f"])
    assert (named.program.c.tolist(), named.program.offset) == ([5, 1, 0], 0)


def shop():
    m = lpnet.Model()
    X = m.var((2, 2), ub=3, name="X")
    m.add(X.sum(axis=0) <= [4, 5], name="cap")
    return m.maximize(X.sum() + 1)


@pytest.mark.parametrize(
    ("name", "unpack", "column"),
    [
        ("a.mps", bytes, "X[1,0]"),
        ("a.LP", bytes, "X(1,0)"),
        ("a.Mps.GZ", gzip.decompress, "X[1,0]"),
        ("a.lp.bz2", bz2.decompress, "X(1,0)"),
    ],
)
def test_the_suffix_chooses_format_and_compression(tmp_path, name, unpack, column):
    shop().write(tmp_path / name)
    assert column.encode() in unpack((tmp_path / name).read_bytes())
    back = lpnet.read(tmp_path / name)
    assert list(back.variables)[2] == column
    assert back.solve("highs").objective == pytest.approx(10)


@both_formats
def test_bounds_that_a_file_takes_for_infinity(tmp_path, suffix):
    m, path = shop(), tmp_path / f"model{suffix}"
    huge = m.var(ub=1e40, name="huge")
    with pytest.warns(UserWarning, match="'huge'.*written as no bound"):
        m.write(path)
    assert lpnet.read(path).variables["huge"].ub == np.inf
    huge.lb = 1e35
    with pytest.raises(ValueError, match=r"'huge'.*other units"):
        m.write(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model.mps"
    path.write_text("old")
    with pytest.raises(ValueError, match="constant"):
        shop().minimize(1e31).write(path)

    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*model\.mps"):
        shop().write(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_link_and_permissions_are_kept(tmp_path):
    path, link = tmp_path / "model.lp", tmp_path / "link.lp"
    path.write_text("old")
    path.chmod(0o640)
    link.symlink_to(path)
    shop().write(link)
    assert link.is_symlink() and "Maximize" in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o640


def test_bad_paths(tmp_path):
    (tmp_path / "folder.lp").mkdir()
    for path, error, words in [
        (tmp_path / "a.txt", ValueError, r"\.mps or \.lp"),
        (tmp_path / "absent" / "a.lp", FileNotFoundError, r"a\.lp"),
        (tmp_path / "folder.lp", IsADirectoryError, r"folder\.lp"),
        (3, TypeError, "path"),
    ]:
        with pytest.raises(error, match=words):
            shop().write(path)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize(
    "name", ["y", "e1", "E", "free", "RHS", "Name", "x(0)", "x[1]", "a\nb", "9"]
)
def test_names_and_numbers_in_bulk_are_those_written_one_by_one(
    tmp_path, monkeypatch, suffix, name
):
    m = lpnet.Model()
    x, y = m.var(40, name="x"), m.var(name=name)
    m.add(np.random.default_rng(0).integers(-2, 3, (6, 40)) / 3 @ x + y <= 1, name=name)
    m.minimize(x[::2].sum()).write(quick := tmp_path / f"quick{suffix}")
    monkeypatch.setattr(stand_ins, "_ORDINARY", re.compile("(?!)"))
    monkeypatch.setattr(spelling, "_BLOCK", 7)
    m.write(slow := tmp_path / f"slow{suffix}")
    assert quick.read_bytes() == slow.read_bytes()


def test_numbers_are_spelled_alike_in_bulk():
    values = np.array([0.0, -0.0, 1, -1, 0.1, 1e16, 1e-7, 5e-324, np.inf, -np.inf, 1, 100])
    assert spelling.all_spelled(values) == list(map(spelling.spelled, values))

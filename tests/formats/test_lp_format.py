import bz2
import gzip

import numpy as np
import pytest

import lpnet
from lpnet.formats.errors import FileFormatError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
inf = np.inf

PLAN = """\
\\Problem name: plan
Minimize
 cost: 1.5 x - 2 y + 7
Subject To
 wood: 6 <= 2 x <= 10
 café: x >= 1
 mix: 3 y = 6
Bounds
 x <= 8
 y free
End
"""


def edited(*replacements):
    text = PLAN
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def assert_is_plan(named, sense=1):
    lp = named.program
    assert (lp.sense, sense * lp.offset, (sense * lp.c).tolist()) == (sense, 7, [1.5, -2])
    assert lp.A.toarray().tolist() == [[2, 0], [1, 0], [0, 3]] and lp.A.nnz == 3
    assert (lp.row_lower.tolist(), lp.row_upper.tolist()) == ([6, 1, 6], [10, inf, 6])
    assert (lp.lower.tolist(), lp.upper.tolist()) == ([0, -inf], [8, inf])


SAVED_AS = {
    "plain": PLAN.encode(),
    **{name: PLAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": PLAN.replace("\n", "\r\n"),
    "cr": PLAN.replace("\n", "\r"),
    "blank lines": "\n" + PLAN.replace("\n", "  \n\n \t\n"),
    "tabs": PLAN.replace(" ", "\t").replace("Problem\t", "Problem "),
    "dos end mark": PLAN.rstrip() + "\x1a",
    "gzip": gzip.compress(PLAN.encode(), mtime=0),
    "bzip2 of utf-16": bz2.compress(PLAN.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", ["plan.lp", "PLAN.LP.GZ", "plan.mps", "plan"])
def test_every_way_of_saving_gives_the_same_program(read_file, form, name):
    named = read_file(SAVED_AS[form], name)
    assert_is_plan(named)
    assert (named.name, named.column_names) == ("plan", ["x", "y"])
    assert named.row_names == ["wood", "café", "mix"]


SPELLED_AS = {
    "upper case": PLAN.upper(),
    "short keywords": edited("Minimize", "min", "Subject To", "s.t.", "Bounds", "bound"),
    "colons": edited("Minimize\n cost:", "min:", "Subject To", "Such That:"),
    "one line": " ".join(PLAN.splitlines()[1:]),
    "no blanks": edited("1.5 x - 2 y + 7", "15e-1x-2y+7", "6 <= 2 x <= 10", "6<=2x<=10"),
    "no labels": edited("cost:", "", "wood:", "", "café:", "", "mix:", ""),
    "odd labels": edited("wood", "1", "mix", "a-b[2]", "café", "end"),
    "labels beside a constant": edited("Subject To\n", "st "),
    "broken lines": edited("1.5 x - 2 y", "1.5\nx -\n2\ny", "3 y = 6", "3 y\n=\n6"),
    "other relations": edited("6 <= 2 x <= 10", "10 => 2 x > 6", "= 6", "== 6", "x <= 8", "x =< 8"),
    "constants on the left": edited("3 y = 6", "1 + 3 y - 3 = 4", "6 <= 2 x <= 10", "7<=1+2x<=11"),
    "repeated terms": edited("3 y", "y + x - - 2 * y − x"),
    "bounds": edited("x <= 8", "8 >= x >= 0", "y free", "-Infinity <= y\n y <= 1e30"),
    "brackets": edited(" x", " x[1,-2]", " y", " y(a,b)"),
    "columns named as sections": edited(" x", " bin", " y", " end", "café:", ""),
    "comments": edited("Bounds", "\\* a *\\\nBounds \\ x <= 3"),
    "lazy constraints": edited(" mix", "Lazy Constraints\n mix"),
    "empty sections": edited("End", "bin\ngen\nSemi-Continuous\nsos\nEnd"),
    "text after the end": PLAN + "saved on Monday\n",
}


@pytest.mark.parametrize("form", SPELLED_AS)
def test_every_spelling_gives_the_same_program(read_file, form):
    assert_is_plan(read_file(SPELLED_AS[form]))


def test_maximising(read_file):
    assert_is_plan(read_file(edited("Minimize", "MAXIMISE")), sense=-1)


def test_empty_parts_and_generated_names(read_file):
    named = read_file("max\nst\n 0 >= -2\n x >= 1\n c1: <= 3\n x >= -inf\nend")
    assert named.row_names == ["c1_2", "c2", "c1", "c4"]
    assert named.program.A.toarray().tolist() == [[0], [1], [0], [1]]
    assert named.program.row_lower.tolist() == [-2, 1, -inf, -inf]


INTEGERS = edited("y free\n", "y <= 5\nGenerals\n x\nBinary\n y\n")


def test_integers_need_relax(read_file):
    with pytest.raises(FileFormatError, match=r"line 12: column 'x'.*relax=True"):
        read_file(INTEGERS)
    assert read_file(INTEGERS, relax=True).program.upper.tolist() == [8, 1]
    assert read_file("min\n x\ngen\n x\nend", relax=True).program.upper.tolist() == [inf]


def test_doubtful_bounds_warn(read_file):
    with pytest.warns(UserWarning, match="line 9: column 'x' has a negative upper bound"):
        assert read_file(edited("x <= 8", "x <= -8")).program.lower[0] == -inf
    with pytest.warns(UserWarning, match="line 9: unknown column 'z'"):
        assert read_file(edited("x <= 8", "z <= 8")).column_names == ["x", "y", "z"]


@pytest.mark.parametrize("terms", ["3 (y + x)", "y–x", "3 y\u200b", "3 y×2", "y(-1)"])
def test_a_formula_that_passes_for_a_name_warns(read_file, terms):
    with pytest.warns(UserWarning, match="line 7: .* is read as the name of one column"):
        read_file(PLAN.replace("3 y", terms))


@pytest.mark.parametrize("start", ["", "/* plan */\n"])
def test_lp_solves_format_is_named(read_file, start):
    with pytest.raises(FileFormatError, match="lp_solve's format is not read"):
        read_file(start + "max: 3x + 2y;\nc1: x + y <= 4;\n", "plan.lp")


def test_a_range_column_that_is_used_elsewhere_stays(read_file):
    text = "min\n x{}\nst\n\\Range column: r\n c: x - r = 0\nbounds\n 1 <= r <= 2\nend"
    folded, kept = read_file(text.format("")), read_file(text.format(" + r"))
    assert (folded.column_names, folded.program.row_upper.tolist()) == (["x"], [2])
    assert (kept.column_names, kept.program.row_upper.tolist()) == (["x", "r"], [0])


FAULTS = [
    (edited("End\n", ""), 10, "cut off"),
    (PLAN[: PLAN.index(">= 1")], 6, "cut off"),
    (edited("1.5", "1,5"), 3, "decimal comma"),
    (edited("= 6", "= 6,5"), 7, "decimal comma"),
    (edited("1.5", "1.5.1"), 3, "not a number"),
    (edited("1.5", "1e999"), 3, "finite"),
    (edited("1.5", "nan"), 3, "not a finite number"),
    (edited("= 6", "= NaN"), 7, "expected a number"),
    (edited("= 6", "= inf"), 7, "no number meets"),
    (edited("+ 7", "+ [ x ^ 2 ] / 2"), 3, "quadratic"),
    (edited("3 y", "x * y"), 7, "quadratic"),
    (edited("3 y = 6", "y = 1 -> x = 0"), 7, "indicator"),
    (edited("End", "SOS\n s1: S1:: x:1 y:2\nEnd"), 11, "special ordered"),
    (edited("End", "Semi-continuous\n x\nEnd"), 11, "semi-continuous"),
    (edited("- 2 y", "2 y"), 3, "expected +, - or a section"),
    (edited("x >= 1", "x >= 1 + y"), 6, "one number on its right"),
    (edited("x >= 1", "x >= 2 y"), 6, "one number on its right"),
    (edited("x >= 1", "x >= 1;"), 6, "not ';'"),
    (edited("x >= 1", "x >= y"), 6, "expected a number"),
    (edited("x >= 1", "x"), 7, "not 'mix'"),
    (edited("x <= 10", "x >= 10"), 5, "on both sides"),
    (edited("x <= 10", "x <= 5"), 5, "crossed"),
    (edited("x <= 8", "9 <= x <= 8"), 9, "crossed"),
    (edited("y free", "y fre"), 10, "or free"),
    (edited("Minimize", "Minimze"), 2, "Minimize or Maximize"),
    ("\\ nothing\n", 1, "empty"),
]


@pytest.mark.parametrize(("content", "line", "cause"), FAULTS, ids=[f[2] for f in FAULTS])
def test_faults_give_file_line_and_cause(read_file, content, line, cause):
    with pytest.raises(FileFormatError) as caught:
        read_file(content, "plan.lp")
    assert f"plan.lp, line {line}: " in str(caught.value) and cause in caught.value.cause


def test_no_cut_off_file_is_accepted(read_file):
    for length in range(len(PLAN.rstrip())):
        with pytest.raises(FileFormatError):
            read_file(PLAN[:length], "plan.lp")


def test_fuzz_gives_a_valid_program_or_the_documented_error(fuzz):
    scraps = b"\\ * [ ] : :: . e 1e30 -1e30 1e308 nan inf -1 gen bin st \xff \0 \x1a \xc2\xa0"
    fuzz([*SAVED_AS.values(), *SPELLED_AS.values(), INTEGERS], scraps, "plan.lp")


@pytest.mark.parametrize(
    ("objective", "row", "name"), [("x + y;", "x + y <= 4", "y;"), ("x + y", "x,y >= 1", "x,y")]
)
def test_punctuation_that_joins_a_name_warns(tmp_path, objective, row, name):
    (path := tmp_path / "a.lp").write_text(f"Minimize\n {objective}\nSubject To\n {row}\nEnd\n")
    with pytest.warns(UserWarning, match=f"'{name}' is read as the name of one column"):
        assert name in lpnet.read(path).variables


def test_a_row_written_backwards_is_named_by_its_line(tmp_path):
    (path := tmp_path / "a.lp").write_text("Minimize\n x\nSubject To\n 4 >= x + y\nEnd\n")
    with pytest.raises(ValueError, match="row in line 4 has its number on the left"):
        lpnet.read(path)

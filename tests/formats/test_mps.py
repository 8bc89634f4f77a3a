import bz2
import gzip
import pickle

import numpy as np
import pytest

from lpnet.formats import text as text_module
from lpnet.formats.errors import FileFormatError
from lpnet.formats.files import read_program

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
inf = np.inf

PLAN = """\
NAME          PLAN
ROWS
 N  COST
 L  WOOD
 G  CAFÉ
 E  MIX
COLUMNS
    X         COST               1.5   WOOD                 2
    X         CAFÉ                 1
    Y         COST                -2   MIX                  3
RHS
    RHS       WOOD                10   CAFÉ                 1
    RHS       MIX                  6   COST                -7
RANGES
    RNG       WOOD                 4
BOUNDS
 UP BND       X                    8
 MI BND       Y
ENDATA
"""


@pytest.fixture
def read(tmp_path):
    def read(content, name="plan.mps", relax=False):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_program(path, relax=relax)

    return read


def edited(*replacements):
    text = PLAN
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def with_bounds(*lines):
    return PLAN[: PLAN.index(" UP BND")] + "".join(f" {line}\n" for line in lines) + "ENDATA\n"


def assert_is_plan(named, sense=1):
    program = named.program
    assert program.sense == sense and program.offset == 7 * sense
    assert (sense * program.c).tolist() == [1.5, -2]
    assert program.A.format == "csc" and program.A.has_canonical_format and program.A.nnz == 3
    assert program.A.toarray().tolist() == [[2, 0], [1, 0], [0, 3]]
    assert program.row_lower.tolist() == [6, 1, 6] and program.row_upper.tolist() == [10, inf, 6]
    assert program.lower.tolist() == [0, -inf] and program.upper.tolist() == [8, inf]


SAVED_AS = {
    "plain": PLAN.encode(),
    **{name: PLAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: PLAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "crlf": PLAN.replace("\n", "\r\n"),
    "cr": PLAN.replace("\n", "\r"),
    "blank lines": "\n" + PLAN.replace("\n", "  \n\n \t\n"),
    "no final line end": PLAN.rstrip(),
    "dos end mark": PLAN.rstrip() + "\x1a",
    "tabs": "\n".join("\t" + "\t".join(line.split()) for line in PLAN.splitlines()),
    "free, not indented": "\n".join(" ".join(line.split()) for line in PLAN.splitlines()),
    "all indented": "  " + PLAN.replace("\n", "\n  "),
    "gzip": gzip.compress(PLAN.encode(), mtime=0),
    "bzip2 of utf-16": bz2.compress(PLAN.encode("utf-16")),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("name", ["plan.mps", "PLAN.MPS.GZ", "plan.lp", "plan"])
def test_every_way_of_saving_gives_the_same_program(read, form, name):
    named = read(SAVED_AS[form], name)
    assert_is_plan(named)
    assert named.name == "PLAN" and named.column_names == ["X", "Y"]
    assert named.row_names == ["WOOD", "CAFÉ", "MIX"]


SPELLED_AS = {
    "lower case": PLAN.lower(),
    "fortran exponent": edited("  1.5", "15D-1"),
    "no name": edited("NAME          PLAN\n", ""),
    "comments": edited("COLUMNS\n", "* a\nCOLUMNS\n  * b c d\n", "L  WOOD", "L  WOOD      $ in m3"),
    "comment after a value": edited("CAFÉ                 1\n", "CAFÉ                 1   $ a 5\n"),
    "names with dollars": edited("WOOD", "$WOD", " X  ", " $X "),
    "names of sections": edited("  X    ", "  RHS  ", "Y", "NAME"),
    "names with spaces": edited("WOOD", "W  D", " X  ", " X 1", "BND", "B D", "RNG", "R G"),
    "spaces and comments": edited("L  WOOD", "L  WOOD      $ in m3", "WOOD", "W  D"),
    "blank column name": edited("X         CAFÉ", "          CAFÉ"),
    "blank set names": edited("    RHS  ", "         ", "RNG", "   ", "BND", "   "),
    "blank later set names": edited("RHS       MIX", "          MIX", "MI BND", "MI    "),
    "scattered column": edited(
        "    X         CAFÉ                 1\n", "", "RHS\n", " X CAFÉ 1\nRHS\n"
    ),
    "extra N row": edited(
        " L  WOOD", " N  NOTE\n L  WOOD", "RHS\n", " Y NOTE 9\nRHS\n RHS NOTE 1\n"
    ),
    "OBJNAME": edited("ROWS\n", "OBJNAME\n    COST\nROWS\n N  NOTE\n"),
    "OBJNAME on one line": edited("ROWS\n", "OBJNAME COST\nROWS\n N  NOTE\n"),
    "lazy constraints": edited(" E  MIX", "LAZYCONS\n E  MIX"),
    "empty quadratic section": edited("ENDATA", "QUADOBJ\nENDATA"),
    "text after the end": PLAN + "Saved on Monday\nROWS\n junk\n",
    "OBJSENSE over a comment": "*SENSE:Maximize\n" + edited("ROWS", "OBJSENSE MIN\nROWS"),
}


@pytest.mark.parametrize("form", SPELLED_AS)
def test_every_spelling_gives_the_same_program(read, form):
    assert_is_plan(read(SPELLED_AS[form]))


@pytest.mark.parametrize(
    "text",
    [
        edited("ROWS", "OBJSENSE MAXIMIZE\nROWS"),
        edited("ROWS", "OBJSENSE\n    MAX\nROWS"),
        edited("ROWS", "objsense\nmaximise\nROWS"),
        edited("RHS\n", "OBJSENSE MAX\nRHS\n"),
        "OBJSENSE\n MAX\n" + PLAN,
        "*SENSE:Maximize\n" + PLAN,
    ],
)
def test_maximising_negates_costs_and_constant(read, text):
    assert_is_plan(read(text), sense=-1)


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        (["LO B X -3"], (-3, inf)),
        (["FX B X -3"], (-3, -3)),
        (["FR B X"], (-inf, inf)),
        (["FR X 0"], (-inf, inf)),
        (["UP B X 0"], (0, 0)),
        (["UP B X 4", "MI B X"], (-inf, 4)),
        (["FR B X", "UP B X 4", "UP B X 4"], (-inf, 4)),
        (["UP B X -1", "LO B X -2"], (-2, -1)),
        (["LO B X -1e30", "UP B X 1e+30"], (-inf, inf)),
        (["LO B X -Inf", "UP B X 1e19"], (-inf, 1e19)),
        (["BV B X"], (0, 1)),
        (["LI B X 2", "UI B X 5"], (2, 5)),
    ],
)
def test_bound_types(read, lines, bounds):
    program = read(with_bounds(*lines), relax=True).program
    assert (program.lower[0], program.upper[0]) == bounds


@pytest.mark.parametrize(
    ("kind", "rhs", "width", "bounds"),
    [
        ("L", 5, -2, (3, 5)),
        ("G", 5, -2, (5, 7)),
        ("E", 5, 2, (5, 7)),
        ("E", 5, -2, (3, 5)),
        ("E", 5, 0, (5, 5)),
        ("G", 5, 1e30, (5, inf)),
        ("L", 1e30, 1e30, (-inf, inf)),
    ],
)
def test_ranges(read, kind, rhs, width, bounds):
    text = f"ROWS\n {kind} R\nCOLUMNS\n X R 1\nRHS\n R {rhs}\nRANGES\n R {width}\nENDATA"
    program = read(text).program
    assert (program.row_lower[0], program.row_upper[0]) == bounds and program.c.tolist() == [0]


def test_empty_model(read):
    assert read("NAME\nROWS\nCOLUMNS\nENDATA\n").program.A.shape == (0, 0)


MARKED = edited("    Y  ", " M 'MARKER' 'INTORG'\n    Y  ", "RHS\n", " M 'MARKER' 'INTEND'\nRHS\n")


def test_integers_need_relax(read):
    with pytest.raises(FileFormatError, match=r"line 11: column 'Y' .* relax=True"):
        read(MARKED)
    assert_is_plan(read(MARKED, relax=True))


def test_relax_is_not_text(read):
    with pytest.raises(TypeError, match="True or False"):
        read(PLAN, relax="no")


def test_warnings_where_readers_disagree(read):
    with pytest.warns(UserWarning, match="line 17: column 'X' has a negative upper bound"):
        assert read(with_bounds("UP B X -1")).program.lower[0] == -inf
    with pytest.warns(UserWarning, match="'Y' has no bounds"):
        assert read(MARKED.replace(" MI BND       Y\n", ""), relax=True).program.upper[1] == 1
    with pytest.warns(UserWarning, match="only the first, 'RHS'"):
        assert_is_plan(read(edited("RANGES", " OTHER WOOD 1\n MIX 2\nRANGES")))
    with pytest.warns(UserWarning, match="only the first, 'BND'"):
        assert_is_plan(read(edited("ENDATA", " BV OTHER X\nENDATA")))
    with pytest.warns(UserWarning, match="'WOOD' is in RHS twice"):
        assert_is_plan(read(edited("RHS\n", "RHS\n RHS WOOD 99\n")))
    with pytest.warns(UserWarning, match="column 'Y' has several entries in row 'WOOD'"):
        assert_is_plan(read(edited("MIX                  3", "MIX 1\n Y MIX 2 WOOD 5\n Y WOOD -5")))
    with pytest.warns(UserWarning, match="line 18: a bound of column 'X' is given twice"):
        assert read(with_bounds("UP B X 4", "PL B X")).program.upper[0] == inf
    with pytest.warns(UserWarning, match=r"line 17: column 'X' has the bound 1e\+29"):
        assert read(with_bounds("UP B X 1e29")).program.upper[0] == 1e29


FAULTS = [
    (edited("ENDATA\n", ""), 18, "cut off"),
    (PLAN[: PLAN.index("1.5")], 8, "cut off"),
    (gzip.compress(PLAN.encode(), mtime=0)[:-4], 20, "compressed data is cut off"),
    (bz2.compress(PLAN.encode())[:50], 1, "compressed data is cut off"),
    (b"\x1f\x8b" + b"x" * 50, 1, "damaged"),
    (PLAN.encode("utf-16")[:51], 3, "cut off"),
    (edited("X         CAFÉ", "X         TEA "), 9, "unknown row 'TEA'"),
    (edited("WOOD", "W  D", "X         CAFÉ", "X         TEA "), 9, "unknown row 'TEA'"),
    (edited("RNG       WOOD", "RNG       wood"), 15, "unknown row 'wood'"),
    (edited("X         CAFÉ                 1", "X         CAFÉ"), 9, "a COLUMNS line holds"),
    (edited("WOOD                 4", "WOOD"), 15, "a RANGES line holds"),
    (edited("1.5", "1,5"), 8, "decimal comma"),
    (edited("1.5", "NaN"), 8, "NaN"),
    (edited("1.5", "inf"), 8, "finite"),
    (edited("1.5", "1_5"), 8, "not a number"),
    (edited("  -7", "1e30"), 13, "constant must be finite"),
    (edited("   6", "1e30"), 13, "row 'MIX' has bounds that no number meets"),
    (edited("RHS\n", " X MIX 1e308 MIX 1e308\nRHS\n"), None, "add up to infinity"),
    (edited(" E  MIX", " E  WOOD"), 6, "declared twice"),
    (edited(" E  MIX", " Q  MIX"), 6, "row type"),
    (edited("RANGES", "RANGE"), 14, "unknown section 'RANGE'"),
    (edited("ROWS", "OBJSENSE BIG\nROWS"), 2, "MAX or MIN"),
    (edited("ROWS", "OBJNAME WOOD\nROWS"), 2, "not an N row"),
    (with_bounds("UP B Z"), 17, "'Z' is not a number"),
    (with_bounds("UP B X"), 17, "a BOUNDS line holds"),
    (with_bounds("XX B X 1"), 17, "bound type"),
    (with_bounds("LO B X 5", "UP B X 3"), 18, "'X' has crossed bounds"),
    (with_bounds("LO B X 0", "UP B X -3"), 18, "crossed bounds"),
    (with_bounds("LO B X 1e30"), 17, "no number meets"),
    (with_bounds("BV B X"), 17, "relax=True"),
    (with_bounds("SC B X 5"), 17, "semi-continuous"),
    (edited("ENDATA", "QUADOBJ\n X X 1\nENDATA"), 19, "quadratic"),
    (edited("ENDATA", "QCMATRIX WOOD\n X X 1\nENDATA"), 19, "quadratic"),
    (PLAN + "NAME PLAN\nQUADOBJ\n X X 1\nENDATA\n", 21, "quadratic"),
    (edited("ENDATA", "SOS\n S1 SOS s 1\nENDATA"), 19, "SOS"),
    (MARKED.replace("INTORG", "SOSORG"), 10, "SOS"),
    ("", None, "empty"),
    ("a,b\n1,2\n", 1, "expected an MPS section"),
    ("NAME X\nENDATA\n", 2, "no ROWS"),
    (b"PK\x03\x04rest", None, "zip archive"),
    (bytes(100), None, "not a text file"),
]


@pytest.mark.parametrize(("content", "line", "cause"), FAULTS, ids=[f[2] for f in FAULTS])
def test_faults_give_file_line_and_cause(read, content, line, cause):
    with pytest.raises(FileFormatError) as caught:
        read(content)
    error = caught.value
    assert isinstance(error, ValueError) and error.line == line and cause in error.cause
    assert "plan.mps" in str(error) and str(pickle.loads(pickle.dumps(error))) == str(error)


def test_suffix_decides_when_the_content_does_not(read):
    with pytest.raises(FileFormatError, match="expected Minimize"):
        read("obj: x + y\n", "model.v2.LP.gz")


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_program(str(tmp_path / "absent.mps"), relax=False)
    with pytest.raises(TypeError, match="path"):
        read_program(3, relax=False)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_endless_unpacking_is_refused(read, monkeypatch, compress):
    monkeypatch.setattr(text_module, "RATIO_APPLIES_FROM", 2**20)
    with pytest.raises(FileFormatError, match="200 times its packed size"):
        read(compress(b" " * 2**20) * 50)


@pytest.mark.parametrize("content", [PLAN, gzip.compress(PLAN.encode(), mtime=0)])
def test_size_limit(read, monkeypatch, content):
    monkeypatch.setattr(text_module, "MAX_BYTES", len(PLAN) - 1)
    with pytest.raises(FileFormatError, match="which is the limit"):
        read(content)


def test_fuzz_gives_a_valid_program_or_the_documented_error(fuzz):
    scraps = b"$ * 1e30 -1e30 1e308 nan -1 'MARKER' OBJSENSE OBJNAME FR \xff \0 \x1a \xc2\xa0"
    fuzz([*SAVED_AS.values(), *SPELLED_AS.values(), MARKED], scraps, "plan.mps")

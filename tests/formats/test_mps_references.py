import csv

import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from lpnet.formats.errors import FileFormatError
from lpnet.formats.files import read_program

SENSE_ON_ONE_LINE = """\
NAME          SHOP
OBJSENSE MAXIMIZE
ROWS
 N  PROFIT
 L  WOOD
 L  HOURS
COLUMNS
    DESK      PROFIT              11
    DESK      WOOD                 2
    DESK      HOURS                1
    STOOL     PROFIT               7
    STOOL     WOOD                 1
    STOOL     HOURS                3
    SHELF     PROFIT              13
    SHELF     WOOD                 3
    SHELF     HOURS                2
RHS
    RHS       WOOD                47
    RHS       HOURS               58
BOUNDS
 LO BND       STOOL                2
 UP BND       DESK                12
ENDATA
"""

SENSE_IN_PULP_COMMENT = """\
*SENSE:Maximize
NAME          farm
ROWS
 N  OBJ
 L  _C1
 L  _C2
COLUMNS
    rye       _C1        3.000000000000e+00
    rye       _C2        1.000000000000e+00
    rye       OBJ        5.000000000000e+00
    oat       _C1        2.000000000000e+00
    oat       _C2        4.000000000000e+00
    oat       OBJ        8.000000000000e+00
    corn      _C1        4.000000000000e+00
    corn      _C2        2.000000000000e+00
    corn      OBJ        6.000000000000e+00
RHS
    RHS       _C1        6.100000000000e+01
    RHS       _C2        4.400000000000e+01
BOUNDS
 LO BND       rye        1.000000000000e+00
 UP BND       oat        7.000000000000e+00
ENDATA
"""

MI_AND_EXTRA_N_ROW = """\
NAME          HEDGE
ROWS
 N  COST
 N  REPORT
 G  FLOOR
 L  SPREAD
COLUMNS
    SHORT     COST                 4
    SHORT     REPORT              -9
    SHORT     FLOOR                1
    SHORT     SPREAD              -1
    LONG      COST                -1
    LONG      REPORT               6
    LONG      SPREAD               1
    CASH      COST                 1
    CASH      REPORT               4
    CASH      FLOOR                1
RHS
    RHS       FLOOR               -2   SPREAD              13
BOUNDS
 MI BND       SHORT
 UP BND       SHORT               20
 MI BND       LONG
 UP BND       CASH                 5
ENDATA
"""


def solve(program):
    rows = LinearConstraint(program.A, program.row_lower, program.row_upper)
    result = milp(program.c, constraints=rows, bounds=Bounds(program.lower, program.upper))
    if result.status:
        return {2: "infeasible", 3: "unbounded"}[result.status]
    return program.sense * (result.fun + program.offset)


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (SENSE_ON_ONE_LINE, 266.7142857142857),
        (SENSE_IN_PULP_COMMENT, 134.33333333333334),
        (MI_AND_EXTRA_N_ROW, -29.0),
    ],
    ids=["one-line sense", "pulp comment", "MI and extra N row"],
)
def test_files_that_other_readers_get_wrong(tmp_path, text, optimum):
    path = tmp_path / "case.mps"
    path.write_text(text)
    assert solve(read_program(path, relax=False).program) == pytest.approx(optimum)


@pytest.mark.filterwarnings("ignore:.*integer column")
def test_every_public_form_gives_its_reference(data):
    folder = data / "mps-forms"
    entries = table(folder / "expected.csv")
    assert entries
    for entry in entries:
        path, integer = folder / entry["file"], entry["integer"] == "yes"
        if integer or entry["status"] == "unsupported":
            with pytest.raises(FileFormatError, match="relax=True" if integer else "quadratic"):
                read_program(path, relax=False)
        if entry["status"] != "unsupported":
            reference = entry["reference"]
            expected = pytest.approx(float(reference), rel=1e-8) if reference else entry["status"]
            assert solve(read_program(path, relax=integer).program) == expected, path.name


def test_netlib_sizes(data):
    entries = table(data / "netlib" / "optima.csv")
    assert entries
    for entry in entries:
        program = read_program(data / "netlib" / f"{entry['name']}.mps.gz", relax=False).program
        expected = tuple(int(entry[key]) for key in ("rows", "columns", "nonzeros"))
        assert (*program.shape, program.A.nnz) == expected, entry["name"]

import csv
import gzip

import numpy as np
import pytest

import lpnet
from lpnet.formats import dimacs
from lpnet.formats.errors import FileFormatError
from lpnet.formats.files import read_program

pytestmark = pytest.mark.filterwarnings("error")

NETWORK = """\
c two parallel arcs, a loop, and a node without arcs
p min 4 4
n 1 5
n 3 -5
a 1 2 0 4 1
a 1 2 1 9 2.5
a 3 3 0 2 -1
a 2 3 0 1e30 0
"""

SAVED_AS = {
    "plain": NETWORK,
    "utf-16": NETWORK.encode("utf-16"),
    "gzip": gzip.compress(NETWORK.encode(), mtime=0),
    "cr, blank lines": NETWORK.replace("\n", "\r\r"),
    "tabs, indented": " " + NETWORK.replace(" ", "\t").replace("\n", "\n "),
    "upper case": NETWORK.upper(),
    "no final line end": NETWORK.rstrip(),
    "fortran exponent": NETWORK.replace("2.5", "25D-1"),
    "late supply": NETWORK.replace("n 1 5\n", "") + "c\nn 1 5\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_row_per_node_and_a_column_per_arc(read_file, form):
    named = read_file(SAVED_AS[form])
    lp = named.program
    assert (named.row_names, named.column_names[::3]) == (["n1", "n2", "n3", "n4"], ["a1", "a4"])
    assert lp.A.toarray().tolist() == [[1, 1, 0, 0], [-1, -1, 0, 1], [0, 0, 0, -1], [0, 0, 0, 0]]
    assert lp.row_lower.tolist() == lp.row_upper.tolist() == [5, 0, -5, 0]
    assert (lp.lower.tolist(), lp.upper.tolist()) == ([0, 1, 0, 0], [4, 9, 2, np.inf])
    assert lp.c.tolist() == [1, 2.5, -1, 0]


def test_read_and_solve(tmp_path):
    (tmp_path / "a.min").write_text(NETWORK)
    assert lpnet.read(tmp_path / "a.min").solve().objective == pytest.approx(4.5)


def test_no_arcs(read_file):
    assert read_file("p min 2 0\n").program.shape == (2, 0)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("a 2 3 0 1e30 0\n", "", 7, "declares 4 arcs, but the file has 3, so it is probably cut"),
        ("1e30 0\n", "1e", 8, "cut off"),
        ("4 4", "4 3", 8, "declares 3 arcs"),
        ("4 4", "4 x", 2, "whole numbers"),
        ("4 4", "40000000000 4", 2, "which is the limit"),
        ("p min", "p max", 2, "only min-cost flow"),
        ("p min 4 4\n", "", 2, "must come before"),
        ("n 3 -5", "p min 4 4", 4, "second p line"),
        ("n 3 -5", "x 3", 4, "starts with c, p, n or a"),
        ("n 3 -5", "n 1 -5", 4, "twice"),
        ("n 3 -5", "n 0 -5", 4, "unknown node '0'"),
        ("n 3 -5", "n 3 inf", 4, "must be finite"),
        ("a 3 3", "a 3 5", 7, "unknown node '5'"),
        ("a 3 3", "a 1.5 3", 7, "unknown node '1.5'"),
        ("a 3 3 0 2 -1", "a ", 7, "holds 5 numbers"),
        ("2.5", "2.5 7", 6, "holds 5 numbers"),
        ("2.5", "2,5", 6, "decimal comma"),
        ("2.5", "nan", 6, "NaN"),
        ("2.5", "-inf", 6, "must be finite"),
        ("1 9", "1 -1", 6, "crossed"),
        ("1 9", "inf inf", 6, "no flow"),
    ],
)
def test_faults_give_file_line_and_cause(read_file, old, new, line, cause):
    with pytest.raises(FileFormatError) as caught:
        read_file(NETWORK.replace(old, new), "net.min")
    assert f"net.min, line {line}: " in str(caught.value) and cause in caught.value.cause


def test_fuzz_gives_a_valid_program_or_the_documented_error(fuzz):
    scraps = b"{ } {0} # 1e30 1e308 nan inf -1 0 7 99999999999999999999 1_0 \xff \0 \x1a \xc2\xb2"
    fuzz(SAVED_AS.values(), scraps, "net.min")


def test_public_networks_are_read_without_a_call_per_number(data, monkeypatch):
    monkeypatch.setattr(dimacs, "number", None)
    entries = list(csv.DictReader((data / "flow" / "optima.csv").read_text().splitlines()))
    assert entries
    for entry in entries:
        path = data / "flow" / f"{entry['name']}.min.gz"
        shape = read_program(path, relax=False).program.shape
        assert shape == (int(entry["nodes"]), int(entry["arcs"]))
        if shape[1] < 3000:
            assert lpnet.read(path).solve("highs").objective == pytest.approx(int(entry["cost"]))

"""Reading an MPS file a run at a time gives what reading it line by line does."""

import random
import warnings

import numpy as np
import pytest

from lpnet.formats import mps, runs, words
from lpnet.formats.errors import FileFormatError
from lpnet.formats.files import read_program

NUMBERS = "1 -1. 0 -0 .5 +2e-3 1E+2 0.1234567890123456789 4.9e-324 17976931348623157e292".split()  # noqa: SIM905
SCRAPS = [
    *"$ $x * 'MARKER' MARKER 'INTORG' RHS RANGES BOUNDS ROWS COLUMNS ENDATA CSECTION".split(),  # noqa: SIM905
    *"nan inf 1_0 1D2 1,5 1e30 -1e25 -3 r1 r2 c1 c2 7 B N n UP up FR SC é ٣".split(),  # noqa: SIM905
    *("", " ", " " * 12, "\t", "\n", "\n ", "\r", "\r\n", "\x0c", "\x1c", "\0", "\xa0", "x" * 300),
]


def sample(rng, n):
    """Every section, in one of several layouts."""
    indent, end = rng.choice([" ", "    ", "\t", ""]), rng.choice(["\n", "\r\n"])
    stem, named = rng.choice(["", "", "é", "long_name_" * 3]), rng.choice(["B ", "B ", ""])
    rows = [f"r{stem}{i}" for i in range(n)]
    columns = [rng.choice([f"c{stem}{j}", f"{j}"]) for j in range(n)]
    lines = ["NAME T", "ROWS", " N obj", *(f"{indent}{rng.choice('LGEN')} {r}" for r in rows)]

    def pairs(head, rows, numbers):
        items = [f"{row} {rng.choice(numbers)}" for row in rows]
        while items:
            count = rng.randint(1, 2)
            lines.append(f"{indent}{head}{'  '.join(items[:count])}")
            del items[:count]

    lines.append("COLUMNS")
    for j, column in enumerate(columns):
        if j in (n // 2, 3 * n // 4):
            lines.append(f" M 'MARKER' '{'INTORG' if j == n // 2 else 'INTEND'}'")
        pairs(f"{column} ", rng.sample(["obj", *rows], 3), NUMBERS)
    for section in "RHS", "RANGES":
        lines.append(section)
        pairs(named or " ", rng.sample(rows, n - 1), NUMBERS[:-1])
    lines.append("BOUNDS")
    kinds = "LO 0|UP -1|UP 1e30|FX 2|LI -1|UI 7|FR|MI|PL|BV|BV 1|MI,UP 3|LO 1,UP 2".split("|")  # noqa: SIM905
    for column in rng.sample(columns, n - 1):
        for bound in rng.choice(kinds).split(","):
            lines.append(f"{indent}{bound[:2]} B {column}{bound[2:]}")
    return end.join([*lines, "ENDATA", ""])


def reading(path, relax):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            named = read_program(path, relax=relax)
        except FileFormatError as error:
            return str(error)
    lp, A = named.program, named.program.A
    arrays = lp.c, lp.sides, lp.lower, lp.upper, A.data, A.indices, A.indptr, np.array(lp.offset)
    names = named.name, named.row_names, named.column_names
    return names, [array.tobytes() for array in arrays], [str(w.message) for w in caught]


@pytest.fixture
def both(monkeypatch):
    """Compares the routes, and returns the reading and the lines that went in runs."""
    real, start, taken = mps.take_run, mps._IN_RUNS_FROM, []

    def counted(reader, run):
        return real(reader, run) and not taken.append(len(run.counts))

    def read(path, relax=True, start=start):
        taken.clear()
        monkeypatch.setattr(mps, "_IN_RUNS_FROM", np.inf)
        expected = reading(path, relax)
        monkeypatch.setattr(mps, "_IN_RUNS_FROM", start)
        assert reading(path, relax) == expected, path.read_bytes()[:3000]
        return expected, sum(taken)

    monkeypatch.setattr(mps, "take_run", counted)
    return read


@pytest.mark.parametrize("n", [30, 200, 700, 8000])
def test_files_on_both_sides_of_each_size(both, tmp_path, n):
    for seed in range(3):
        (path := tmp_path / "a.mps").write_bytes(sample(random.Random(seed), n).encode())
        found, taken = both(path)
        assert not isinstance(found, str)
        assert taken == 0 if n == 30 else taken > (5 * n if n > 200 else 0)
    assert "is an integer" in both(path, relax=False)[0]


def test_damaged_files(both, tmp_path, monkeypatch):
    rng, path, refused, taken = random.Random(0), tmp_path / "a.mps", 0, 0
    for _ in range(count := 500):
        monkeypatch.setattr(runs, "_SHORTEST", rng.choice([1, 3]))
        monkeypatch.setattr(runs, "_BLOCK", rng.choice([200, 2**19]))
        monkeypatch.setattr(words, "_SPARSENESS", rng.choice([0, 3]))
        lines = sample(rng, 6).splitlines(keepends=True)
        for _ in range(rng.randint(0, 2)):
            k, other = rng.randrange(len(lines)), rng.randrange(len(lines))
            parts, scrap = lines[k].split(" "), rng.choice(SCRAPS)
            parts[rng.randrange(len(parts))] = scrap
            cut = rng.randrange(len(lines[k]) + 1)
            changed = " ".join(parts), lines[k][:cut] + scrap + lines[k][cut:]
            lines[k] = rng.choice([*changed, lines[k] * 2, lines[other], ""])
        text = "".join(lines)[: rng.choice([None] * 9 + [rng.randrange(900)])]
        path.write_bytes(text.encode(rng.choice(["utf-8"] * 4 + ["cp1252", "utf-16"]), "replace"))
        found, in_runs = both(path, rng.random() < 0.9, start=0)
        refused, taken = refused + isinstance(found, str), taken + in_runs
    assert count / 5 < refused < 4 * count / 5 and taken > 10 * count


def test_public_files(both, data):
    for path in sorted((data / "netlib").glob("*.mps.gz"))[::8]:
        assert not isinstance(both(path)[0], str)

"""`lpnet solve -`."""

import gzip
import io
import json

import pytest

from lpnet.cli.command import main

SHOP = b"Maximize\n 11 desk + 4 stool\nSubject To\n wood: 2 desk + stool <= 30\nEnd\n"


def run(content, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
    return main(["solve", "-", "--json"])


@pytest.mark.parametrize("content", [SHOP, gzip.compress(SHOP)], ids=["plain", "packed"])
def test_it_is_read_like_a_file(content, monkeypatch, capsys):
    assert run(content, monkeypatch) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(165)


@pytest.mark.parametrize("content", [b"", SHOP.replace(b"30", b"thirty")], ids=["empty", "faulty"])
def test_a_fault_names_it(content, monkeypatch, capsys):
    assert run(content, monkeypatch) == 2
    assert "standard input" in capsys.readouterr().err


def test_a_dash_as_the_output_prints_the_csv(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SHOP)))
    assert main(["solve", "-", "--output", "-"]) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines()]
    assert [row[1] for row in rows] == ["name", "desk", "stool", "wood"]
    assert float(rows[1][2]) == pytest.approx(15) and not list(tmp_path.iterdir())

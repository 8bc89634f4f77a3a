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

"""The benchmark page is written from the last run, and shows its losses."""

import pytest

from benchmarks import publish
from benchmarks.measure import SpeedUp, Table, only_for_summary


@pytest.fixture
def page(tmp_path, monkeypatch):
    for name, file in ("_KEPT", "kept"), ("_PAGE", "page.md"), ("_PICTURE", "picture.png"):
        monkeypatch.setattr(publish, name, tmp_path / file)
    monkeypatch.setattr(publish, "_PACKAGES", "numpy")
    blocks = (f"<!-- {name} -->\nstale\n<!-- end -->\n" for name in ("summary", "one", "two"))
    publish._PAGE.write_text("prose\n".join(blocks), encoding="utf-8")
    return publish._PAGE


def test_every_speed_up_counts_in_the_summary(page):
    win, loss, hidden = (SpeedUp("Work", "Peer", ratio) for ratio in (8.0, 0.25, 4.0))
    publish.keep("one", [Table("One", ("Case", "Speed-up"), [("a", win), ("b", loss)])])
    publish.keep("two", [only_for_summary([hidden])])
    publish.main()
    text = page.read_text(encoding="utf-8")
    assert "| Work | Peer | 2 of 3 | 2.0× | 0.25× | 8.0× |" in text and "| b | 0.25× |" in text
    assert text.count("prose") == 2 and "stale" not in text
    assert publish._PICTURE.read_bytes().startswith(b"\x89PNG")


def test_a_missing_suite_leaves_the_page_alone(page):
    publish.keep("one", [])
    with pytest.raises(SystemExit, match="benchmarks two"):
        publish.main()
    assert page.read_text(encoding="utf-8").count("stale") == 3

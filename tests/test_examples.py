"""Every example runs. Each checks its own answer, and those that draw leave a picture."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize(
    "script",
    sorted(EXAMPLES.glob("*/[!_]*.py")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_example(script, tmp_path, monkeypatch, capsys):
    source = script.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr("sys.argv", [str(script), *["--small"] * ("--small" in source)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as end:
        assert not end.code
    assert list(tmp_path.glob("*.png")) if "savefig" in source else capsys.readouterr().out

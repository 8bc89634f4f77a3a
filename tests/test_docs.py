"""Every code block of the manual runs, in order, and prints what its page shows.

A `text` block right after a `python` block is its output. In a `console` block, the output follows
each command. An example that shows no output must print none.
"""

import contextlib
import io
import math
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
TIME = re.compile(r"^seconds +\S+$", re.MULTILINE)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def agree(shown, printed):
    """Whether the two are the same but for spacing, times, and errors below the solver's tol."""
    ours, theirs = (NUMBER.split(TIME.sub("seconds", text)) for text in (shown, printed))
    words = [["".join(part.split()) for part in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(
        math.isclose(float(a), float(b), rel_tol=1e-8, abs_tol=1e-8)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def run_python(code, page, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, str(page), "exec"), names)
    return printed.getvalue()


def run_command(command):
    if command.startswith("make "):  # these run the tests, so they are only rehearsed
        command = f"make --dry-run -C '{ROOT}' > /dev/null {command[5:]}"
    return subprocess.run(command, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout


@each_page
def test_code_blocks_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    text, names, examples = page.read_text(encoding="utf-8"), {"__name__": "manual"}, []
    lacks_torch = False
    for language, code, shown in BLOCK.findall(text):
        if lacks_torch := "import torch" in code and not find_spec("torch"):
            break
        assert language in ("python", "console", "text"), f"a block in {language!r} cannot be run"
        if language == "python":
            examples.append((code, shown, run_python(code, page, names)))
        elif language == "console":
            examples += [(line, shown, run_command(line)) for line, shown in COMMAND.findall(code)]
    for code, shown, printed in examples:
        assert agree(shown, printed), f"{code}\nprints\n{printed}\nbut the page shows\n{shown}"
    for picture in tmp_path.glob("*.png"):
        assert f"images/{picture.name})" in text, "the page draws a picture that it does not show"
    if lacks_torch:
        pytest.skip("the rest of the page needs PyTorch; run `make torch`")


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("[12. 0.]\nseconds 0.002\n", "[ 12.000000000001 -3e-15 ]\nseconds  1.5\n", True),
        ("optimal 156.0", "optimal 156.001", False),
        ("flow network-simplex", "entropic newton", False),
        ("[1. 2.]", "[1. -2.]", False),
        ("[1. 2.]", "[1. 2. 3.]", False),
        ("", "optimal", False),
    ],
)
def test_outputs_may_differ_only_in_times_and_rounding(shown, printed, expected):
    assert agree(shown, printed) == expected


@each_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!http)([^)#\s]+)", re.sub(r"`[^`]*`", "", text))
    assert [target for target in targets if not (page.parent / target).exists()] == []

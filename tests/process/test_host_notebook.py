"""The tutorial and what a notebook shows, in the Jupyter kernel that `make notebook` installs."""

import re
import sys
from pathlib import Path

import pytest

manager = pytest.importorskip("jupyter_client.manager")
pytest.importorskip("ipykernel")

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")
PATIENCE = 600  # seconds for a cell, which may have to compile


class Notebook:
    def __init__(self, kernel, client):
        self._kernel, self._client = kernel, client

    def run(self, code, interrupt_at=None):
        """What a cell shows, by stream or MIME type. It is interrupted once that holds a text."""
        shown = {"stdout": "", "stderr": ""}

        def note(message):
            nonlocal interrupt_at
            content = message["content"]
            if message["msg_type"] == "stream":
                shown[content["name"]] += content["text"]
                if interrupt_at and interrupt_at in shown[content["name"]]:
                    interrupt_at = None
                    self._kernel.interrupt_kernel()
            shown.update(content.get("data", {}))

        reply = self._client.execute_interactive(code, timeout=PATIENCE, output_hook=note)
        assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
        return shown


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        patch.setenv("OMP_NUM_THREADS", "2")
        patch.setenv("IPYTHONDIR", str(folder := tmp_path_factory.mktemp("notebook")))
        kernel, client = manager.start_new_kernel(PATIENCE, cwd=folder)
    try:
        notebook = Notebook(kernel, client)
        shown = notebook.run("import sys, time, numpy as np, lpnet; print(sys.prefix)")
        assert shown["stdout"].strip() == sys.prefix
        notebook.run(
            "def shop(hours):\n"
            "    m = lpnet.Model()\n"
            "    x = m.var(2, name='<x>')\n"
            "    m.add([[2, 1], [3, 1]] @ x <= [30, hours], name='stock')\n"
            "    return m.maximize([11, 4] @ x)"
        )
        yield notebook
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_the_tutorial_prints_and_draws_what_it_says(notebook):
    cells = re.findall(r"```python\n(.*?)```\n\n(?:```text\n(.*?)```)?", TUTORIAL, re.DOTALL)
    assert len(cells) == TUTORIAL.count("```python")
    for code, printed in cells:
        shown = notebook.run(code)
        assert shown["stdout"] == printed
        assert ("image/png" in shown) == ("savefig" in code)
        assert "Warning" not in shown["stderr"]


def test_results_are_tables(notebook):
    table = notebook.run("shop(42).solve()")["text/html"]
    assert "156" in table and "&lt;x&gt;" in table and "stock" in table
    for code in ("lpnet.transport([1], [1], [[2]])", "lpnet.basis_pursuit([[1, 2]], [2])"):
        assert "optimal" in notebook.run(code)["text/html"]
    assert "<table" in notebook.run("shop(42).solve().to_pandas('stock')")["text/html"]


def test_a_plot_of_a_result_is_shown(notebook):
    assert "image/png" in notebook.run("lpnet.plot.convergence(shop(42).solve())")


def test_a_long_solve_shows_a_bar_and_an_interrupt_keeps_its_best_point(notebook):
    shown = notebook.run(
        "res = shop(42).solve('entropic', callback=lambda _: time.sleep(0.7))\n"
        "print(res.status, res.x.shape)",
        interrupt_at="digits",
    )
    assert shown["stdout"] == "interrupted (2,)\n" and "ConvergenceWarning" in shown["stderr"]
    assert notebook.run("print(shop(42).solve().status)")["stdout"] == "optimal\n"


def test_solve_many_shows_a_bar_and_an_interrupt_keeps_what_is_solved(notebook):
    notebook.run("models = [shop(42) for _ in range(200)]; time.sleep(2)")
    batch = (
        "results = lpnet.solve_many(models, callback=lambda _: time.sleep(0.05))\n"
        "print(sorted({str(res.status) for res in results}))"
    )
    shown = notebook.run(batch)
    assert shown["stdout"] == "['optimal']\n" and "solve_many" in shown["stderr"]
    shown = notebook.run(batch, interrupt_at="solve_many")
    assert shown["stdout"] == "['interrupted', 'optimal']\n"

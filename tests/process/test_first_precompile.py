"""`precompile` misses no kernel. `pytest --record-kernels` mends what these tests find."""

import re
from importlib import import_module
from pathlib import Path

import kernel_table
import pytest

import lpnet
from lpnet import precompiling
from lpnet.cli import main
from lpnet.core.compiling import cache
from lpnet.core.compiling.dispatcher import KERNELS
from lpnet.core.compiling.signatures import described, found, parsed


def reached_from(dispatcher):
    source = dispatcher.py_func
    yield f"{source.__module__}.{source.__name__}"
    for name in source.__code__.co_names:
        if hasattr(callee := source.__globals__.get(name), "py_func"):
            yield from reached_from(callee)


def test_every_kernel_is_listed_or_called_by_one_that_is():
    for path in map(Path, cache.sources()):
        if re.search(r"core\.jit|numba", text := path.read_text(encoding="utf-8")):
            assert "cache=True" not in text, f"{path} has a kernel that core/jit.py did not make"
            if "core.jit" in text:
                import_module(
                    ".".join(path.relative_to(cache.PACKAGE.parent).with_suffix("").parts)
                )
    listed = {name for name, _ in precompiling.listed()} & set(KERNELS)
    reached = {callee for name in listed for callee in reached_from(KERNELS[name])}
    missed = {name for name in KERNELS if name.startswith("lpnet.")} - reached
    assert not missed, "run their tests with --record-kernels"


def test_every_listed_signature_fits_its_kernel():
    stale = [entry for entry in precompiling.listed() if not kernel_table.fits(*entry)]
    assert not stale, "run their tests with --record-kernels"
    for _, text in precompiling.listed():
        assert parsed(described(parsed(text))) == parsed(text)


def test_the_function_and_the_command_compile_what_is_listed(monkeypatch, capsys):
    name, text = entry = next(e for e in precompiling.listed() if e[0].endswith("operator.dot"))
    monkeypatch.setattr(precompiling, "listed", lambda: [entry])
    lpnet.precompile()
    assert parsed(text) in found(name).signatures
    assert main(["precompile"]) == 0

    monkeypatch.setattr(cache, "_folders", lambda: ([], None))
    with pytest.raises(OSError, match="NUMBA_CACHE_DIR"):
        lpnet.precompile()
    assert main(["precompile"]) == 2
    assert "cannot be saved" in capsys.readouterr().err

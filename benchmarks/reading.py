"""Reading real MPS files, plain and compressed, beside highspy."""

import bz2
import gzip
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import numpy as np

import lpnet
from benchmarks.measure import Table, data_folder, duration, mean_times, timed, times, verify


def _unpacked(path: Path, plain: Path) -> Path:
    plain.write_bytes((gzip if path.suffix == ".gz" else bz2).decompress(path.read_bytes()))
    return plain


def _ours(path: Path) -> lpnet.Model:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return lpnet.read(path, relax=True)


def _theirs(path: Path, plain: Path) -> Any:
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(_unpacked(path, plain) if path.suffix == ".bz2" else path))
    return solver


def _pair(path: Path, plain: Path) -> tuple[float, float]:
    (ours, model), (theirs, solver) = (
        timed(partial(_ours, path)),
        timed(partial(_theirs, path, plain)),
    )
    lp, peer = model._program(), solver.getLp()
    same = np.array_equal(lp.sense * lp.c, peer.col_cost_) and lp.shape[0] == peer.num_row_
    verify(same and np.isclose(abs(lp.A).sum(), np.abs(peer.a_matrix_.value_).sum()), path.name)
    return ours, theirs


def reading() -> Iterator[Table]:
    rows, ratios = [], []
    with TemporaryDirectory() as folder:
        for path in sorted(data_folder("real").glob("*.mps.*")):
            plain = _unpacked(path, Path(folder) / "model.mps")
            pairs = _pair(plain, plain), _pair(path, plain)
            ratios.append([ours / theirs for ours, theirs in pairs])
            cells = (cell for a, b in pairs for cell in (duration(a), duration(b), times(a / b)))
            rows.append((path.name, f"{plain.stat().st_size / 1e6:.1f} MB", *cells))
    plain_mean, packed_mean = map(mean_times, zip(*ratios, strict=True))
    yield Table(
        "Reading an MPS file",
        ("File", "Text", "lpnet", "highspy", "Share", "lpnet, packed", "highspy, packed", "Share"),
        [*rows, ("Geometric mean", "", "", "", plain_mean, "", "", packed_mean)],
        "highspy cannot read bzip2, so its time includes unpacking such a file with Python.",
    )


SUITES = {"reading": reading}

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
from benchmarks.measure import (
    SpeedUp,
    Table,
    data_folder,
    only_for_summary,
    timed,
    verify,
)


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
    speed_ups = []
    with TemporaryDirectory() as folder:
        for path in sorted(data_folder("real").glob("*.mps.*")):
            plain = _unpacked(path, Path(folder) / "model.mps")
            for work, file in ("Reading MPS", plain), ("Reading compressed MPS", path):
                ours, theirs = _pair(file, plain)
                speed_ups.append(SpeedUp(work, "highspy", theirs / ours))
    yield only_for_summary(speed_ups)


SUITES = {"reading": reading}

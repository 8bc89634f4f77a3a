"""The main job on public data, beside its peers."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pytest

import lpnet


def scans(folder):
    """The bunny and Igea, each centred and of size 1."""
    lines = (folder / "stanford-bunny.obj").read_text().splitlines()
    bunny = np.array([line.split()[1:] for line in lines if line.startswith("v ")], float)
    body = (folder / "igea.ply").read_bytes().split(b"end_header\n", 1)[1]
    igea = np.frombuffer(body, "<f4", 3 * 134_345).reshape(-1, 3).astype(float)
    return [((points - points.mean(0)) / points.std(), None) for points in (bunny, igea)]


def cities(folder):
    """Cities north and south of 30°N, weighted by their people."""
    with zipfile.ZipFile(folder / "cities15000.zip") as archive:
        lines = archive.read(archive.namelist()[0]).decode().splitlines()
    table = np.array([[line.split("\t")[k] for k in (4, 5, 14)] for line in lines], float)
    return [(table[side, :2], table[side, 2]) for side in (table[:, 0] > 30, table[:, 0] <= 30)]


def cells(folder):
    """The first half of the cells and the second, in 30 principal components."""
    text = gzip.decompress((folder / "pbmc_3500_pcs.tsv.gz").read_bytes()).decode()
    return [(half, None) for half in np.split(np.loadtxt(io.StringIO(text), skiprows=1), 2)]


def sampled(sides, count):
    rng, chosen = np.random.default_rng(0), []
    for points, masses in sides:
        kept = rng.permutation(len(points))[:count]
        masses = np.ones(len(kept)) if masses is None else masses[kept]
        chosen.append((points[kept], masses / masses.sum()))
    (x, a), (y, b) = chosen
    return a, b, lpnet.PointCloud(x, y), np.concatenate((x, y)).var(axis=0).sum()


@pytest.mark.parametrize(("count", "share"), [(1500, None), (400, 0.05)])
@pytest.mark.parametrize("load", [scans, cities, cells])
def test_plans_between_real_point_sets(data, load, count, share):
    *problem, variance = sampled(load(data / "points"), count)
    res = lpnet.transport(*problem, reg=share and share * variance)
    assert res.status == "optimal" and res.check()


@pytest.mark.parametrize("name", ["afiro", "sc105", "scsd1", "bandm"])
def test_netlib_as_equations(data, name):
    form = lpnet.read(data / "netlib" / f"{name}.mps.gz").compile()
    m = lpnet.Model()
    x = m.var(len(form.c))
    m.add(form.A @ x == form.b)
    res = m.minimize(form.c @ x).solve(backend="dln")
    with open(data / "netlib" / "optima.csv") as file:
        optimum = next(
            float(row["objective"]) for row in csv.DictReader(file) if row["name"] == name
        )
    assert (res.status, res.backend) == ("optimal", "dln") and res.check()
    assert form.objective(res.x) == pytest.approx(optimum, rel=1e-6)

"""Pickles name no private module, and say which format they have."""

import pickle
import pickletools

import numpy as np
import pytest

import lpnet
from lpnet.core import stored


def modules_named_by(item):
    names = (
        argument
        for op, argument, _ in pickletools.genops(pickle.dumps(item, 2))
        if op.name == "GLOBAL"
    )
    return {name.split()[0] for name in names if name.startswith("lpnet")}


def test_models_costs_and_results_name_only_the_table():
    m = lpnet.Model()
    x = m.var(3)
    row = m.add(lpnet.norm1(x - 1) <= 2)
    points = np.random.default_rng(0).random((2, 9, 2))
    cloud = lpnet.PointCloud(*points)
    results = [
        m.minimize(x.sum()).solve(),
        *(lpnet.transport(None, None, cloud, **o) for o in ({}, {"reg": 0.1}, {"mass": 0.5})),
        lpnet.transport(None, None, lpnet.Grid(4), reg=1.0, penalty=1.0),
        lpnet.barycenter(np.eye(3), lpnet.Grid(3), reg=1.0),
        lpnet.basis_pursuit(np.eye(2), [1, 2]),
        lpnet.nnls(np.eye(2), [1, 2]),
    ]
    results += [
        lpnet.transport(None, None, lpnet.PointCloud(*points, power=1.5), reg=1, penalty=(1, 2)),
        lpnet.transport_batch(None, None, [cloud, np.eye(2)]),
        lpnet.sinkhorn_divergence(*points, reg=0.1),
        lpnet.pairwise(np.eye(3), lpnet.Grid(3)),
    ]
    with pytest.warns(lpnet.ConvergenceWarning):
        unsolved = lpnet.transport_batch(None, None, [[[np.nan]]])[0]
    assert modules_named_by([m, x, row, cloud, results, unsolved]) == {"lpnet.core.stored"}
    assert all(res.check() for res in pickle.loads(pickle.dumps(results)))


@pytest.mark.parametrize("key", stored._PLACES)
def test_every_key_leads_to_a_class(key):
    assert isinstance(stored.stored_class(key), type)


def test_a_later_format_is_refused_with_its_number(monkeypatch):
    data = pickle.dumps(lpnet.Model())
    monkeypatch.setattr(stored, "FORMAT", 1)
    with pytest.raises(pickle.UnpicklingError, match=r"format 4.*upgrade lpnet"):
        pickle.loads(data)

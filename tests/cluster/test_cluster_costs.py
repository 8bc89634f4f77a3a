"""Powers, metrics on the sphere and a user's function, on the workers."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import lpnet
from lpnet.costs import function


@pytest.mark.parametrize("options", [{"reg": 0.05}, {"mass": 0.7}], ids=str)
@pytest.mark.parametrize(
    ("metric", "power", "kept"),
    [
        ("haversine", 0.5, 0),
        (lambda x, y: cdist(x, y) / 50, 2, 100),
        (lambda x, y: cdist(x, y) / 50 - x[:, :1], 1, 100),
        (lambda x, y: cdist(x, y) / 50 - x[:, :1], 1, 10**6),
    ],
    ids=["sphere", "distance", "negative", "kept"],
)
def test_workers_give_this_machines_answer(metric, power, kept, options, client, monkeypatch):
    monkeypatch.setattr(function, "KEPT_PAIRS", kept)
    x, y = np.random.default_rng(0).uniform(-60, 60, (2, 60, 2))
    cloud = lpnet.PointCloud(x, y, metric, power)
    res = lpnet.transport(None, None, cloud, client=client, **options)
    alone = lpnet.transport(None, None, cloud, **options)
    assert res.status == "optimal" and res.objective == pytest.approx(alone.objective, rel=1e-7)
    assert np.allclose(res.gradient("cost"), alone.plan, atol=1e-7)

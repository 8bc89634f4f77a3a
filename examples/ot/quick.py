"""An exact and an entropic transport plan between two clouds of points, each checked by POT."""

import sys

import numpy as np

import lpnet

rng = np.random.default_rng(0)
cost = lpnet.PointCloud(rng.random((60, 2)), rng.random((80, 2)))

for name, reg in (("Exact", None), ("Entropic", 0.02)):
    res = lpnet.transport(None, None, cost, reg=reg)
    check = res.check()
    print(f"{name} transport: {res.status}, cost {res.cost:.10g}", check, sep="\n", end="\n\n")
    if not check.ok:
        sys.exit(1)

"""Warehouses supply shops. The model is written as an LP, and solved as transport."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet

rng = np.random.default_rng(3)
warehouses, shops = np.array([[20, 20], [80, 25], [25, 80], [70, 70]]), 100 * rng.random((40, 2))
demand = rng.integers(5, 30, len(shops))
stock = demand.sum() * np.array([0.4, 0.25, 0.2, 0.15])
distance = np.linalg.norm(warehouses[:, None] - shops, axis=2)

m = lpnet.Model()
ship = m.var(distance.shape, name="ship")
m.add(ship.sum(axis=1) == stock, name="stock")
served = m.add(ship.sum(axis=0) == demand, name="demand")
res = m.minimize((distance * ship).sum()).solve()
check = res.check()
print(res, check, sep="\n")
assert check.ok and res.method == "network-simplex"

figure, ax = plt.subplots(figsize=(6, 5), layout="constrained")
for (i, j), load in np.ndenumerate(res[ship]):
    if load > 0:
        ax.plot(*np.transpose([warehouses[i], shops[j]]), color="0.6", lw=load / 10, zorder=0)
price = res.dual(served) - res.dual(served).min()  # only differences of duals mean anything here
dots = ax.scatter(*shops.T, s=4 * demand, c=price, label="shop")
ax.scatter(*warehouses.T, s=stock, marker="s", color="C3", label="warehouse")
ax.set(aspect="equal", xlabel="km", ylabel="km", title=f"{res.objective:,.0f} tonne-km in all")
figure.colorbar(dots, label="km for one more tonne, beyond the cheapest shop")
figure.legend(loc="outside lower center", ncols=2, markerscale=0.6)
figure.savefig("transport-warehouses.png", dpi=90)

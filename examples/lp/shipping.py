"""Shipping from plants to markets, by their names, with a sensitivity report."""

import pandas as pd

import lpnet


def data():
    plants, markets = ["north", "south", "coast"], ["Ayr", "Bath", "Cork", "Derby"]
    cost = pd.DataFrame([[4, 6, 9, 5], [7, 3, 8, 6], [8, 7, 4, 9]], plants, markets)
    return cost, pd.Series([60, 45, 40], plants), pd.Series([30, 35, 45, 25], markets)


def solve(cost, supply, demand):
    m = lpnet.Model()
    ship = m.var(index=(cost.index, cost.columns), name="ship")
    m.add(ship.sum(axis=1) <= supply, name="supply")
    m.add(ship.sum(axis=0) >= demand, name="demand")
    return m.minimize((cost * ship).sum()).solve(vertex=True)


if __name__ == "__main__":
    cost, supply, demand = data()
    res = solve(cost, supply, demand)
    print(f"Cost: {res.objective:g}\n\n{res.to_pandas('ship').round(6)}")
    for name in ("supply", "demand"):
        low, high = res.ranging(name)
        print(f"\nEach dual of {name} holds from low to high:")
        print(res.to_pandas(name).assign(low=low, high=high).round(6))
    print("\nAn unused route pays once its cost falls by:")
    print(pd.DataFrame(res.reduced_cost("ship"), *cost.axes).round(6))
    assert res.check()

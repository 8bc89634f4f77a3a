"""A home battery beside solar panels, run at least cost over the 8,760 hours of a year."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet


def data(hours=8760):
    rng, t = np.random.default_rng(0), np.arange(hours)
    day, year = 2 * np.pi * t / 24, 2 * np.pi * t / 8760
    clouds = rng.uniform(0.3, 1, hours // 24 + 1)[t // 24]
    sun = np.maximum(-np.cos(day), 0) * (3 - 1.5 * np.cos(year)) * clouds
    load = 0.8 - 0.4 * np.sin(day) + 0.3 * rng.random(hours)
    return load - sun, 0.28 - 0.1 * np.sin(day) + 0.04 * rng.random(hours)


def solve(demand, price):
    m = lpnet.Model()
    charge, draw = m.var(len(price), ub=3), m.var(len(price), ub=3)
    stored = np.cumsum(0.95 * charge - draw / 0.95)
    m.add(lpnet.between(0, stored, 10))
    grid = demand + charge - draw
    return m.minimize(np.maximum(price * grid, 0.05 * grid).sum()).solve(), stored, grid


if __name__ == "__main__":
    demand, price = data()
    res, stored, grid = solve(demand, price)
    without = np.maximum(price * demand, 0.05 * demand).sum()
    print(f"A year costs {res.objective:.0f} with the battery, and {without:.0f} without.")
    assert res.check()

    week = np.arange(24 * 98, 24 * 105)
    _, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 4.5), layout="constrained")
    top.plot(week / 24, demand[week], label="without the battery")
    top.plot(week / 24, res[grid][week], label="with it")
    top.set(ylabel="from the grid (kW)")
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    bottom.fill_between(week / 24, res[stored][week], color="C2")
    bottom.set(xlabel="day of the year", ylabel="stored (kWh)")
    plt.savefig("battery.png", dpi=120)

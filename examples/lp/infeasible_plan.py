"""A production plan that cannot be met: why not, and the least overtime that repairs it."""

import numpy as np
import pandas as pd

import lpnet


def data():
    months = ["Jan", "Feb", "Mar", "Apr", "May", "Jun"]
    rows = [[20, 30, 60, 70, 30, 20], [40, 40, 70, 90, 50, 40]]
    orders = pd.DataFrame(rows, ["desks", "stools"], months)
    return orders, pd.Series([3, 1], orders.index), 180


def model(orders, effort, hours):
    m = lpnet.Model()
    make = m.var(index=(orders.index, orders.columns), name="make")
    m.add((make - orders).cumsum(axis=1) >= 0, name="deliver")
    m.add(effort @ make <= hours, name="hours")
    return m, make


def repair(m, make, effort, hours):
    m.remove("hours")
    overtime = lpnet.pos(effort @ make - hours)
    return m.minimize(overtime.sum() + overtime.max()).solve(), overtime


if __name__ == "__main__":
    orders, effort, hours = data()
    m, make = model(orders, effort, hours)
    first = m.solve()
    print(f"{m}\n\nThis plan is {first.status}, as these cannot all hold:\n{first.conflict()}\n")

    res, overtime = repair(m, make, effort, hours)
    print(f"It needs {np.sum(res[overtime]):.0f} hours of overtime, best spread like this:")
    print(res.to_pandas({"hours": effort @ make, "overtime": overtime}).round(1))
    assert first.check() and res.check()

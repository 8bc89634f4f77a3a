"""The cheapest diet from a CSV file of foods, and what each requirement costs.

The figures, per 100 g, are illustrative.
"""

from pathlib import Path

import pandas as pd

import lpnet


def data():
    foods = pd.read_csv(Path(__file__).with_name("foods.csv"), index_col="food")
    price, content = foods.pop("price"), foods.T
    low = pd.Series([2200, 70, 60, 30, 1000, 15, 90], content.index)
    return price, content, low, low * [1.1, 2, 1.5, 2, 2.5, 3, 20]


def solve(price, content, low, high):
    m = lpnet.Model()
    eat = m.var(index=price.index, ub=4, name="eat")
    m.add(lpnet.between(low, content @ eat, high), name="nutrients")
    return m.minimize(price @ eat).solve()


if __name__ == "__main__":
    res = solve(*data())
    print(f"Cost of a day: {res.objective:.2f}\n")
    print((100 * res.to_pandas("eat")).round().loc[lambda grams: grams > 0].to_string(), "\n")
    print(res.to_pandas("nutrients").round(4) + 0)
    assert res.check()

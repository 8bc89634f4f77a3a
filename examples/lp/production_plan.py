"""A workshop's most profitable week, and what one more unit of each resource is worth."""

import sys

import numpy as np

from lpnet import Model

PRODUCTS = ["chairs", "tables", "shelves"]
PROFIT = np.array([45.0, 110.0, 50.0])

RESOURCES = ["wood (boards)", "carpentry (hours)", "finishing (hours)"]
USE = np.array([[2.0, 6.0, 4.0], [3.0, 5.0, 2.0], [1.0, 2.0, 2.0]])
STOCK = np.array([280.0, 300.0, 150.0])

# Extra boards and hours can be bought, so no single row limits the plan.
PRICE = np.array([12.0, 11.0, 20.0])


def main() -> int:
    m = Model()
    make = m.var(3, name="make")
    buy = m.var(3, name="buy")
    stock = m.add(USE @ make - buy <= STOCK, name="stock")
    m.add(make[0] >= 2 * make[1], name="two chairs per table")
    m.maximize(PROFIT @ make - PRICE @ buy)

    # Maximising makes costs negative, and the network's start exp(−c/2λ) needs c > 0.
    form = m.compile()
    print(form)
    with np.printoptions(precision=3, suppress=True):
        print(f"\nStart of the network for reg=100: {form.init(100.0)}")

    res = m.solve(backend="dln")
    print(f"\nStatus: {res.status} after {res.iterations} iterations")
    print(f"Profit: {res.objective:.2f}\n")

    print(f"{'product':<20}{'make':>8}{'reduced cost':>14}")
    for product, amount, cost in zip(PRODUCTS, res[make], res.reduced_cost(make), strict=True):
        print(f"{product:<20}{amount:>8.2f}{cost:>z14.2f}")

    print(f"\n{'resource':<20}{'used':>8}{'bought':>8}{'shadow price':>14}")
    columns = RESOURCES, res[USE @ make], res[buy], res.dual(stock)
    for resource, used, bought, price in zip(*columns, strict=True):
        print(f"{resource:<20}{used:>8.2f}{bought:>8.2f}{price:>z14.2f}")

    check = res.check()
    print(f"\n{check}")
    return 0 if check.ok else 1


if __name__ == "__main__":
    sys.exit(main())

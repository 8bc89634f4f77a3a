"""Portfolios of least conditional value at risk: the mean loss in the worst 5% of scenarios."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet


def data(scenarios=1000, assets=30):
    rng, risk = np.random.default_rng(0), np.linspace(0.5, 3, assets)
    shocks = 0.6 * rng.standard_t(4, (scenarios, 1)) + rng.standard_t(4, (scenarios, assets))
    return (risk * (0.3 + shocks - shocks.mean(axis=0)),)


def solve(returns, target=0.5):
    m = lpnet.Model()
    weights = m.var(returns.shape[1], ub=0.2)
    m.add([weights.sum() == 1, returns.mean(axis=0) @ weights >= target])
    worst = len(returns) // 20
    return m.minimize(lpnet.sum_largest(-returns @ weights, worst) / worst).solve()


if __name__ == "__main__":
    (returns,) = data()
    targets = np.linspace(0.25, 0.84, 12)
    results = [solve(returns, target) for target in targets]
    assert results[5].check()

    _, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.plot([res.objective for res in results], targets, "o-", label="best portfolios")
    alone = np.sort(-returns, axis=0)[-len(returns) // 20 :].mean(axis=0)
    ax.plot(alone, returns.mean(axis=0), ".", color="gray", label="single assets")
    ax.set(xlabel="mean loss in the worst 5% of scenarios (%)", ylabel="mean return (%)")
    ax.legend()
    plt.savefig("portfolio.png", dpi=120)

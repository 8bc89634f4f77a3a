"""A linear-phase low-pass filter with the quietest stop band, for 1% of ripple in its pass band."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet


def data(order=20):
    """The gain at each frequency is a row of cosines times half of the symmetric taps."""
    frequency = np.linspace(0, 1, 15 * order)
    cosines = np.cos(np.pi * np.outer(frequency, np.arange(order + 1)))
    return cosines[frequency <= 0.3], cosines[frequency >= 0.3 + 2.4 / order]


def solve(passing, stopping):
    m = lpnet.Model()
    taps = m.var(passing.shape[1], lb=None)
    m.add(lpnet.between(0.99, passing @ taps, 1.01))
    return m.minimize(abs(stopping @ taps).max()).solve()


if __name__ == "__main__":
    res = solve(*data())
    level = 20 * np.log10(res.objective)
    print(f"The stop band is below {level:.1f} dB.")
    assert res.check()

    frequency = np.linspace(0, 1, 2000)
    gain = np.cos(np.pi * np.outer(frequency, np.arange(len(res.x)))) @ res.x
    _, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.plot(frequency, 20 * np.log10(abs(gain)), label=f"{2 * len(res.x) - 1} taps")
    ax.axhline(level, color="gray", linestyle="--", label=f"{level:.1f} dB")
    ax.set(xlabel="frequency / Nyquist frequency", ylabel="gain (dB)", ylim=(level - 25, 5))
    ax.legend()
    plt.savefig("filter_design.png", dpi=120)

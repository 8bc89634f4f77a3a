"""Twenty spikes among 512 unknowns, from 120 measurements: least squares beside basis pursuit."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet

rng = np.random.default_rng(0)
A, truth = rng.standard_normal((120, 512)), np.zeros(512)
spikes = rng.choice(512, 20, replace=False)
truth[spikes] = rng.choice([-1, 1], 20) * rng.uniform(0.5, 1.5, 20)
b = A @ truth

res = lpnet.basis_pursuit(A, b)
print(res, res.check(), sep="\n")
assert np.allclose(res.x, truth, atol=1e-10)

answers = {"Least squares": np.linalg.lstsq(A, b)[0], "Basis pursuit": res.x}
figure, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(8, 4.5), layout="constrained")
for ax, (name, x) in zip(axes, answers.items(), strict=True):
    ax.vlines(np.arange(512), 0, x, label="recovered")
    ax.plot(spikes, truth[spikes], "o", color="C1", fillstyle="none", label="true")
    ax.set_title(f"{name}: largest error {np.abs(x - truth).max():.1e}")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
figure.savefig("recovery-spikes.png", dpi=100)

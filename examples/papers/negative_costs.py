"""A model with negative costs, taken by hand through compile, init, descent and recover."""

import numpy as np
from _setting import require

from lpnet import Model, descent

model = Model()
x = model.var(3)
model.add(np.array([[1.0, 2.0, 1.0], [2.0, -1.0, 1.0]]) @ x <= [4, 3])
model.minimize(np.array([-3.0, -2.0, 1.0]) @ x)

# The network needs c > 0. The row 1ᵀx + s = M lets every cost be raised alike.
form = model.compile(big_m=10)
print(form, f"c = {form.c}", sep="\n")

exact = model.solve().objective
errors = []
for reg in (1.0, 0.3, 0.1):
    run = descent.solve_system(
        form.A, form.b, form.init(reg) ** 2, method="gd", step="safe", max_iter=200_000, tol=1e-4
    )
    errors.append(form.objective(run.x) - exact)
    print(
        f"λ = {reg}: x = {form.recover(run.x).round(3)}, objective {form.objective(run.x):.4f}, "
        f"after {run.iterations} steps"
    )

# The backend starts the network again from each answer, and so needs no small λ.
res = model.solve("dln", method="gd")
print(
    f"restarted: x = {res.x.round(6)}, objective {res.objective:.6f}, after {res.iterations} steps"
)

require(
    {
        "a smaller λ comes closer to the optimum": errors[0] > errors[1] > abs(errors[2]),
        "the backend agrees with cvxpy": res.check().ok,
    }
)

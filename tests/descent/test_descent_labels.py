import pandas as pd
import pytest

from lpnet import descent

A = pd.DataFrame([[1, 0], [0, 2]], index=["r", "s"], columns=["u", "v"])
b = pd.Series([3, 8], index=["r", "s"])
x0 = pd.Series([1.0, 2.0], index=["u", "v"])


def test_a_system_whose_labels_disagree_is_an_error():
    assert descent.solve_system(A, b, x0, tol=1e-9).x == pytest.approx([3, 4])
    for arguments in ((b[::-1], x0), (b, x0[::-1])):
        with pytest.raises(ValueError, match="another order"):
            descent.solve_system(A, *arguments)


def test_a_gradient_whose_labels_disagree_is_an_error():
    def f(x):
        return ((A @ x - b) ** 2).sum() / 2

    def gradient(x):
        return A.T @ (A @ x - b)

    assert descent.minimize(f, gradient, x0, tol=1e-18).x == pytest.approx([3, 4])
    with pytest.raises(ValueError, match="another order"):
        descent.minimize(f, gradient, x0[::-1])

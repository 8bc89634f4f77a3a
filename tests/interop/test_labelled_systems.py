import pandas as pd
import pytest

import lpnet

A = pd.DataFrame([[1, 0], [0, 2]], index=["r", "s"], columns=["u", "v"])
b = pd.Series([3, 8], index=["r", "s"])
c = pd.Series([1, 1], index=["u", "v"])


@pytest.mark.parametrize(
    "solve", [lpnet.nnls, lpnet.basis_pursuit, lambda A, b: lpnet.linprog(c, A_eq=A, b_eq=b)]
)
def test_rows_in_another_order_are_an_error(solve):
    assert solve(A, b).x == pytest.approx([3, 4])
    with pytest.raises(ValueError, match="another order"):
        solve(A, b[::-1])


def test_columns_in_another_order_are_an_error():
    with pytest.raises(ValueError, match="another order"):
        lpnet.linprog(c[::-1], A, b)
    with pytest.raises(ValueError, match="another order"):
        lpnet.basis_pursuit(A, b, weights=c[::-1])

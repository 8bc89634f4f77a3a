import pandas as pd
import pytest
import scipy.optimize

import lpnet

A = pd.DataFrame([[1, 0], [0, 2]], index=["r", "s"], columns=["u", "v"])
b = pd.Series([3, 8], index=["r", "s"])
c = pd.Series([1, 1], index=["u", "v"])


@pytest.mark.parametrize("solve", [lpnet.nnls, lpnet.basis_pursuit])
def test_rows_in_another_order_are_an_error(solve):
    assert solve(A, b).x == pytest.approx([3, 4])
    with pytest.raises(ValueError, match="another order"):
        solve(A, b[::-1])


@pytest.mark.parametrize("given", [(c, A, b[::-1]), (c[::-1] * [1, -2], A, b)])
def test_linprog_warns_of_another_order_and_answers_as_scipy_does(given):
    given = -given[0], *given[1:]
    with pytest.warns(UserWarning, match="same labels in different orders"):
        assert lpnet.linprog(*given).x == pytest.approx(scipy.optimize.linprog(*given).x)


def test_columns_in_another_order_are_an_error():
    with pytest.raises(ValueError, match="another order"):
        lpnet.basis_pursuit(A, b, weights=c[::-1])


def test_linprog_takes_unrelated_labels_by_position_and_has_scipys_fields():
    given = pd.Series([-11, -4]), pd.DataFrame([[2, 1], [3, 1]], columns=["u", "v"]), b * 10
    ours, theirs = lpnet.linprog(*given), scipy.optimize.linprog(*given)
    assert ours.fun == pytest.approx(theirs.fun) and set(theirs) <= set(ours)
    assert all(ours[key] == theirs[key] for key in theirs if key.startswith("mip_"))

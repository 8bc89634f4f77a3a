"""The gallery's models have the optima of the same models written in cvxpy."""

import pytest

from benchmarks.modelling import GALLERY, example, optimum


@pytest.mark.parametrize("name", GALLERY)
def test_an_example_agrees_with_cvxpy(name):
    script = example(name)
    data = script["data"](*[24 * 14] * (name == "battery"))
    assert optimum(script, *data) == pytest.approx(GALLERY[name][0](*data), rel=1e-6, abs=1e-8)

"""The losses for PyTorch."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpnet
from lpnet.torch import sinkhorn_divergence, transport_loss


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="PyTorch is not installed; run `make torch`")


@pytest.fixture
def drawn(torch):
    rng = np.random.default_rng(0)
    return lambda *shape: torch.tensor(rng.random(shape), requires_grad=True)


def test_without_torch_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="pip install torch"):
        transport_loss(None, None, np.eye(2))
    with pytest.raises(ImportError, match="pip install torch"):
        sinkhorn_divergence([0], [1], reg=1)


@pytest.mark.parametrize("batch", [(), (2,)], ids=str)
@pytest.mark.parametrize(
    "options", [{}, {"reg": 0.1}, {"mass": 0.5}, {"reg": 0.1, "penalty": (0.5, 3.0)}], ids=str
)
def test_gradcheck_of_the_loss(options, batch, torch, drawn):
    def loss(u, v, *cost):
        cost = cost if len(cost) == 2 else cost[0]
        return transport_loss(u.softmax(-1), v.softmax(-1), cost, tol=1e-11, **options)

    u, v = drawn(*batch, 3), drawn(4)
    assert torch.autograd.gradcheck(loss, (u, v, drawn(*batch, 3, 4)), atol=1e-4)
    assert torch.autograd.gradcheck(loss, (u, v, drawn(3, 2), drawn(*batch, 4, 2)), atol=1e-4)


def test_a_batch_takes_its_penalties_as_an_array(torch, drawn):
    costs, pair = drawn(2, 3, 4), (0.5, 3.0)
    losses = [transport_loss(None, None, costs, 0.1, penalty=p) for p in (pair, np.array(pair))]
    assert torch.equal(*losses)


@pytest.mark.parametrize(("batch", "metric"), [((), "euclidean"), ((2,), "sqeuclidean")])
def test_gradcheck_of_the_divergence(batch, metric, torch, drawn):
    def loss(x, y, u, v):
        return sinkhorn_divergence(x, y, u.softmax(-1), v.softmax(-1), reg=0.1, metric=metric)

    assert torch.autograd.gradcheck(loss, (drawn(*batch, 3, 2), drawn(4, 2), drawn(3), drawn(4)))


@pytest.mark.parametrize("reg", [None, 0.1])
@pytest.mark.parametrize("k", [1, 2])
def test_each_loss_of_a_batch_is_that_of_transport(k, reg, torch, drawn):
    a, C = drawn(3, 5) * torch.tensor([[1] * 5, [0, 1, 1, 1, 1], [1] * 5]), drawn(2, 3, 5, 6)
    losses = transport_loss(a, None, C, reg)
    by_a, by_cost = torch.autograd.grad(losses[1, k], (a, C))
    res = lpnet.transport(a[k].detach().numpy(), None, C[1, k].detach().numpy(), reg=reg)
    assert losses.shape == (2, 3) and losses[1, k].item() == pytest.approx(res.objective)
    assert_allclose(by_a[k], res.gradient("a"), atol=1e-7)
    assert_allclose(by_cost[1, k], res.plan, atol=1e-7)
    assert not by_cost[0].any() and transport_loss(None, None, C[:0]).shape == (0, 3)


@pytest.mark.parametrize("name", ["float64", "float32", "float16", "bfloat16"])
@pytest.mark.parametrize("batch", [(), (3,)], ids=str)
def test_tensors_keep_their_dtype(name, batch, torch, drawn):
    exact = [drawn(*batch, 30), drawn(*batch, 40), drawn(*batch, 30, 2), drawn(40, 2)]
    own = [tensor.detach().to(getattr(torch, name)).requires_grad_() for tensor in exact]
    losses = [
        transport_loss(u.softmax(-1), v.softmax(-1), (x, y), 0.1) for u, v, x, y in (exact, own)
    ]
    sum(loss.sum() for loss in losses).backward()
    assert {losses[1].dtype, *(tensor.grad.dtype for tensor in own)} == {own[0].dtype}
    assert_allclose(losses[1].detach().double(), losses[0].detach(), rtol=0.02)
    assert_allclose(own[2].grad.double(), exact[2].grad, atol=1e-3)


@pytest.mark.parametrize("reg", [None, 0.1])
def test_padding_in_a_batch_changes_nothing(reg, torch, drawn):
    x, y, a = drawn(2, 5, 3).detach(), drawn(2, 6, 3), torch.full((2, 5), 0.2, dtype=torch.float64)
    x[0, 4], a[0] = torch.nan, torch.tensor([0.25] * 4 + [0])
    alone = x[0, :4].clone().requires_grad_()
    losses = transport_loss(a.requires_grad_(), None, (x.requires_grad_(), y), reg, metric="cosine")
    loss = transport_loss(None, None, (alone, y[0]), reg, metric="cosine")
    (losses.sum() + loss).backward()
    assert losses[0].item() == pytest.approx(loss.item()) and a.grad.isfinite().all()
    assert_allclose(x.grad[0], np.r_[alone.grad, np.zeros((1, 3))], atol=1e-7)


def test_an_unfinished_solve_gives_no_gradient(drawn):
    x, y = drawn(300, 2), drawn(300, 2)
    with pytest.warns(lpnet.ConvergenceWarning):
        losses = [
            transport_loss(None, None, (x, y), 1e-3, max_iter=1),
            transport_loss(None, None, drawn(3, 4, 4), time_limit=0).sum(),
            sinkhorn_divergence(x, y, reg=0.1, time_limit=0),
        ]
    for loss in losses:
        with pytest.raises(lpnet.NoSolutionError, match="_limit"):
            loss.backward()


def test_a_problem_without_a_plan_leaves_the_others_their_gradients(torch, drawn):
    C = drawn(3, 2, 2).detach()
    C[1, 0] = torch.inf
    losses = transport_loss(None, None, C.requires_grad_())
    losses[losses.isfinite()].sum().backward(retain_graph=True)
    assert_allclose(C.grad.sum((1, 2)), [1, 0, 1])
    with pytest.raises(lpnet.NoSolutionError, match="problem 1 ended with status 'infeasible'"):
        losses.sum().backward()


def test_a_second_derivative_is_refused(torch, drawn):
    x = drawn(4, 2)
    loss = sinkhorn_divergence(x, drawn(5, 2), reg=0.1)
    (gradient,) = torch.autograd.grad(loss, x, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivative"):
        (loss + gradient.square().sum()).backward()


def test_ctrl_c_reaches_the_training_loop(drawn, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lpnet.backends.driver._last_interrupt", -np.inf)
    monkeypatch.setattr("lpnet.problems.divergence.solve_small", interrupt)
    with pytest.warns(lpnet.ConvergenceWarning), pytest.raises(KeyboardInterrupt):
        sinkhorn_divergence(drawn(3, 4, 2), drawn(5, 2), reg=0.1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda t: transport_loss(t(2, 3), None, t(4, 3, 3)), r"a has \(2,\), cost has \(4,\)"),
        (lambda t: transport_loss(None, None, t(3)), "too few axes"),
        (lambda t: transport_loss(None, None, None), "cost must hold real numbers"),
        (lambda t: transport_loss(None, None, (t(3), t(3), t(3))), "a pair"),
        (lambda t: transport_loss(None, None, t(3, 3), metric="cosine"), "pair"),
        (lambda t: transport_loss(None, None, t(3, 3) * 1j), "real numbers"),
        (lambda t: transport_loss(t(3), t(3), t(3, 3)), "totals"),
        (lambda t: sinkhorn_divergence(t(2, 3, 2), t(3, 2), -t(2, 3), reg=1), "problem 0: a has"),
    ],
)
def test_bad_input_names_its_cause(call, words, drawn):
    with pytest.raises((ValueError, TypeError), match=words):
        call(drawn)


@pytest.mark.parametrize("reg", [None, 0.1])
@pytest.mark.parametrize(
    ("metric", "power"), [("sqeuclidean", 1), ("euclidean", 1), ("cityblock", 1.5)]
)
def test_a_batch_of_small_clouds_is_its_problems_in_turn(metric, power, reg, torch, drawn):
    a, x, y = drawn(3, 5), drawn(3, 5, 2), drawn(4, 2)
    with torch.no_grad():
        x[:, 0], a[:, 1] = y[0], 0.0  # a point on its target, and an empty bin
        a /= a.sum(-1, keepdim=True)
    options = {"reg": reg, "metric": metric, "power": power, "tol": 1e-11}
    together = transport_loss(a, None, (x, y), **options)
    apart = torch.stack([transport_loss(a[k], None, (x[k], y), **options) for k in range(3)])
    ours, theirs = ((own, *torch.autograd.grad(own.sum(), (a, x, y))) for own in (together, apart))
    for found, expected in zip(ours, theirs, strict=True):
        assert_allclose(found.detach(), expected.detach(), atol=1e-8)


def test_gradcheck_of_free_masses_against_uniform_ones(torch, drawn):
    def loss(a, cost):
        return transport_loss(a, None, cost, 0.1, penalty=1, tol=1e-11)

    assert torch.autograd.gradcheck(loss, (drawn(2, 3), drawn(3, 4)), atol=1e-4)


def test_options_may_be_tensors_that_need_no_gradient(torch, drawn):
    x, y, half = drawn(3, 2), drawn(4, 2), torch.tensor(0.5)
    for call in (
        lambda v: transport_loss(None, None, (x, y), v, mass=v),
        lambda v: transport_loss(None, None, (x, y), v, penalty=(v, np.inf)),
        lambda v: sinkhorn_divergence(x, y, reg=v),
    ):
        assert torch.equal(call(half), call(0.5))
        with pytest.raises(ValueError, match="no gradient by reg; detach"):
            call(x.max())
    with pytest.raises(TypeError, match=r"a pair \(x, y\) of points, not a Grid"):
        transport_loss(None, None, lpnet.Grid(3))

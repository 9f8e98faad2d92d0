"""What a researcher builds on: a model of her own, her own loop, and a likelihood's errors."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem import calibrate
from jaxprem import distributions as dist

LOGS = np.random.default_rng(0).normal(7, 1.5, 200)


class Treaty(jp.Parameters):
    retention: float = jp.between(0, 10)
    share: float = jp.probability(default=1)
    law: dist.Distribution = dist.Exponential(0.5)


class Ceded(jp.Result):
    value: jax.Array


@jp.kernel()
def ceded(treaty):
    return Ceded(treaty.share * treaty.law.excess_moment(1, treaty.retention), status=jp.Status.OK)


def test_a_model_written_by_public_names_keeps_the_rules():
    swept = jp.sweep(ceded, Treaty(1), {"retention": [2, 11]})
    assert_allclose(swept.values.value, [2 / np.e, np.nan])
    assert swept.failures == {jp.Status.INVALID_INPUT: 1}
    with pytest.raises(ValueError, match=r"Treaty.retention must be in \(0, 10\), got 10"):
        Treaty(10)


def test_adamw_trains_the_free_fields_within_their_ranges():
    """The limit is infinite, and the loss pushes the share against its bound."""
    start = {"treaty": Treaty(9, 0.5), "limit": jnp.inf}
    values, to_model = calibrate.unconstrain(start, ["treaty.retention", "treaty.share"])
    assert_allclose(jax.tree.leaves(to_model(values)), jax.tree.leaves(start))
    optimizer = optax.adamw(0.05, weight_decay=1e-8)

    def loss(values):
        treaty = to_model(values)["treaty"]
        return (treaty.retention - 2) ** 2 - treaty.share

    def step(state, _):
        updates, inner = optimizer.update(jax.grad(loss)(state[0]), state[1], state[0])
        return (optax.apply_updates(state[0], updates), inner), None

    with jax.numpy_dtype_promotion("standard"):
        (values, _), _ = jax.lax.scan(step, (values, optimizer.init(values)), length=2000)
    assert_allclose(jax.tree.leaves(to_model(values)), [np.inf, 2, 1, 0.5], rtol=1e-3)


def test_a_networks_weights_are_fields():
    network = eqx.nn.MLP("scalar", "scalar", 3, 1, jnp.tanh, key=jax.random.key(0))
    model = {"net": jp.numerics.as_module("net", network), "other": Treaty(1)}
    values, to_model = calibrate.unconstrain(model, "net")
    assert list(values) == [f"net.layers.{i}.{x}" for i in (0, 1) for x in ("weight", "bias")]
    slopes = jax.grad(lambda model: model["net"](1.0))(to_model(values))
    expected = eqx.filter_grad(lambda net: net(1.0))(network)
    assert_allclose(slopes["net"].layers[0].weight, expected.layers[0].weight)
    changed = jp.replace(model, {"net.layers.1.bias": network.layers[1].bias + 1})
    assert_allclose(changed["net"](1.0), network(1.0) + 1)


def test_a_likelihood_gives_the_textbook_errors_and_they_propagate():
    fit = calibrate.fit(
        lambda model: -model["law"].log_prob(np.exp(LOGS)).sum(),
        {"law": dist.LogNormal(5, 1), "unused": 1.0},
        ["law.sigma", "law.mu"],
        likelihood=True,
    )
    sigma, n = LOGS.std(), LOGS.size
    assert_allclose(fit.covariance, np.diag([0.5, 1]) * sigma**2 / n, rtol=1e-6, atol=1e-8)
    assert_allclose(fit.stderr["law.mu"], sigma / n**0.5, rtol=1e-6)
    mean = calibrate.propagate(lambda model: model["law"].mean(), fit)
    assert_allclose(mean.stderr / mean.value, np.sqrt((sigma**2 + sigma**4 / 2) / n), rtol=1e-6)


def test_a_field_on_its_bound_has_no_error_and_a_ridge_no_fit():
    def fit(loss):
        return calibrate.fit(loss, Treaty(1, 0.5), ["retention", "share"], likelihood=True)

    held = fit(lambda x: 8 * (x.retention - 2 * x.share) ** 2 - x.share)
    assert held.ok
    assert_allclose([held.stderr["retention"], held.stderr["share"]], [0.25, np.nan], rtol=1e-5)
    assert fit(lambda x: (x.retention * x.share - 1) ** 2).status == jp.Status.NOT_CONVERGED


def test_a_plain_loss_has_nothing_to_propagate():
    fit = calibrate.fit(lambda x: (x.retention - 2) ** 2, Treaty(1), "retention")
    assert fit.stderr is None
    with pytest.raises(ValueError, match="likelihood=True"):
        calibrate.propagate(lambda x: x.retention, fit)

"""A user's own modules as parts of a model, and batches large enough to be worked in lanes."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem import competition
from jaxprem.numerics import fields, replace_fields
from tests import rules
from tests.competition.oracle import TIMES, Curve, Oracle, table_1


def network(seed, last):
    return eqx.nn.MLP("scalar", "scalar", 12, 2, jnp.tanh, last, key=jax.random.key(seed))


def assert_weights_have_gradients(model, part, rtol):
    """The gradient matches a difference along one random move of all the weights."""
    rng, weights = (
        np.random.default_rng(0),
        {k: x.value for k, x in fields(model).items() if part in k},
    )
    moves = {k: rng.normal(0, 1e-4, x.shape) for k, x in weights.items()}
    assert sum(x.size for x in weights.values()) > 150

    @jax.jit
    @jax.value_and_grad
    def value(weights):
        return competition.solve(replace_fields(model, weights), nodes=33, tolerance=rtol).value

    left, right = (value({k: x + s * moves[k] for k, x in weights.items()})[0] for s in (-1, 1))
    change = sum(np.vdot(slope, moves[k]) for k, slope in value(weights)[1].items())
    assert abs(change) > 1e-7
    assert_allclose(change, (right - left) / 2, 10 * rtol)


def test_networks_as_demand_and_loss_ratio():
    demand, claims = network(0, jax.nn.sigmoid), network(1, jax.nn.sigmoid)
    model = table_1(demand, loss_ratio=claims, max_relative_premium=2)
    assert "demand.curve.layers.0.weight" in fields(model)
    assert_weights_have_gradients(model, "layers", 1e-6)


class Drift(eqx.Module):
    net: eqx.nn.MLP

    def __call__(self, price, time):
        return price * (0.1 * self.net(price) - 0.5 * jnp.log(price))


def test_a_network_as_the_markets_drift():
    market = competition.ItoMarket(0.9, Drift(network(2, jnp.tanh)), lambda price, _: 0.1 * price)
    assert_weights_have_gradients(table_1(market=market, horizon=2), "layers", 1e-4)


class Exponential(competition.Demand):
    decay: float = jp.positive()

    def rate(self, premium):
        return 8 * jnp.exp(-self.decay * premium)

    def best_premium(self, cost, lower, upper):
        return jnp.clip(cost + 1 / self.decay, lower, upper)


def test_a_subclass_of_demand():
    curve = Curve(lambda k: 8 * np.exp(-3 * k), lambda cost: cost + 1 / 3)
    value = jax.jit(lambda model: competition.solve(model).value)(table_1(Exponential(3)))
    assert_allclose(value, Oracle(table_1(), curve).value, 1e-7)
    with pytest.raises(ValueError, match=r"Exponential\.decay"):
        Exponential(-1)


def test_lanes_give_each_scenario_its_own_answer():
    ratios = np.random.default_rng(0).uniform(0.3, 0.9, 1100)
    ratios[[0, 700, -1]] = np.nan

    def value(ratio):
        return competition.solve(table_1(loss_ratio=ratio, lapse_rate=0.5), TIMES).value

    values = jax.jit(jax.vmap(value))(ratios)
    assert np.isnan(values).sum() == 3
    assert_allclose(values[1::20], [value(ratio) for ratio in ratios[1::20]], 1e-9)


def test_tolerance_is_the_largest_error_that_is_ok():
    exact = Oracle(table_1(loss_ratio=0.4)).value
    for tolerance in (1e-3, 1e-9):
        found = competition.solve(table_1(loss_ratio=0.4), TIMES, tolerance=tolerance)
        assert abs(found.value - exact) <= tolerance * exact
    beyond_reach = competition.solve(table_1(loss_ratio=0.4), TIMES, tolerance=1e-17)
    assert abs(beyond_reach.value - exact) <= 1e-9 * exact  # as released, it is still an answer


def test_a_network_in_a_random_market_exports_for_a_gpu():
    market = competition.ItoMarket(0.9, Drift(network(2, jnp.tanh)), lambda price, _: 0.1 * price)
    rules.assert_exports(lambda model: competition.solve(model).value, table_1(market=market))

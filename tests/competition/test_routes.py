"""`solve`, `objective`, `optimize` and `simulate` against each other."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

from jaxprem import Status, competition
from tests.competition.oracle import TIMES, Oracle, power, reverting, table_1

KEY = jax.random.key(0)
RANDOM = competition.LogNormalMarket(2, 0.03, 0.1)


def test_objective_of_a_function_matches_scipy():
    model = table_1(market=RANDOM, income=1.5, wealth=2)
    expected = Oracle(model).book(lambda t: 0.9 + 0.2 * np.sin(t))(10)[2]
    assert_allclose(competition.objective(model, lambda t: 0.9 + 0.2 * jnp.sin(t)), expected, 1e-8)


@pytest.mark.parametrize("changes", [{}, {"lapse_rate": 0.4, "min_relative_premium": 0.67}])
def test_no_nearby_path_beats_the_optimum(changes):
    model = table_1(**changes)
    best = competition.solve(model, TIMES)
    path = np.asarray(best.rule(1.0, (np.arange(256) + 0.5) * 10 / 256))
    assert_allclose(competition.objective(model, path.tolist()), best.value, 1e-5)
    for bump in np.random.default_rng(0).normal(0, 0.01, (8, 16)):
        other = np.maximum(path + np.repeat(bump, 16), float(model.min_relative_premium))
        assert competition.objective(model, other) < best.value


@pytest.mark.parametrize(
    "model",
    [
        table_1(),
        table_1(market=RANDOM, lapse_rate=0.4),
        table_1(loss_ratio=0.4),
        table_1(lapse_rate=0.4, min_relative_premium=0.67),
        table_1(lapse_rate=5, max_relative_premium=0.83),
        table_1(loss_ratio=1.3),
        power(),
        power(loss_ratio=0.3, min_relative_premium=0.4),
    ],
)
def test_optax_recovers_the_adjoint_solution(model):
    found, best = competition.optimize(model), competition.solve(model, TIMES)
    assert found.ok
    assert_allclose(found.value, best.value, 1e-5)
    assert_allclose(found.relative_premium, best.rule(1.0, found.times), atol=1e-2)
    assert best.value - found.value <= 2 * found.error + best.error


def test_optax_reports_its_failures():
    assert competition.optimize(power(loss_ratio=0.3)).status == Status.UNBOUNDED
    assert competition.optimize(table_1(horizon=5000)).status == Status.TOO_SMALL


def test_any_optimizer_under_vmap_with_the_envelope_gradient():
    def value(ratio):
        model = table_1(loss_ratio=ratio)
        return competition.optimize(model, intervals=64, optimizer=optax.adam(1e-2)).value

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(jnp.array([0.67, -1]))
    assert_allclose([values[0], slopes[0]], [0.248581, -1.054687], 1e-4)
    assert np.isnan(values[1])


@pytest.mark.parametrize(
    "model",
    [table_1(market=RANDOM), table_1(market=RANDOM, loss_ratio=0.4), reverting(volatility=0.3)],
)
def test_simulation_agrees(model):
    best = competition.solve(model, TIMES)
    found = competition.simulate(model, best, KEY, 4096, keep=3)
    assert abs(found.mean - best.value) < 3 * found.stderr < 0.1 * best.value
    assert found.paths["wealth"].shape == (3, 512)


def test_simulation_of_a_certain_market_and_of_a_failure():
    best = competition.solve(table_1(), TIMES)
    certain = competition.simulate(table_1(), best, KEY, 4096, keep=3)
    assert_allclose(certain.mean, best.value, 1e-5)
    failed = competition.solve(table_1(horizon=1e9), TIMES)
    assert competition.simulate(table_1(), failed, KEY, 4096, keep=3).status == failed.status

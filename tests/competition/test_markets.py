import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxprem import Status, competition
from jaxprem.numerics import replace_fields
from tests.competition.oracle import PATHS, TIMES, reverting, table_1


def assert_same(found, expected, rtol):
    assert found.ok
    for name in ("value", *PATHS):
        wanted = getattr(expected, name)
        assert_allclose(getattr(found, name), wanted, 0, rtol * np.abs(wanted).max(), err_msg=name)


@pytest.mark.parametrize("changes", [{}, {"loss_ratio": 0.4}, {"max_relative_premium": 0.8}])
@pytest.mark.parametrize("volatility", [0, 0.15])
def test_the_pde_reduces_to_the_ode_for_a_lognormal_market(volatility, changes):
    same = competition.LogNormalMarket(0.8, volatility**2 / 2, volatility)
    found = competition.solve(reverting(speed=0, volatility=volatility, **changes), TIMES)
    assert_same(found, competition.solve(table_1(market=same, **changes), TIMES), 1e-5)


def test_a_users_process_gives_what_the_same_built_in_one_does():
    def drift(price, time):
        return price * (0.15**2 / 2 - 0.5 * jnp.log(price))

    model = table_1(market=competition.ItoMarket(0.8, drift, lambda price, time: 0.15 * price))
    assert_same(competition.solve(model, TIMES), competition.solve(reverting(), TIMES), 1e-8)


def test_the_rule_is_the_premium_of_a_later_start():
    rule = competition.solve(reverting(), TIMES).rule
    for price, time in [(1.25, 0), (0.7, 4), (1.1, 9.5)]:
        later = competition.solve(reverting(price, horizon=10 - time), 0 * TIMES)
        assert_allclose(rule(price, time), later.relative_premium[0], 1e-5)
    assert np.isnan(rule(100.0, 0.0))


def test_feedback_earns_more_than_the_best_fixed_path_only_in_a_random_market():
    def gain(model):
        return competition.solve(model, TIMES).value / competition.optimize(model).value - 1

    assert 1e-3 < gain(reverting()) < 0.1
    assert abs(gain(reverting(volatility=0))) < 1e-5


def test_units_do_not_matter_on_a_grid():
    scaled = competition.solve(reverting(0.8e9, 1e9), TIMES)
    assert_allclose(scaled.value / 1e9, competition.solve(reverting(), TIMES).value, 1e-7)


def test_too_coarse_a_grid_says_so():
    wild = reverting(1e-4, speed=0.2, volatility=1.5, loss_ratio=0.5, lapse_rate=0.3)
    assert competition.solve(wild, TIMES).status == Status.TOO_SMALL


def test_gradient_on_a_grid():
    start = {"market.price": 0.8, "market.speed": 0.5, "market.volatility": 0.15, "horizon": 10.0}

    def value(x):
        return competition.solve(replace_fields(reverting(), x), 0 * TIMES).value

    gradient = jax.jit(jax.grad(value))(start)
    for name, x in start.items():
        left, right = (value(start | {name: x * (1 + step)}) for step in (-1e-3, 1e-3))
        assert_allclose(gradient[name], (right - left) / (2e-3 * x), 1e-3, err_msg=name)


def test_a_price_series_has_its_likelihood():
    market, times = competition.MeanRevertingMarket(80, 100, 0.7, 0.2), np.arange(2000) / 2
    prices = np.asarray(market.sample(jax.random.key(0), times))
    kept = np.exp(-0.35)
    law = stats.lognorm(0.2 * np.sqrt((1 - kept**2) / 1.4), scale=100 * (prices[:-1] / 100) ** kept)
    assert_allclose(prices[0], 80)
    assert stats.kstest(law.cdf(prices[1:]), "uniform").pvalue > 0.01
    assert_allclose(market.log_likelihood(prices, times), law.logpdf(prices[1:]).sum(), 1e-10)


SHARDED = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
from jaxprem import competition
from tests.competition.oracle import reverting

def total(lapses, ratios):
    models = jax.vmap(lambda x: reverting(loss_ratio=x, lapse_rate=lapses, horizon=2))(ratios)
    return jax.vmap(lambda model: competition.solve(model, nodes=33).value)(models)

mesh, split = jax.make_mesh((2,), ("x",), (jax.sharding.AxisType.Auto,)), jax.P("x")
sharded = jax.shard_map(total, mesh=mesh, in_specs=(jax.P(), split), out_specs=split)
both = jax.jit(jax.value_and_grad(lambda *args: sharded(*args).sum(), (0, 1)))
at = lambda step: jax.device_get(both(1 + step[0], np.array([0.6, 0.8]) + step[1:]))
slopes = [(at(step)[0] - at(-step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)]
np.testing.assert_allclose(np.hstack(at(np.zeros(3))[1]), slopes, 1e-5)
"""


def test_gradient_on_a_grid_under_a_users_shard_map():
    subprocess.run([sys.executable, "-c", SHARDED], cwd=Path(__file__).parents[2], check=True)

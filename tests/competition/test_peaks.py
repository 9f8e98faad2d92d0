"""Demand curves whose profit has several peaks, against a dense grid of premiums."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from jaxprem import Status, competition
from jaxprem.numerics import replace_fields
from tests import rules
from tests.competition.oracle import TIMES, Curve, Oracle, table_1, total

PRICES = np.linspace(0.6, 1.5, 10)
RATES = np.array([0.55, 0.53, 0.48, 0.43, 0.36, 0.25, 0.25, 0.15, 0.04, 0])
TERMS = {"loss_ratio": 0.75, "lapse_rate": 0.2, "dividend_rate": 0.05, "horizon": 5}
SEGMENTS = [0.115, 1.055, 0.005, 0.375, 1.69, 0.105]


class Sum(eqx.Module):
    """A table, two logistic segments and a ripple, as one function that is compiled once."""

    prices: jax.Array
    rates: jax.Array
    segments: jax.Array
    ripple: jax.Array

    def __call__(self, k, xp=jnp, logistic=jax.nn.sigmoid):
        a, b, c, d, e, f = self.segments
        sales = xp.interp(k, self.prices, self.rates) * (1 + self.ripple * xp.sin(3e4 * k))
        return sales + a * logistic((b - k) / c) + d * logistic((e - k) / f)


def curve(rates=0 * RATES, segments=(0, 1, 1, 0, 1, 1), prices=PRICES, ripple=0):
    return Sum(*(np.asarray(x, float) for x in (prices, rates, segments, ripple)))


def on_a_grid(model, shape):
    """The oracle, with the best of 4,000 premiums and the table's rows, looked at more closely."""
    bounds = float(model.min_relative_premium), min(float(model.max_relative_premium), 3)
    grid = np.union1d(np.linspace(*bounds, 4001), np.clip(shape.prices, *bounds))
    sales = shape(grid, np, expit)

    def best(cost):
        i = np.argmax(sales * (grid - cost))
        near = np.append(
            np.linspace(*grid[[max(i - 1, 0), min(i + 1, grid.size - 1)]], 33), grid[i]
        )
        return near[np.argmax(shape(near, np, expit) * (near - cost))]

    return Oracle(model, Curve(lambda k: float(shape(k, np, expit)), best), rtol=1e-9)


def value_of(model):
    return competition.solve(model).value


def tabulated(**changes):
    return table_1(competition.TabulatedDemand(PRICES, RATES), **TERMS | changes)


def test_the_best_of_several_peaks_is_found():
    times = TIMES / 2
    for model in (tabulated(), table_1(curve(RATES), **TERMS)):
        assert_allclose(competition.solve(model, times).value, 1.7809053, 1e-7)
    model = competition.Model(curve(segments=SEGMENTS), 0.57, 0.22, 0.08, 5)
    assert_allclose(competition.solve(model, times).value, 4.3211396, 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_random_curves_match_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    terms = dict(zip(TERMS, rng.uniform([0.4, 0.1, 0, 3], [0.9, 0.8, 0.09, 8]), strict=True))
    if seed > 3:
        terms |= {"min_relative_premium": rng.uniform(0.7, 1), "max_relative_premium": 1.3}
    if seed % 2:
        shape = curve(
            segments=rng.uniform([0.1, 0.8, 2e-3, 0.1, 1.2, 0.01], [0.6, 1.2, 0.03, 0.4, 1.9, 0.1])
        )
        demands = [shape]
    else:
        rates = np.append(np.sort(rng.uniform(0, 1, 9))[::-1], 0)
        shape = curve(rates, prices=np.sort(rng.uniform(0.5, 2, 10)))
        demands = [shape, competition.TabulatedDemand(shape.prices, rates)]
    expected = on_a_grid(table_1(**terms), shape).value
    for demand in demands:
        found = competition.solve(table_1(demand, **terms), TIMES / 4)
        assert_allclose(found.value, expected, 1e-6)


def test_the_paths_and_the_rule_follow_the_jump():
    oracle, times = on_a_grid(tabulated(), curve(RATES)), np.linspace(0, 5, 41)
    premiums = np.array([oracle.best(t)[0] for t in times])
    assert np.diff(premiums).max() > 0.1
    for model in (tabulated(), table_1(curve(RATES), **TERMS)):
        found = competition.solve(model, TIMES / 2)
        for name, path in oracle.paths(TIMES / 2).items():
            assert_allclose(getattr(found, name), path, 1e-4, 1e-7, err_msg=name)
        assert_allclose(found.rule(1.0, times), premiums, atol=2e-4)


def test_a_curve_too_fine_to_chart_says_so():
    found = competition.solve(table_1(curve(RATES, ripple=0.05), **TERMS), TIMES / 2)
    assert found.status == Status.NOT_CONVERGED
    assert np.isnan(found.value)


def test_a_curve_that_never_ends_needs_a_ceiling():
    endless = curve(RATES + 0.1)
    assert competition.solve(table_1(endless, **TERMS), TIMES / 2).status == Status.UNBOUNDED
    capped = competition.solve(table_1(endless, **TERMS, max_relative_premium=90), TIMES / 2)
    assert capped.relative_premium[-1] == 90


def test_nobody_buys_above_a_tables_last_price():
    demand = competition.TabulatedDemand([0.9, 1.1], [0.32, 0.3])
    assert_allclose(demand([0, 1, 1.1, 1.2]), [0.32, 0.31, 0.3, 0])
    found = competition.solve(table_1(demand, **TERMS), TIMES / 2)
    assert (found.relative_premium == 1.1).all()
    assert_allclose(found.exposure[-1], math.exp(0.1 * 5))


def test_gradient_of_the_value_and_of_the_paths_moves_the_corners_and_the_jump():
    rules.assert_gradient(total, tabulated(), rtol=1e-4, step=1e-4, skip=["demand.rates"])
    exact = jax.grad(total)(tabulated())
    change = np.random.default_rng(0).uniform(0, 1e-4, 10) * (RATES > 0)
    left, right = (
        total(replace_fields(tabulated(), {"demand.rates": jnp.asarray(RATES + h)}))
        for h in (-change, change)
    )
    assert_allclose(exact.demand.rates @ change, (right - left) / 2, 1e-4)


def test_a_function_has_the_gradient_of_the_same_table():
    found = jax.jit(jax.grad(value_of))(table_1(curve(RATES), **TERMS))
    exact = jax.grad(total)(tabulated(), 0.0)
    assert np.abs(exact.demand.prices).max() > 0.1
    assert_allclose(found.demand.curve.prices, exact.demand.prices, atol=1e-6)
    assert_allclose(found.demand.curve.rates, exact.demand.rates, atol=1e-6)
    assert_allclose(found.loss_ratio, exact.loss_ratio, 1e-6)


def test_optimize_and_simulate_find_the_same_peak():
    model = tabulated()
    found, best = competition.optimize(model), competition.solve(model, TIMES / 2)
    assert_allclose(found.value, 1.7809053, 1e-6)
    assert best.value - found.value <= 4 * found.error + best.error
    assert_allclose(competition.simulate(model, best, jax.random.key(0), 2).mean, 1.7809053, 1e-5)


def test_a_grid_of_prices_follows_the_jump():
    def solved(speed):
        market = competition.MeanRevertingMarket(0.9, 1, speed, 0.1)
        return competition.solve(tabulated(market=market), TIMES / 2), tabulated(market=market)

    same = tabulated(market=competition.LogNormalMarket(0.9, 0.1**2 / 2, 0.1))
    assert_allclose(solved(0)[0].value, competition.solve(same, TIMES / 2).value, 1e-5)
    best, model = solved(0.5)
    lived = competition.simulate(model, best, jax.random.key(0), 4096, keep=4096, intervals=127)
    assert abs(lived.mean - best.value) < 3 * lived.stderr < 0.01 * best.value
    assert_allclose(lived.paths["exposure"][:, 63].mean(), best.exposure[2], 3e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (([1, 0.9], [1, 0]), "prices must rise"),
        (([0.9, 1], [1, 0.5, 0]), "2 prices and 3 rates"),
        (([1], [1]), "at least 2"),
        (([0.9, 1], [1, -1]), "rates"),
    ],
)
def test_a_bad_table_names_its_fault(table, message):
    with pytest.raises(ValueError, match=message):
        competition.TabulatedDemand(*table)


def test_second_derivatives_see_the_jump_move():
    rules.assert_transformable(jax.jit(value_of), tabulated(), "loss_ratio")


def test_several_peaks_in_float32(float32):
    for demand in (competition.TabulatedDemand(PRICES, RATES), curve(RATES)):
        assert_allclose(jax.jit(value_of)(table_1(demand, **TERMS)), 1.7809053, 1e-4)


def test_a_searched_curve_exports_for_a_gpu():
    rules.assert_exports(value_of, table_1(curve(RATES), **TERMS))

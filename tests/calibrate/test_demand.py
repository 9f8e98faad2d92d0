"""Lapses against price: a dense logit, the trap of a missing control, and the way to a decision."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit

import jaxprem as jp
from jaxprem.calibrate import demand


@functools.cache
def renewals(slope=4.0):
    """Those who claimed are offered less, and lapse more anyway."""
    rng = np.random.default_rng(0)
    claimed = rng.random(8000) < 0.3
    ratios = np.exp(rng.normal(0.05 - 0.2 * claimed, 0.07))
    lapsed = rng.random(8000) < expit(-1.5 + slope * np.log(ratios) + 1.6 * claimed)
    return lapsed.astype(float), ratios, {"claimed": claimed}


def test_it_is_the_logit_and_its_curve_matches_the_book():
    lapsed, ratios, factors = renewals()
    x, beta = np.stack([np.log(ratios), np.ones(8000), factors["claimed"]], 1), np.zeros(3)
    for _ in range(20):
        p = expit(x @ beta)
        covariance = np.linalg.inv(x.T @ (x * (p * (1 - p))[:, None]))
        beta += covariance @ x.T @ (lapsed - p)
    fit = demand(lapsed, ratios, factors)
    assert (fit.usable, fit.message) == (True, "")
    expected = beta[0], covariance[0, 0] ** 0.5, -beta[0] * (p @ (1 - p)) / (1 - p).sum()
    assert_allclose([fit.slope, fit.stderr, fit.elasticity], expected, rtol=1e-5)
    assert_allclose(fit.price_range, np.quantile(ratios, [0.05, 0.95]))

    def staying(beta, k):
        return 1 - expit(beta[0] * np.log(k) + x[:, 1:] @ beta[1:]).mean()

    prices = [0.99, 1, 1.01]
    assert_allclose(fit.curve(prices), [staying(beta, k) for k in prices], rtol=3e-5)
    slopes = (
        np.array([staying(beta + h, 1) - staying(beta - h, 1) for h in 1e-5 * np.eye(3)]) / 2e-5
    )
    estimate = jp.calibrate.propagate(lambda curve: curve(1.0), fit)
    assert_allclose(estimate.stderr, np.sqrt(slopes @ covariance @ slopes), rtol=1e-4)


def test_the_competition_model_takes_the_curve_and_propagate_its_error():
    fit = demand(*renewals())

    def best(curve):
        """The best price for a cost of 0.7, where the elasticity is k/(k − 0.7)."""
        demand = jp.competition.Model(curve, 0.7, 1.0, 0.05, 2.0).demand
        return demand.best_premium(*jnp.array([0.7, 0.0, 3.0]))

    def by_scipy(fields):
        slope, q, _ = fields
        return brentq(lambda k: slope * q * k**slope / (1 - q + q * k**slope) - k / (k - 0.7), 1, 3)

    estimate = jp.calibrate.propagate(jax.jit(best), fit)
    fields, root = np.array(jax.tree.leaves(fit.curve)), np.linalg.cholesky(fit.covariance).T / 100
    moves = [by_scipy(fields + h) - by_scipy(fields - h) for h in root]
    assert_allclose(estimate.value, by_scipy(fields))
    assert_allclose(estimate.stderr, 50 * np.linalg.norm(moves), rtol=1e-4)


def test_a_wrong_or_vague_slope_says_so_and_gives_no_curve():
    lapsed, ratios, _ = renewals()
    for fit, words in (
        (demand(lapsed, ratios), "wrong sign"),
        (demand(*renewals(0.0)), "within two"),
    ):
        assert fit.ok
        assert not fit.usable
        assert words in fit.message
        assert words in repr(fit)
        with pytest.raises(ValueError, match=words):
            jp.calibrate.propagate(lambda curve: curve(1.0), fit)
        assert np.isnan(jax.jit(lambda fit: fit.curve.slope)(fit))


def test_the_slope_has_a_gradient_in_the_prices():
    lapsed, ratios, factors = renewals()

    def slope(power):
        return demand(lapsed, ratios**power, factors).slope

    assert_allclose(jax.grad(slope)(1.0), -slope(1.0), rtol=1e-6)


@pytest.mark.parametrize(
    ("lapsed", "ratios", "message"),
    [
        ([0, 2, 1], [1, 1.1, 0.9], "lapsed must be in"),
        ([0, 1, 1], [1, 0, 0.9], "price_ratios must be in"),
        ([0, 0, 0], [1, 1.1, 0.9], "lapsed is the same in every row"),
        ([0, 1, 0], [1, 1, 1], "price_ratios is the same in every row"),
    ],
)
def test_bad_input_is_named(lapsed, ratios, message):
    with pytest.raises(ValueError, match=message):
        demand(lapsed, ratios)


def test_european_renewals(data):
    book = pd.read_csv(data / "eu_renewals.csv.gz")
    ratios = book.prem_final / book.prem_last
    fits = demand(book.lapse, ratios), demand(book.lapse, ratios, book[["polholder_BMCevol"]])
    found = [[fit.slope, fit.stderr] for fit in fits]
    assert_allclose(found, [[-0.78480, 0.23460], [1.38342, 0.38929]], atol=6e-6)
    assert_allclose([fit.elasticity for fit in fits], [0.1005, -0.1757], atol=5e-5)
    assert [fit.usable for fit in fits] == [False, True]

"""What a customer will pay, and the portfolio that a premium attracts."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxprem import Status, deductible
from jaxprem import distributions as dist
from jaxprem.deductible import objective, portfolio, present_values, reservation_price, solve
from tests.deductible import oracle
from tests.deductible.markets import EXAMPLE_9, LISTED

EXPONENTIAL = deductible.ExponentialPrinciple()
X1, X2 = oracle.listed_moments(LISTED)
R = float(LISTED.interest)
PRICES = {
    "standard deviation": (
        deductible.StandardDeviationPrinciple(),
        lambda a, b: a * X1 + b * np.sqrt(a * R * X2 / 2),
    ),
    "expected value": (deductible.ExpectedValuePrinciple(), lambda a, b: (1 + b) * a * X1),
    "own loading": (
        deductible.ExpectedValuePrinciple(lambda b: 0.1 + jnp.sqrt(b)),
        lambda a, b: (1.1 + np.sqrt(b)) * a * X1,
    ),
}


def book(model, premiums):
    found = portfolio(model, premiums)
    return np.array([found.customers, found.claim_frequency, found.drift, found.variance])


def test_the_portfolio_of_example_9():
    x1, x2 = (oracle.lognormal_mean(EXAMPLE_9, lambda x, k=k: x**k) for k in (1, 2))
    premiums = np.linspace(0, 5000, 43)
    least = premiums / (x1 + 3 * 0.02 * x2 / 2)
    n, frequency = 1e4 * np.exp(-3 * least), least + 1 / 3
    drift, variance = n * (premiums - frequency * x1) - 5000, n * frequency * x2
    assert_allclose(book(EXAMPLE_9, premiums), [n, frequency, drift, variance], 1e-9)
    assert_allclose(objective(EXAMPLE_9, premiums.tolist()), drift / variance, 1e-9)


def test_a_premium_that_nobody_pays():
    premiums = np.full(43, 1e9)
    assert book(EXAMPLE_9, premiums)[:, 0].tolist() == [0, 0, -5000, 0]
    assert objective(EXAMPLE_9, premiums)[0] == -np.inf
    with pytest.raises(ValueError, match="premium must be in"):
        portfolio(EXAMPLE_9, -1)


@pytest.mark.parametrize(("principle", "price"), PRICES.values(), ids=PRICES)
def test_prices_and_buyers_under_each_principle(principle, price):
    model = replace(LISTED, principle=principle)
    alphas, betas = np.array([0, 0.1, 2]), np.array([[0], [3]])
    assert_allclose(reservation_price(model, alphas, betas), price(alphas, betas), 1e-12)
    found = portfolio(model, price(0.7, 3))
    assert_allclose([found.customers, found.claim_frequency], [1e4 * np.exp(-2.1), 0.7 + 1 / 3])


def test_buyers_under_an_own_loading_of_a_random_risk_aversion():
    principle, price = PRICES["own loading"]
    types = {"frequency": dist.Constant(0.2), "risk_aversion": dist.Exponential(0.5)}
    found = portfolio(replace(LISTED, principle=principle, **types), price(0.2, np.arange(5)))
    assert_allclose(found.customers, 1e4 * np.exp(-0.5 * np.arange(5)), 1e-10)
    with pytest.raises(ValueError, match="must not fall"):
        deductible.ExpectedValuePrinciple(lambda b: 1 / (1 + b))


def test_retained_risk_is_the_variance_that_insurance_removes():
    losses = np.asarray(LISTED.severity.values)
    for limit in (3000, np.inf):
        model = replace(LISTED, limit=limit, principle=deductible.RetainedRiskPrinciple())
        paid = np.maximum(np.minimum(losses, limit) - 1000, 0)
        removed = np.mean(losses**2 - (losses - paid) ** 2)
        assert_allclose(reservation_price(model, 0.5, 3), 0.5 * (paid.mean() + 3 * R * removed / 2))


def test_exponential_utility_of_a_fixed_loss_is_an_exponential_integral():
    model = replace(LISTED, severity=dist.Constant(1001), interest=0.05, principle=EXPONENTIAL)
    betas = np.array([0.5, 3, 40, 300])
    s = 2 * betas * 0.05
    expected = 0.4 / s * (special.expi(s) - np.log(s) - np.euler_gamma)
    assert_allclose(reservation_price(model, 0.4, betas), expected, 1e-10)


def test_exponential_utility_needs_a_light_tail_or_a_limit():
    model = replace(EXAMPLE_9, principle=EXPONENTIAL, interest=1e-4)
    assert solve(model).status == Status.UNBOUNDED
    model, s = replace(model, limit=20_000), 6e-4
    price = oracle.lognormal_mean(
        model, lambda x: oracle.integral(lambda t: np.expm1(t * x) / t, [0, s]) / s
    )
    best = special.lambertw(1e4 * price / 3 / 5000).real * price / 3
    assert_allclose(solve(model).premium, best, 1e-8)


def test_exponential_utility_of_exponential_losses():
    model = replace(LISTED, severity=dist.Exponential(1e-3), principle=EXPONENTIAL)
    betas = np.array([0.01, 0.3, 0.42])
    s = 2 * betas * R
    prices = np.asarray(reservation_price(model, 2, [*betas, 0.499, 0.6]))
    assert_allclose(prices[:3], -2 * stats.expon.sf(1) * np.log1p(-1000 * s) / s, 1e-9)
    assert_allclose(prices[3:], [np.nan, np.inf])


def test_present_values():
    values = present_values(LISTED, 700, 0.5, 1e6, [0.051, 1e-3])
    assert values.status.tolist() == [Status.OK, Status.INVALID_INPUT]
    assert_allclose(values.uninsured[0], (1000 - 0.5 * 1900) / 0.05)
    assert_allclose(values.insured[0], (1000 - 700 - 0.5 * (1900 - X1)) / 0.05)

"""The capital for a target, and the adjustment coefficient."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from jaxprem import Status, ruin
from jaxprem import distributions as dist
from tests.ruin import oracle
from tests.ruin.checks import log_uniform

SAMPLE = np.array([0.13, 0.71, 1.0, 2.9])
TARGETS = np.array([1, 0.4, 0.005, 1e-10])


def any_tail(*weights, rate=1):
    """One structure, so that all these tails share one compiled function."""
    return dist.Mixture(
        weights, [dist.Exponential(rate), dist.Pareto(3, 2), dist.Empirical(SAMPLE)]
    )


def test_capital_for_exponential_claims_in_any_units():
    rng = np.random.default_rng(2)
    for _ in range(12):
        rho, mean = 1 / (1 + log_uniform(rng, 1e-3, 100)), log_uniform(rng, 1e-4, 1e10)
        result = ruin.capital(any_tail(1, 0, 0, rate=1 / mean), rho, mean, TARGETS)
        exact = mean * np.maximum(np.log(rho / TARGETS), 0) / (1 - rho)
        assert_allclose(result.capital, exact, 1e-7)
        assert (np.abs(result.capital - exact) <= result.error).all()


@pytest.mark.usefixtures("float32")
def test_capital_and_coefficient_in_float32():
    process = dist.Exponential(1e-6), 1, 1.01e6
    r = 1e-6 / 101
    assert_allclose(ruin.capital(*process, 1e-10).capital, math.log(1e10 / 1.01) / r, 1e-3)
    assert_allclose(ruin.adjustment_coefficient(*process).coefficient, r, 1e-3)


def test_capital_inverts_a_heavy_tail():
    result = ruin.capital(any_tail(0, 1, 0), 1, 1.1, TARGETS)
    for u, target in zip(result.capital[1:].tolist(), TARGETS[1:], strict=True):
        assert_allclose(ruin.probability(dist.Pareto(3, 2), 1, 1.1, u).probability, target, 1e-7)


def test_no_capital_is_enough_against_certain_ruin():
    result = ruin.capital(any_tail(1, 0, 0), 1, 1, TARGETS)
    assert result.status.tolist() == [Status.OK] + 3 * [Status.UNBOUNDED]
    assert result.capital.tolist() == [0] + 3 * [math.inf]


@pytest.mark.parametrize(("rho", "t", "target"), [(0.8, 4, 0.005), (2, 100, 0.5), (0.9, 30, 1e-10)])
def test_capital_within_a_horizon(rho, t, target):
    result = ruin.capital(dist.Exponential(1), rho, 1, target, t)
    assert_allclose(oracle.exponential_within(rho, float(result.capital), t), target, 1e-6)


@pytest.mark.parametrize("target", [0, 1.5, math.nan])
def test_a_target_must_be_a_probability(target):
    with pytest.raises(ValueError, match="probability"):
        ruin.capital(dist.Exponential(1), 1, 2, target)


@pytest.mark.parametrize("loading", [1e-3, 0.2, 50])
@pytest.mark.parametrize("mean", [1e-3, 1e9])
def test_coefficient_of_exponential_claims(loading, mean):
    result = ruin.adjustment_coefficient(any_tail(1, 0, 0, rate=1 / mean), 1, mean * (1 + loading))
    exact = loading / (1 + loading) / mean
    assert abs(result.coefficient - exact) <= result.error <= 1e-6 * exact


def test_coefficient_of_a_sample():
    result = ruin.adjustment_coefficient(any_tail(0, 0, 1), 0.7, 1)
    assert_allclose(result.coefficient, oracle.lundberg(SAMPLE, 0.7)[0], 1e-12)


@pytest.mark.parametrize("limit", [3, 1e4])
def test_a_limit_gives_a_heavy_tail_a_coefficient(limit):
    terms = {"deductible": 1, "limit": limit, "handling_cost": 0.2}
    r = float(ruin.adjustment_coefficient(any_tail(0, 1, 0), 1, 0.7, **terms).coefficient)
    tail = integrate.quad(lambda z: math.exp(r * (z - 0.8)) / (1 + z / 2) ** 3, 1, limit, limit=200)
    assert_allclose(math.expm1(0.2 * r) / r / 1.5**3 + tail[0], 0.7, 1e-8)


@pytest.mark.parametrize(
    ("weights", "claim_rate", "premium_rate"),
    [((0, 1, 0), 1, 5), ((1, 1e-9, 0), 1, 5), ((1, 0, 0), 1, 1), ((1, 0, 0), 0, 1)],
)
def test_a_coefficient_that_does_not_exist_is_refused(weights, claim_rate, premium_rate):
    result = ruin.adjustment_coefficient(any_tail(*weights), claim_rate, premium_rate)
    assert result.status == Status.UNBOUNDED
    assert np.isnan(result.coefficient)


def test_a_coefficient_whose_error_exceeds_the_tolerance_is_refused():
    process = any_tail(0, 0, 1), 0.7, 1
    found = ruin.adjustment_coefficient(*process)
    relative = float(found.error / found.coefficient)
    assert ruin.adjustment_coefficient(*process, tolerance=2 * relative).ok
    strict = ruin.adjustment_coefficient(*process, tolerance=relative / 2)
    assert strict.status == Status.NOT_CONVERGED

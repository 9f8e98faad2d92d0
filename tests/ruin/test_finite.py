"""Ruin within a horizon."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxprem import distributions as dist
from jaxprem import ruin
from tests.ruin import oracle
from tests.ruin.checks import assert_honest, log_uniform

WHOLE = [0, 0.25, 0.5, 0, 0.25]  # the masses of 1, 2, ... in the sample 2, 3, 3, 5


@pytest.mark.parametrize("x64", [True, False])
def test_exponential_claims_in_any_units(x64):
    rng, passed = np.random.default_rng(1), 0
    with jax.enable_x64(x64):
        for i in range(24):
            rho = 1 / (1 + log_uniform(rng, 1e-3, 10)) if i % 4 else log_uniform(rng, 1, 5)
            t, mean, speed = (log_uniform(rng, 1e-3, most) for most in (1e5, 1e9, 1e3))
            reach = min(23 / max(1 - rho, 1e-9), 20 + 9 * math.sqrt(t) + max(rho - 1, 0) * t)
            u = rng.uniform() ** 2 * reach * (i % 10 > 0)
            process = dist.Exponential(1 / mean), rho * speed, mean * speed
            result = ruin.probability(*process, u * mean, t / speed, nodes=1024)
            if x64 or result.ok:
                assert_honest(result, oracle.exponential_within(rho, u, t), 1e-7 if x64 else 1e-3)
                passed += 1
    assert passed >= 18


@pytest.mark.parametrize(("rho", "u", "t"), [(1 / 1.001, 1e4, 1e7), (0.8, 100, 250), (0.5, 25, 2)])
def test_the_extremes(rho, u, t):
    result = ruin.probability(dist.Exponential(1), rho, 1, u, t)
    assert_honest(result, oracle.exponential_within(rho, u, t), 1e-6)


def test_horizons_of_nothing_and_of_ages():
    law = dist.Exponential(1)
    assert ruin.probability(law, 1, 2, 3, 0).probability == 0
    assert ruin.probability(law, 0, 2, 3, 1).probability == 0
    assert_honest(ruin.probability(law, 1, 2, 3, 1e8), oracle.exponential(0.5, 3), 1e-6)


@pytest.mark.parametrize(("premium_rate", "u"), [(0, 0), (0, 7), (-1, 5), (-1, 1)])
def test_without_income_ruin_is_ending_below_zero(premium_rate, u):
    end, counts = u + 2 * premium_rate, np.arange(1, 60)
    exact = stats.poisson.pmf(counts, 3) @ stats.gamma.sf(end, counts) if end >= 0 else 1
    assert_honest(ruin.probability(dist.Exponential(1), 1.5, premium_rate, u, 2), exact, 1e-7)


@pytest.mark.parametrize(
    ("shape", "terms"), [(0.8, (0, math.inf, 0)), (2, (0, math.inf, 0)), (1.5, (0.5, 6, 0.3))]
)
def test_heavy_tails_and_terms_against_simulation(shape, terms):
    deductible, limit, cost = terms

    def draw(rng, size):
        loss = rng.pareto(shape, size)
        return np.where(loss > deductible, np.minimum(loss, limit) - deductible + cost, 0)

    capitals = [0, 2, 2.5, 9]
    terms = {"deductible": deductible, "limit": limit, "handling_cost": cost}
    result = ruin.probability(dist.Pareto(shape, 1), 2, 2.4, capitals, 3, **terms)
    for u, found in zip(capitals, result.probability.tolist(), strict=True):
        share, stderr = oracle.simulated(draw, 2, 2.4, u, 3, 50_000)
        assert abs(found - share) < 4 * stderr


def test_a_remote_heavy_tail_is_one_large_claim():
    capitals = np.array([1e5, 3e5, 1e6, 1e7])
    result = ruin.probability(dist.Pareto(2, 1), 1, 1.2, capitals, 10, nodes=1024)
    assert_allclose(result.probability, 10 / capitals**2, 1e-3)


def test_a_probability_lost_in_rounding_is_refused():
    result = ruin.probability(dist.Pareto(4, 1), 1, 0.4, [10, 1e3, 1e4, 3e4], 10, nodes=1024)
    assert result.ok[0]
    assert not result.ok[2:].any()
    assert np.isnan(result.probability[2:]).all()


@pytest.mark.parametrize("u", [0, 2, 2.5, 10])
@pytest.mark.parametrize(("intensity", "t"), [(0.05, 0.3), (0.25, 6), (1, 20)])
def test_whole_claims_are_exact_at_their_corners(intensity, t, u):
    result = ruin.probability(dist.Empirical([0.2, 0.3, 0.3, 0.5]), intensity, 0.1, u / 10, t)
    assert_honest(result, oracle.whole_claims_within(WHOLE, intensity, u, t), 1e-12)


@pytest.mark.parametrize(("premium_rate", "most"), [(0, 3), (-0.05, 2), (-1, -1)])
def test_whole_claims_without_income(premium_rate, most):
    result = ruin.probability(dist.Empirical([0.1] * 4), 1, premium_rate, 0.3, 2)
    assert_honest(result, stats.poisson.sf(most, 2), 1e-12)


def test_more_whole_claims_than_levels():
    result = ruin.probability(dist.Empirical([1] * 4), 260, 0, 250, 1)
    assert_honest(result, stats.poisson.sf(250, 260), 1e-11)


def test_a_sample_off_the_lattice_agrees_with_one_on_it():
    result = ruin.probability(dist.Empirical([2, 3, 3 + 1e-9, 5]), 0.25, 1, 7.4, 12.2)
    exact = oracle.whole_claims_within(WHOLE, 0.25, 7.4, 12.2)
    assert_honest(result, exact)
    assert result.error > 1e-10

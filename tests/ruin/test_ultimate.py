"""Ruin at any time, against closed forms and independent numerical routes."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxprem import Status, plots, ruin
from jaxprem import distributions as dist
from tests.ruin import oracle
from tests.ruin.checks import assert_honest, log_uniform
from tests.rules import REFERENCE, arguments, assert_matches, no_compilation

CAPITALS = np.array([[30.0, 0.0, 1e-7], [0.4, 3.0, 7.5]])


def any_family(*weights):
    """One structure, so that all these families share one compiled function."""
    parts = [dist.Gamma(3, 2), dist.Weibull(0.5, 0.5), dist.Burr(1, 2, 1), dist.Constant(1)]
    return dist.Mixture(weights, parts)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("case", REFERENCE["ruin"])
def test_reference(case, x64):
    with jax.enable_x64(x64):
        result = ruin.probability(**arguments(case))
        assert result.probability.dtype == (np.float64 if x64 else np.float32)
        # The heavy-tailed references hold only eight digits.
        assert_matches(result, case, 1e-8 if x64 else 1e-3)


@pytest.mark.parametrize("x64", [True, False])
def test_exponential_claims_in_any_units(x64):
    rng, passed = np.random.default_rng(0), 0
    with jax.enable_x64(x64):
        for _ in range(100):
            rho, mean = 1 / (1 + log_uniform(rng, 1e-3, 100)), log_uniform(rng, 1e-4, 1e10)
            rate, u = log_uniform(rng, 1e-4, 1e6), log_uniform(rng, 1e-4, 40) / (1 - rho)
            law = dist.Exponential(1 / mean)
            result = ruin.probability(law, rate, rate * mean / rho, u * mean)
            if x64 or result.ok:
                assert_honest(result, oracle.exponential(rho, u), 1e-8 if x64 else 1e-3)
                passed += 1
            else:
                assert result.status == Status.NOT_CONVERGED
    assert passed >= 90


@pytest.mark.parametrize(
    ("shape", "rho", "u"),
    [(2, 1 / 1.1, 1000), (4, 1 / 1.001, 1e4 / 3), (2, 1 / 1.001, 1e4), (2, 0.5, 1e10)],
)
def test_heavy_tail_at_the_extremes(shape, rho, u):
    result = ruin.probability(dist.Pareto(shape, 1), rho * (shape - 1), 1, u)
    assert_honest(result, oracle.pareto(shape, rho, u), 1e-7)


@pytest.mark.parametrize("rho", [0.3, 0.999])
@pytest.mark.parametrize("u", [0.5, 1, 1.001, 2, 7, 20])
def test_corners_of_constant_claims(rho, u):
    result = ruin.probability(dist.Empirical([3, 4, 4, 9]), rho, 1, u, deductible=2, limit=3)
    assert_honest(result, oracle.constant(rho, u), 1e-5)


@pytest.mark.parametrize("loading", [1e-3, 0.2])
def test_sample_follows_cramer_down_to_1e_10(loading):
    sample = np.array([0.13, 0.71, 1.0, 2.9])
    intensity = 1 / (sample.mean() * (1 + loading))
    r, factor = oracle.lundberg(sample, intensity)
    result = ruin.probability(dist.Empirical(sample), intensity, 1, math.log(factor / 1e-10) / r)
    assert_honest(result, 1e-10, 1e-7)


@pytest.mark.parametrize(("deductible", "limit", "cost"), [(1, 4, 0), (0, 3, 0), (2, 50, 0.6)])
def test_contract_terms(deductible, limit, cost):
    def stop_loss(x):
        loss = np.minimum(deductible + np.maximum(x - cost, 0), limit)
        return np.maximum(cost - x, 0) / (1 + deductible) ** 2 + 1 / (1 + loss) - 1 / (1 + limit)

    terms = {"deductible": deductible, "limit": limit, "handling_cost": cost}
    result = ruin.probability(dist.Pareto(2, 1), 1, 0.9, 6, **terms)
    assert_allclose(result.probability, oracle.by_trapezoid(stop_loss, 1 / 0.9, 6, 600), 1e-6)


def test_many_capitals_of_any_shape():
    result = ruin.probability(any_family(1, 0, 0, 0), 0.5, 1, CAPITALS)
    exact = oracle.phase_type([1, 0, 0], 2 * (np.eye(3, k=1) - np.eye(3)), 0.5, CAPITALS.ravel())
    assert result.status.shape == CAPITALS.shape
    assert_honest(result, exact.reshape(CAPITALS.shape), 1e-8)


@pytest.mark.parametrize("weights", [(0, 1, 0, 0), (0, 0, 1, 0), (0, 0.3, 0.2, 0.5)])
def test_other_families_and_mixtures(weights):
    def stop_loss(x):
        weibull, burr = special.gammaincc(2, np.sqrt(2 * x)), np.pi / 2 - np.arctan(x)
        return np.array(weights[1:]) @ [weibull, burr, np.maximum(1 - x, 0)]

    result = ruin.probability(any_family(*weights), 0.5, 1, CAPITALS)
    assert_allclose(result.probability[0, 1], stop_loss(0) / 2, 1e-12)
    assert_allclose(result.probability[1, 1], oracle.by_trapezoid(stop_loss, 0.5, 3, 1500), 1e-6)


@pytest.mark.parametrize(
    ("law", "claim_rate", "premium_rate", "terms", "expected"),
    [
        (dist.Exponential(1), 1, 1, {}, 1),
        (dist.Exponential(0.1), 3, 30, {}, 1),
        (dist.Pareto(3, 2), 1, 1, {}, 1),
        (dist.Pareto(1, 1), 1, 1e9, {}, 1),
        (dist.Exponential(1), 1, 0, {}, 1),
        (dist.Exponential(1), 0, -1, {}, 1),
        (dist.Exponential(1), 0, 0, {}, 0),
        (dist.Pareto(0.5, 1), 0, 1, {}, 0),
        (dist.Pareto(0.5, 1), 1, 1, {"deductible": 5, "limit": 5}, 0),
        (dist.Empirical([0, 1, 2, 3]), 1, 1, {"deductible": 3}, 0),
    ],
)
def test_certain_and_impossible_ruin(law, claim_rate, premium_rate, terms, expected):
    result = ruin.probability(law, claim_rate, premium_rate, 10, **terms)
    assert result.ok
    assert result.probability == expected


def test_a_corner_finer_than_the_grid_is_too_small():
    result = ruin.probability(dist.Pareto(2, 1), 0.9, 1, 1e6, limit=1e6, nodes=1024)
    assert result.status == Status.TOO_SMALL
    assert np.isnan(result.probability)


def test_new_values_and_kinds_of_number_do_not_recompile():
    expected = ruin.probability(dist.Exponential(1.0), 1.0, 2.0, 3.0).probability
    law, mixture = dist.Exponential(1), any_family(1, 0, 0, 0)
    of_array = ruin.probability(mixture, 0.5, 1, CAPITALS).probability
    with no_compilation():
        result = ruin.probability(law, 1, np.int32(2), np.array(3), np.inf)
        of_list = ruin.probability(mixture, 0.5, 1, CAPITALS.tolist()).probability
    assert result.probability == expected
    assert (of_list == of_array).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"capital": [1, -1]}, "capital"),
        ({"claim_rate": math.nan}, "claim_rate"),
        ({"claim_rate": [1, 2]}, "claim_rate must be one number"),
        ({"horizon": -1}, "horizon"),
        ({"horizon": [1, 2]}, "horizon must be one number"),
        ({"severity": [1.0, 2.0]}, "severity must be a distribution"),
        ({"nodes": 300}, "multiple of 64"),
        ({"nodes": 2**20}, "nodes"),
        ({"capital": np.ones(200_001)}, "number of capitals"),
        ({"capital": np.ones(20_001), "horizon": 1}, "number of capitals"),
        ({"capital": []}, "number of capitals"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"severity": dist.Exponential(1), "claim_rate": 1, "premium_rate": 2, "capital": 1}
    with pytest.raises(ValueError, match=message):
        ruin.probability(**good | change)


def test_plot():
    result = ruin.probability(any_family(1, 0, 0, 0), 0.5, 1, CAPITALS)
    ax = plots.ruin_curve(result, CAPITALS, label="gamma")
    capital, chance = ax.lines[0].get_data()
    assert capital.tolist() == sorted(CAPITALS.ravel())
    assert chance.tolist() == sorted(result.probability.ravel().tolist(), reverse=True)
    assert ax.get_yscale() == "log"
    with pytest.raises(ValueError, match="shape"):
        plots.ruin_curve(result, [1, 2], ax)


def test_danish_fire_losses(data):
    losses = np.loadtxt(data / "danish_fire.csv", delimiter=",", skiprows=1, usecols=1)
    intensity = 1 / (1.2 * losses.mean())

    def stop_loss(x):
        return np.maximum(losses[None] - x[:, None], 0).mean(1)

    result = ruin.probability(dist.Empirical(losses), intensity, 1, 100)
    assert_allclose(result.probability, oracle.by_trapezoid(stop_loss, intensity, 100), 1e-6)

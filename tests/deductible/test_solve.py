"""`solve` against the reference and brute force, and the rules that every model keeps."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import Status
from jaxprem import distributions as dist
from jaxprem.deductible import Model, solve
from tests import rules
from tests.deductible import oracle
from tests.deductible.markets import (
    CASES,
    DOOMED,
    EXAMPLE_9,
    EXAMPLE_10,
    FOUR_TYPES,
    GAMMA,
    HANDLED,
    JOINT,
    LISTED,
    TWO_CROWDS,
)


def premium(model):
    return solve(model).premium


def ruin_ratio(model):
    return solve(model).ruin_ratio


def mixed(fixed):
    """Each type is one value with probability `fixed`, and else exponential."""
    frequency = dist.Mixture([fixed, 1 - fixed], [dist.Constant(0.5), dist.Exponential(3)])
    aversion = dist.Mixture([fixed, 1 - fixed], [dist.Constant(8), dist.Exponential(1)])
    return replace(LISTED, frequency=frequency, risk_aversion=aversion, liability=2e5)


@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    solution = solve(Model(**rules.arguments(case)))
    rules.assert_matches(solution, case)
    assert solution.ruin_certain == (case["expect"]["drift"] < 0)


@pytest.mark.parametrize("case", CASES)
def test_reference_in_float32(case, float32):
    solution = solve(Model(**rules.arguments(case)))
    assert solution.premium.dtype == np.float32
    rules.assert_matches(solution, case, rtol=1e-3)


@pytest.mark.parametrize("liability", [100, 2e5, 5e5, 2e6])
@pytest.mark.parametrize("keen", [0.03, 0.2])
def test_the_higher_of_two_peaks_wins(keen, liability):
    aversion = replace(TWO_CROWDS.risk_aversion, weights=[1 - keen, keen])
    model = replace(TWO_CROWDS, risk_aversion=aversion, liability=liability)
    premiums = np.linspace(200, 6000, 200_001)
    _, drift, ratio = oracle.two_crowds(model, premiums)
    solution = solve(model)
    assert solution.ruin_certain == (drift.max() < 0)
    best = premiums[drift.argmax()], premiums[(ratio if drift.max() > 0 else drift).argmax()]
    assert_allclose([solution.drift_premium, solution.premium], best, atol=0.03)


@pytest.mark.parametrize("liability", [0, 5000, 2e6, 1e9])
def test_listed_types_are_priced_at_one_of_their_reservation_prices(liability):
    (x1, x2), alphas = oracle.listed_moments(FOUR_TYPES), np.array([0.1, 0.1, 0.9, 0.9])
    prices = alphas * (x1 + np.array([0.5, 4, 0.5, 4]) * 1e-3 * x2 / 2)
    buys = prices[None] >= prices[:, None]
    drift = 2500 * (buys * (prices[:, None] - alphas * x1)).sum(1) - liability
    ratio = drift / (2500 * buys @ alphas * x2)
    best = (ratio if drift.max() > 0 else drift).argmax()
    solution = solve(replace(FOUR_TYPES, liability=liability))
    assert_allclose([solution.premium, solution.ruin_ratio], [prices[best], ratio[best]], 1e-12)
    assert_allclose(solution.drift_premium, prices[drift.argmax()], 1e-12)


@pytest.mark.parametrize("model", [EXAMPLE_9, EXAMPLE_10, GAMMA, JOINT])
@pytest.mark.parametrize("name", ["liability", "interest"])
def test_no_fixed_costs_or_no_loading_leaves_no_best_premium(model, name):
    solution = solve(replace(model, **{name: 0}))
    assert (solution.status, solution.premium) == (Status.UNBOUNDED, np.inf)


def test_heavy_tails_are_unbounded():
    def status(tail=3, claims=3, limit=np.inf):
        laws = {"risk_aversion": dist.Pareto(tail, 3), "severity": dist.Pareto(claims, 500)}
        return solve(replace(EXAMPLE_10, limit=limit, **laws)).status

    assert status() == status(tail=1.1) == status(claims=0.8, limit=1e5) == Status.OK
    assert status(tail=1) == status(tail=0.7) == status(claims=2) == Status.UNBOUNDED


def test_a_contract_that_never_pays_is_invalid():
    assert solve(replace(FOUR_TYPES, deductible=4000)).status == Status.INVALID_INPUT


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 0}, r"size must be in \(0, inf\), got 0"),
        ({"handling_cost": -1}, "handling_cost must be in"),
        ({"limit": 1000}, "deductible must be below the limit of 1000"),
        ({"frequency": 0.1}, "frequency must be a Distribution"),
        ({"deductible": [0, 1]}, "deductible must be one number"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        replace(EXAMPLE_9, **change)


def test_too_many_types_are_refused():
    many = dist.Empirical(np.arange(1, 2001))
    with pytest.raises(ValueError, match="4,000,000 pairs"):
        solve(replace(LISTED, frequency=many, risk_aversion=many))


@pytest.mark.parametrize(
    "model",
    [
        *(replace(x, frequency=GAMMA.frequency) for x in (HANDLED, DOOMED)),
        replace(GAMMA, limit=5e4, handling_cost=30),
        replace(LISTED, limit=3000, handling_cost=30),
        replace(LISTED, deductible=0, liability=1e9),
    ],
    ids=["gamma", "ruin certain", "limit", "closed form", "no deductible"],
)
def test_gradient(model):
    rules.assert_gradient(premium, model, step=3e-6)
    rules.assert_gradient(ruin_ratio, model, step=3e-6)


def test_gradient_of_two_random_types_on_and_off_a_step():
    for fixed, on_step in ((0.001, False), (0.9, True)):
        model = mixed(fixed)
        x1, x2 = oracle.listed_moments(model)
        assert np.isclose(premium(model), 0.5 * (x1 + 8e-3 * x2 / 2)) == on_step
        rules.assert_gradient(premium, model, step=3e-6)


def test_second_derivatives_of_a_numerical_optimum():
    model = replace(TWO_CROWDS, risk_aversion=dist.Weibull(1.5, 3))
    rules.assert_transformable(lambda m: solve(m).drift, model, "risk_aversion.shape")


def test_a_failure_spoils_no_neighbour():
    model = replace(TWO_CROWDS, risk_aversion=dist.Weibull(1.5, 3))
    bad = {np.nan: Status.INVALID_INPUT, -1: Status.INVALID_INPUT, 0: Status.UNBOUNDED}
    rules.assert_failure_is_isolated(solve, lambda s: s.premium, model, "liability", bad, "size")


@pytest.mark.parametrize("model", [GAMMA, mixed(0.5)], ids=["one peak", "several"])
def test_exports(model):
    rules.assert_exports(premium, model)


def test_new_values_compile_nothing():
    solve(EXAMPLE_9)
    model = replace(EXAMPLE_9, size=np.int64(500), deductible=0, limit=np.array(1e4))
    with rules.no_compilation():
        solution = solve(model)
    assert solution.ok

"""The best deductible, the trade-off between profit and safety, and ruin."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import Status, deductible
from jaxprem.deductible import best_contract, frontier, ruin_probability, solve
from jaxprem.numerics import replace_fields
from tests.deductible import oracle
from tests.deductible.markets import EXAMPLE_9, FOUR_TYPES, HANDLED, LISTED, TWO_CROWDS

X1, X2 = oracle.listed_moments(LISTED)
LOADING = 3 * 1e-3 * X2 / 2


def test_handling_costs_raise_the_best_deductible():
    assert abs(best_contract(EXAMPLE_9).deductible - 10) < 1
    best = best_contract(replace(HANDLED, deductible=0))
    assert_allclose(best.deductible, 1570.23, atol=0.005)
    assert_allclose(best.premium, solve(replace(HANDLED, deductible=best.deductible)).premium)


@pytest.mark.parametrize(
    "change", [{}, {"handling_cost": 400}, {"limit": 3000, "handling_cost": 50}, {"liability": 1e8}]
)
@pytest.mark.parametrize("like", [EXAMPLE_9, LISTED], ids=["lognormal", "listed"])
def test_no_deductible_beats_the_best(like, change):
    model = replace(like, **change)
    best = best_contract(model)
    top = min(float(model.limit), 3e4 if like is EXAMPLE_9 else 4000)
    tried = [0, 200, 1500, *np.geomspace(1, top, 25)[:-1]]
    name = "drift" if best.ruin_certain else "ruin_ratio"
    rivals = [getattr(solve(replace(model, deductible=k)), name) for k in tried]
    assert np.max(rivals) <= getattr(best, name) + 1e-12 * abs(getattr(best, name))


def test_the_best_contract_is_differentiated_implicitly():
    def decisions(cost):
        best = best_contract(replace_fields(HANDLED, {"handling_cost": cost}))
        return best.deductible, best.premium

    low, high = np.array(decisions(99.9)), np.array(decisions(100.1))
    assert_allclose(jax.jvp(decisions, (100.0,), (1.0,))[1], (high - low) / 0.2, 1e-4)


def test_the_frontier_runs_from_profit_to_safety():
    along, best = frontier(LISTED, 9), solve(LISTED)
    assert_allclose(along.premium, np.linspace(best.drift_premium, best.premium, 9))
    assert_allclose(along.customers, 1e4 * np.exp(-3 * np.asarray(along.premium) / (X1 + LOADING)))
    assert (np.diff(along.drift) < 0).all()
    assert (np.diff(along.ruin_ratio) > 0).all()


def test_the_frontier_skips_premiums_that_a_lower_one_beats():
    model = replace(TWO_CROWDS, liability=1e5)
    along = frontier(model, 33)
    expected = oracle.two_crowds(model, np.asarray(along.premium))
    assert_allclose([along.customers, along.drift, along.ruin_ratio], expected, 1e-9)
    assert (np.diff(along.ruin_ratio) >= 0).all()
    assert len(set(along.premium.tolist())) < 33


def test_a_floor_on_customers():
    free = solve(LISTED)
    for floor in (0, 1):
        assert_allclose(solve(LISTED, floor).premium, free.premium, 1e-12)
    for floor in (500, 9000):
        held = solve(LISTED, floor)
        assert_allclose(
            [held.customers, held.premium], [floor, (X1 + LOADING) / 3 * np.log(1e4 / floor)]
        )
    assert solve(LISTED, 9000).ruin_certain
    assert solve(replace(LISTED, liability=0), 500).ok
    assert solve(LISTED, 10_001).status == Status.INVALID_INPUT
    assert_allclose(jax.grad(lambda n: solve(LISTED, n).premium)(500.0), -(X1 + LOADING) / 1500)


@pytest.mark.parametrize("floor", [100, 400, 9000])
def test_a_floor_between_two_peaks(floor):
    premiums = np.linspace(200, 6000, 200_001)
    n, _, ratio = oracle.two_crowds(TWO_CROWDS, premiums)
    best = premiums[np.where(n >= floor, ratio, -np.inf).argmax()]
    assert_allclose(solve(TWO_CROWDS, floor).premium, best, atol=0.03)


def test_break_even_and_largest_liability():
    assert_allclose(deductible.break_even_premium(LISTED), X1 / 3 * (1 + X1 / LOADING))
    most = 1e4 * LOADING / 3 * np.exp(-1 - X1 / LOADING)
    assert_allclose(deductible.largest_liability(LISTED), most)
    certain = [solve(replace(LISTED, liability=most * x)).ruin_certain for x in (0.999, 1.001)]
    assert certain == [False, True]
    hopeless = replace(LISTED, handling_cost=1e4)
    assert deductible.break_even_premium(hopeless) == np.inf
    assert deductible.largest_liability(hopeless) == 0


def test_break_even_of_listed_types():
    assert_allclose(deductible.break_even_premium(FOUR_TYPES), 0.9 * X1)


def test_exact_ruin_and_the_diffusion_pick_the_same_premium():
    model = replace(EXAMPLE_9, handling_cost=20)
    premium = float(solve(model).premium)
    low, best, high = (ruin_probability(model, premium * x, 1000) for x in (0.99, 1, 1.01))
    assert best.exact < min(low.exact, high.exact)
    assert best.diffusion < min(low.diffusion, high.diffusion)


def test_the_diffusion_understates_ruin_under_a_heavy_tail():
    best = solve(EXAMPLE_9)
    found = ruin_probability(EXAMPLE_9, best.premium, 1000)
    assert_allclose(found.diffusion, np.exp(-2000 * best.ruin_ratio))
    assert_allclose(found.exact, 2.5e-3, atol=1e-4)
    x1, income = oracle.lognormal_mean(EXAMPLE_9, lambda x: x), best.customers * best.premium - 5000
    at_once = ruin_probability(EXAMPLE_9, best.premium, 0).exact
    assert_allclose(at_once, best.customers * best.claim_frequency * x1 / income, 1e-6)
    for premium in (0, 1e9):
        certain = ruin_probability(EXAMPLE_9, premium, 1000)
        assert certain.exact == certain.diffusion == 1


def test_time_to_ruin():
    years = deductible.time_to_ruin(EXAMPLE_9, 1e9, [0, 1e4])
    assert years.tolist() == [0, 2]
    assert deductible.time_to_ruin(EXAMPLE_9, 500, [0, 1e4])[1] == np.inf

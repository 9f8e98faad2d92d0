import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem import stopping
from tests import rules
from tests.stopping.exact import (
    BARRIER,
    CASES,
    FIVE_CLAIMS,
    HEAVY,
    LINEAR,
    ONE_CLAIM,
    RENEWAL,
    best_barrier,
    build,
    never_stopping,
)


def value(model):
    return stopping.solve(model).value


def unrefined(model):
    return stopping.solve(model, nodes=128, steps=128)


@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    solution = stopping.solve(build(case), case["max_claims"])
    rules.assert_matches(solution, case)
    assert abs(solution.value - case["expect"]["value"]) <= solution.error


@pytest.mark.parametrize("case", CASES)
def test_reference_in_float32(case, float32):
    solution = stopping.solve(build(case), case["max_claims"])
    assert solution.value.dtype == jnp.float32
    rules.assert_matches(solution, case, rtol=1e-3)


@pytest.mark.parametrize(
    "terms", [(0, 1, 5, 0.8), (0.03, 2, 1, 1.5), (7, 1.3, 12, 1), (40, 1, 3, 0.5), (2, 9, 0.01, 3)]
)
def test_linear_utility_never_stops_early(terms):
    capital, premium_rate, horizon, rate = terms
    changes = {"capital": capital, "premium_rate": premium_rate, "horizon": horizon}
    solution = stopping.solve(build(LINEAR, waiting=dist.Exponential(rate / 0.8), **changes))
    assert abs(solution.value - never_stopping(*terms)[0]) <= solution.error


def test_a_few_hundred_claims():
    solution = stopping.solve(build(BARRIER, horizon=300))
    exact = best_barrier(1, 1, 0.8, 0.3)[0]
    assert abs(solution.value - exact) <= solution.error <= 1e-3 * exact


def test_the_same_process_in_other_distributions():
    """Waits now carry their age, and a claim of 0 stands for a rejected one."""
    severity = dist.Mixture([0.2, 0.8], [dist.Constant(0), dist.Exponential(1)])
    model = build(BARRIER, waiting=dist.Weibull(1, 1), severity=severity, acceptance=1)
    rules.assert_matches(stopping.solve(model), BARRIER, rtol=1e-4)


def test_rejected_claims_cannot_ruin():
    """They only thin the arrivals. The printed recursion lets a large one end the process."""
    thinned = build(LINEAR, waiting=dist.Exponential(0.8), acceptance=1)
    assert_allclose(value(build(LINEAR)), value(thinned), rtol=1e-5)
    assert_allclose(value(build(LINEAR, acceptance=0)), 2 + 5, rtol=1e-6)


def test_values_by_claims_converge_within_the_contraction_bound():
    for horizon in (1, 8):
        model = build(RENEWAL, horizon=horizon)
        values = stopping.solve(model, FIVE_CLAIMS["max_claims"]).values_by_claims
        gaps = value(model) - values
        assert_allclose(values[0], model.utility(model.capital))
        assert (np.diff(gaps) < 0).all()
        assert gaps[-1] > -1e-6
        # The utility lies in [0, 1], and so does the first gap in any state.
        assert (gaps <= float(model.waiting.cdf(horizon)) ** np.arange(6)).all()
    assert_allclose(values[1], ONE_CLAIM["expect"]["value"], rtol=1e-5)


def test_regular_claims_of_a_few_sizes_match_their_tree():
    sizes, utility = [0.23, 0.71, 2.9], stopping.LogUtility(2)

    def tree(capital, left):
        if capital < 0:
            return 0
        stop = np.log1p((capital + min(left, 1)) / 2)  # just before the next claim
        if left < 1:
            return stop
        accepted = np.mean([tree(capital + 1 - size, left - 1) for size in sizes])
        return max(stop, 0.7 * accepted + 0.3 * tree(capital + 1, left - 1))

    model = stopping.Model(
        1.5, 1, 4.6, dist.Constant(1), dist.Empirical(sizes), utility, 0, 0, 0, 0.7
    )
    solution = stopping.solve(model)
    assert abs(solution.value - tree(1.5, 4.6)) <= solution.error


def test_derivatives_in_both_modes_match_the_exact_solution():
    def slope(premium_rate):
        model = build(LINEAR, premium_rate=premium_rate, payout_interest=None)
        found, gradient = jax.value_and_grad(value)(model)
        return found, gradient.premium_rate

    (_, reverse), (forward, second) = jax.jvp(slope, (1.2,), (1.0,))
    low, middle, high = (never_stopping(2, rate, 5, 0.8)[0] for rate in (1.199, 1.2, 1.201))
    assert_allclose([forward, reverse], (high - low) / 2e-3, rtol=1e-4)
    assert_allclose(second, (high - 2 * middle + low) / 1e-6, rtol=1e-2)


@pytest.mark.parametrize(
    "waiting",
    [dist.Exponential(0.9), dist.Mixture([0.3, 0.7], [dist.Constant(0.83), dist.Weibull(1.5, 1)])],
)
def test_the_forward_equation_differentiates_the_recursion_exactly(waiting):
    """On so few nodes the claim's integral is a direct sum. The ceiling sinks at the end."""
    model = build(HEAVY, waiting=waiting, premium_rate=0.7, payout_interest=0.3)
    rules.assert_gradient(
        lambda model: stopping.solve(model, nodes=32, steps=48, tolerance=1).value, model, step=1e-6
    )


def test_exports():
    rules.assert_exports(value, build(HEAVY))


def test_new_values_of_any_type_do_not_recompile():
    value(build(LINEAR))
    with rules.no_compilation():
        found = value(build(LINEAR, capital=3, premium_rate=np.float64(1.1), horizon=np.array(4)))
    assert_allclose(found, never_stopping(3, 1.1, 4, 0.8)[0], rtol=1e-5)


def test_overflow_is_not_taken_for_stopping():
    solution = unrefined(build(LINEAR, interest=500))
    assert solution.status == jp.Status.NOT_CONVERGED
    assert np.isnan(solution.value)


def test_a_grid_that_is_too_coarse_says_so():
    solution = unrefined(build(LINEAR, horizon=200))
    assert solution.status == jp.Status.TOO_SMALL
    assert np.isnan(solution.value)
    assert solution.error > 0.01


def test_ruin_that_every_grid_misses_is_not_ok():
    """Interest makes a cell dwarf the early claims, which can well ruin this insurer."""
    model = build(HEAVY, severity=dist.Pareto(1.1, 1), interest=5, payout_interest=0, capital=0.1)
    assert unrefined(model).status == jp.Status.TOO_SMALL


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"capital": -1}, {}, "capital"),
        ({"acceptance": 1.5}, {}, "acceptance"),
        ({"waiting": 1.0}, {}, "waiting must be a Distribution"),
        ({"utility": jnp.log}, {}, "LogUtility"),
        ({"utility": stopping.LinearUtility}, {}, "instance"),
        ({"utility": np.sqrt}, {}, "jax.numpy"),
        ({"horizon": 1e5}, {}, "the limit is 4,096"),
        ({}, {"max_claims": -1}, "max_claims"),
        ({}, {"nodes": 100}, "multiple of 32"),
        ({}, {"steps": 40}, "multiple of 16"),
        ({}, {"steps": 2**20}, "steps"),
        ({}, {"nodes": 4096, "steps": 4096, "max_claims": 10_000}, "cell updates"),
        ({}, {"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_refused_by_name(changes, options, message):
    with pytest.raises(ValueError, match=message):
        stopping.solve(build(LINEAR, **changes), **options)

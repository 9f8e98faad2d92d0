import functools
import itertools
from fractions import Fraction
from math import comb

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxprem as jp
from jaxprem.cancellation import Model, naive_limits, solve, states_needed
from tests import rules
from tests.cancellation import oracle
from tests.cancellation.oracle import C1, SHORT

CASES = rules.REFERENCE["cancellation"]
DENSE, BANDED = 200, 450  # a state count for each route, and neither a power of two


def value(model):
    return solve(model).value


def mixed(solution):
    return solution.value + solution.expected_claims


SOLVERS = {
    states: oracle.with_gradient(functools.partial(solve, states=states), mixed)
    for states in (DENSE, BANDED)
}


def turnover(rows):
    return 5 * rows[:, 0] * (1 + rows[:, 2]) * (1 + abs(rows[:, 3]))


@functools.cache
def wide(states):
    """Random contracts that fit, with the independent answers."""
    rows = oracle.random_rows(*((300, 0, -1) if states == DENSE else (40, 1, 256)), states)
    values, limits = zip(*(oracle.induction(5, *row)[:2] for row in rows), strict=True)
    outcomes = [oracle.outcomes(d, *row) for d, row in zip(limits, rows, strict=True)]
    fields = {name: np.array([x[name] for x in outcomes]) for name in outcomes[0]}
    return rows, np.array(limits), fields | {"value": np.array(values)}


@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    rules.assert_matches(solve(Model(**case["model"])), case)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e12])
@pytest.mark.parametrize("case", CASES)
def test_reference_in_float32_and_any_unit(case, unit, float32):
    result = solve(Model(**case["model"], mean_claim=unit))
    assert result.value.dtype == np.float32
    assert_array_equal(result.limits, case["expect"]["limits"])
    money = {name: case["expect"][name] * unit for name in ("value", "expected_surplus")}
    rules.assert_matches(result, {"expect": case["expect"] | money}, rtol=2e-5)


@pytest.mark.parametrize("states", [DENSE, BANDED])
def test_wide_ranges_match_the_plain_recursion_in_both_precisions(states):
    rows, limits, expected = wide(states)
    money, elasticities = turnover(rows), []
    for x64, tolerance in ((True, 1e-12), (False, 5e-5)):
        with jax.enable_x64(x64):
            got, gradient = SOLVERS[states](rows)
        assert got.ok.all()
        assert_array_equal(got.limits, limits)
        assert (got.lifetime_pmf >= 0).all()
        for name, wanted in expected.items():
            unit = money if name in ("value", "expected_surplus") else 1 + abs(wanted)
            assert_allclose((getattr(got, name) - wanted) / unit, 0, 0, tolerance, err_msg=name)
        assert_allclose(got.value, expected["value"], rtol=1e-9 if x64 else 1e-3)
        elasticities.append(gradient * rows / money[:, None])
    assert np.isfinite(elasticities).all()
    assert_allclose(*elasticities, atol=1e-4)


@pytest.mark.parametrize("states", [DENSE, BANDED])
def test_gradients_over_wide_ranges(states):
    rows = wide(states)[0]
    oracle.assert_gradients(SOLVERS[states], mixed, rows, turnover(rows))


@pytest.mark.parametrize(("periods", "states", "fewest"), [(1000, 48, -1), (30, 320, 257)])
def test_long_contracts(periods, states, fewest):
    rows = oracle.random_rows(3, 0, fewest, states, periods)
    got = oracle.batched(lambda model: solve(model, states), periods)(rows)
    values, limits, _ = zip(*(oracle.induction(periods, *row) for row in rows), strict=True)
    assert_array_equal(got.limits, limits)
    assert_allclose([got.value, got.expected_surplus], [values, values], rtol=1e-10)


@pytest.mark.parametrize("states", [DENSE, BANDED])
def test_too_few_states_are_reported_and_never_truncate(states):
    rows = oracle.random_rows(len(wide(states)[0]), 2, states - 20, states + 20)
    needed, got = oracle.batched(states_needed)(rows), SOLVERS[states](rows)[0]
    assert_array_equal(got.status, np.where(needed > states, jp.Status.TOO_SMALL, jp.Status.OK))
    assert 0 < got.ok.sum() < len(rows)
    assert np.isnan(got.value[~got.ok]).all()
    assert (got.limits[~got.ok] == -1).all()
    for i in np.flatnonzero(got.ok & (needed >= states - 2))[:8]:
        assert_allclose(got.value[i], oracle.induction(5, *rows[i])[0], rtol=1e-9)


def test_thousands_of_claims_a_period():
    row = 2000, 0.4, 0.0, 0.0021
    best, limits, _ = oracle.induction(3, *row)
    result = solve(Model(3, *row))
    assert_array_equal(result.limits, limits)
    assert_allclose(result.value, best, rtol=1e-11)


def test_the_gradient_of_a_large_contract_takes_little_memory():
    model = Model(10, 2000, 1.5, 0.02, 0.05)
    compiled = jax.jit(jax.grad(lambda m: solve(m, 2**15).value)).lower(model).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 2e7
    assert_allclose(compiled(model).mean_claim, 1000.00051346, rtol=1e-10)


@pytest.mark.parametrize("row", [(2.01, 1e8 + 0.3, 0.03, 0.1), (1e-7, 1e9, 0.0, 1.004)])
def test_a_very_strong_prior_needs_few_states(row):
    states = DENSE if row[0] < 1 else BANDED
    got, _ = SOLVERS[states](np.broadcast_to(row, wide(states)[0].shape))
    first = int(naive_limits(Model(5, *row))[0]) - 3
    assert_array_equal(got.limits[0], oracle.induction(5, *row, first=first)[1])
    assert_allclose(got.value[0], 5 * row[0] * row[3], rtol=1e-12)
    assert_allclose(got.expected_lifetime[0], 5, rtol=1e-14)


def test_an_option_that_rounding_left_just_short_of_its_cost_continues():
    option = np.array(0.3)
    short = option * (1 + np.array([0, 30, 1000]) * np.finfo(float).eps)
    assert jp.cancellation._induction._continues(-short, option).tolist() == [True, True, False]


def exact_tie(rate, weight, n):
    """The loading at which n claims at t = 1 of three periods tie, in rational arithmetic."""
    shape, q = rate * weight + n, Fraction(1, weight + 2)
    paid_for, previous = Fraction(shape, weight + 1), None
    while paid_for != previous:
        kept = [k for k in range(200) if (shape + k) * q < paid_for]
        pmf = {k: comb(shape + k - 1, k) * (1 - q) ** shape * q**k for k in kept}
        later = sum(p * (shape + k) * q for k, p in pmf.items())
        previous = paid_for
        paid_for = (Fraction(shape, weight + 1) + later) / (1 + sum(pmf.values()))
    return paid_for / rate - 1


@pytest.mark.parametrize("x64", [True, False])
def test_a_tie_continues(x64):
    grid = [
        (Fraction(rate, 10), Fraction(weight, 2), Fraction(loading, 20))
        for rate in (1, 3, 7, 10, 25, 50)
        for weight in range(1, 21)
        for loading in range(-6, 11)
    ]
    exact = [[r * (1 + x) * (w + t) - r * w for t in (1, 2)] for r, w, x in grid]
    assert sum(last % 1 == 0 for _, last in exact) > 100
    floors = np.maximum([[x // 1 for x in row] for row in exact], -1)
    tied = [(r, w, n) for r in (1, 2, 5) for w in (1, 2, 4, 9) for n in range(1, 12)]
    loadings = [float(exact_tie(*case)) for case in tied]
    rows = [(r, w, 0, x) for r, w, x in grid]
    for nudge in (0, 1e-11 if x64 else 1e-4):
        rows += [(r, w, 0, x - nudge) for (r, w, _), x in zip(tied, loadings, strict=True)]
    with jax.enable_x64(x64):
        both = oracle.batched(lambda m: (solve(m).limits, naive_limits(m)), periods=3)
        limits, naive = both(np.array(rows, float))
    assert_array_equal(naive[: len(grid)], floors)
    assert_array_equal(limits[: len(grid), 1], floors[:, 1])
    claims = np.array(tied)[:, 2]
    assert_array_equal(limits[len(grid) :, 0], [*claims, *claims - 1])


def test_one_period_leaves_nothing_to_decide():
    model = Model(1, 3000, 2, 0.5, 0.1, 7)
    result = solve(model)
    assert result.ok
    assert result.limits.shape == naive_limits(model).shape == (0,)
    assert states_needed(model) == 1
    assert_allclose([result.value, result.expected_surplus], 0.1 * 3000 * 7)
    assert_allclose([*result.lifetime_pmf, result.effective_loading], [1, 0.1])


def test_a_hopeless_contract_is_cancelled_at_once():
    result = solve(Model(5, 1e9, 30, 0.1, -0.5))
    assert result.limits.tolist() == [-1] * 4
    assert_allclose(result.lifetime_pmf, [1, 0, 0, 0, 0])
    assert_allclose([result.value, result.expected_surplus], 1e9 * (-0.5 - 0.1 * 0.5 * 4))


def test_rules():
    rules.assert_transformable(value, SHORT, "prior_weight")
    rules.assert_exports(lambda m: mixed(solve(m)) + solve(m, BANDED).value, SHORT)
    status = jp.Status
    bad = {-1.0: status.INVALID_INPUT, np.nan: status.INVALID_INPUT, 1e12: status.TOO_SMALL}
    rules.assert_failure_is_isolated(solve, lambda s: s.value, SHORT, "prior_rate", bad, "loading")
    with rules.no_compilation():
        assert solve(Model(5, np.float64(20), np.int64(3), 0, 0.2, 1000)).ok


@pytest.mark.parametrize("states", [DENSE, BANDED])
def test_hostile_scenarios_end_and_spoil_no_other(states):
    rows = wide(states)[0].copy()
    clean = SOLVERS[states](rows)
    for i, (column, bad) in enumerate(itertools.product(range(4), [np.nan, -5, np.inf])):
        rows[i, column] = bad
    rows[12:16] = [4, 4, 0.03, 0.1] + 1e30 * np.eye(4)
    spoiled = SOLVERS[states](rows)
    assert_array_equal(
        spoiled[0].status[:16], [jp.Status.INVALID_INPUT] * 12 + [jp.Status.TOO_SMALL] * 4
    )
    jax.tree.map(lambda x, y: assert_array_equal(x[16:], y[16:]), spoiled, clean)


def test_a_sweep_sizes_itself_and_a_users_jit_takes_the_default():
    assert states_needed(C1) == 23
    swept = jp.sweep(value, SHORT, {"prior_rate": [4, 50]})
    assert_allclose(swept.values[1], oracle.induction(5, 50, 4, 0.03, 0.1)[0])
    jitted = jax.jit(lambda m: solve(m).status)
    assert jitted(Model(5, 25, 4, 0.03, 0.1)) == jp.Status.OK
    assert jitted(Model(5, 26, 4, 0.03, 0.1)) == jp.Status.TOO_SMALL


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loading": -1}, r"loading must be in \(-1, inf\), got -1"),
        ({"prior_weight": 0}, r"prior_weight must be in \(0, inf\)"),
        ({"cancel_cost": -0.1}, "cancel_cost"),
        ({"periods": 1001}, r"periods must be a whole number in \[1, 1000\]"),
        ({"prior_rate": 1e7}, "needs states = .*the limit is 4,194,304"),
        ({"prior_weight": 1e12}, "the limit is 4,194,304"),
    ],
)
def test_bad_parameters(change, message):
    given = {"periods": 5, "prior_rate": 4, "prior_weight": 4, "cancel_cost": 0, "loading": 0.1}
    with pytest.raises(ValueError, match=message):
        solve(Model(**given | change))


@pytest.mark.parametrize("states", [0, 2.5, 2**23])
def test_bad_state_counts(states):
    with pytest.raises(ValueError, match="states must be a whole number"):
        solve(SHORT, states)

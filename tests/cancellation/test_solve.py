import functools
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
from tests.cancellation.oracle import C1, LARGE, SHORT

CASES = rules.REFERENCE["cancellation"]
DENSE, BANDED = 250, 700  # a state count for each route, and neither a power of two


def value(model):
    return solve(model).value


@functools.partial(jax.jit, static_argnums=1)
def solve_with_gradient(models, states):
    def one(model):
        solution = solve(model, states)
        return solution.value + solution.expected_claims, solution

    return jax.vmap(jax.grad(one, has_aux=True))(models)


@functools.cache
def wide(states):
    """Random contracts that fit, with the independent answers."""
    rows = oracle.random_rows(*((300, 0, -1) if states == DENSE else (40, 1, DENSE)), states)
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
    turnover = 5 * rows[:, 0] * (1 + rows[:, 2]) * (1 + abs(rows[:, 3]))
    elasticities = []
    for x64, tolerance in ((True, 1e-12), (False, 5e-5)):
        with jax.enable_x64(x64):
            models = oracle.batch(rows)
            gradient, got = jax.tree.map(np.asarray, solve_with_gradient(models, states))
        assert got.ok.all()
        assert_array_equal(got.limits, limits)
        assert (got.lifetime_pmf >= 0).all()
        for name, wanted in expected.items():
            unit = turnover if name in ("value", "expected_surplus") else 1 + abs(wanted)
            assert_allclose((getattr(got, name) - wanted) / unit, 0, 0, tolerance, err_msg=name)
        assert_allclose(got.value, expected["value"], rtol=1e-9 if x64 else 1e-3)
        elasticities.append(np.multiply(jax.tree.leaves(gradient), jax.tree.leaves(models)))
    assert np.isfinite(elasticities).all()
    assert_allclose(*(np.array(elasticities) / turnover), atol=1e-4)


@pytest.mark.parametrize("states", [DENSE, BANDED])
def test_too_few_states_are_reported_and_never_truncate(states):
    rows = oracle.random_rows(len(wide(states)[0]), 2, states - 20, states + 20)
    models = oracle.batch(rows)
    needed, (_, got) = jax.vmap(states_needed)(models), solve_with_gradient(models, states)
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
    _, got = solve_with_gradient(oracle.batch([row] * len(wide(states)[0])), states)
    first = int(naive_limits(Model(5, *row))[0]) - 3
    assert_array_equal(got.limits[0], oracle.induction(5, *row, first=first)[1])
    assert_allclose(got.value[0], 5 * row[0] * row[3], rtol=1e-12)
    assert_allclose(got.expected_lifetime[0], 5, rtol=1e-14)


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
        both = jax.jit(jax.vmap(lambda m: (solve(m).limits, naive_limits(m))))
        limits, naive = map(np.asarray, both(oracle.batch(rows, periods=3)))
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


@pytest.mark.parametrize("model", [SHORT, LARGE])
def test_gradient(model):
    def mixed(model):
        result = solve(model)
        return result.value * result.effective_loading + result.lifetime_pmf[1]

    rules.assert_gradient(mixed, model, step=1e-6)


def test_rules():
    rules.assert_transformable(value, SHORT, "prior_weight")
    rules.assert_exports(lambda m: solve(m).value + solve(m, BANDED).value, SHORT)
    status = jp.Status
    bad = {-1.0: status.INVALID_INPUT, np.nan: status.INVALID_INPUT, 1e12: status.TOO_SMALL}
    rules.assert_failure_is_isolated(solve, lambda s: s.value, SHORT, "prior_rate", bad, "loading")
    with rules.no_compilation():
        assert solve(Model(5, np.float64(20), np.int64(3), 0, 0.2, 1000)).ok


def test_failures_end_quickly_on_the_banded_route():
    models = oracle.batch(wide(BANDED)[0])
    clean = solve_with_gradient(models, BANDED)
    rates = models.prior_rate.at[:4].set(np.array([np.nan, -5, np.inf, 1e30]))
    spoiled = solve_with_gradient(jp.numerics.replace_fields(models, {"prior_rate": rates}), BANDED)
    assert not spoiled[1].ok[:3].any()
    jax.tree.map(lambda x, y: assert_array_equal(x[4:], y[4:]), spoiled, clean)


def test_a_sweep_sizes_itself_and_a_users_jit_takes_the_default():
    assert states_needed(C1) == 23
    assert_allclose(jp.sweep(value, SHORT, {"prior_rate": [4, 50]}).values[1], value_at(50))
    jitted = jax.jit(lambda m: solve(m).status)
    assert jitted(Model(5, 25, 4, 0.03, 0.1)) == jp.Status.OK
    assert jitted(Model(5, 26, 4, 0.03, 0.1)) == jp.Status.TOO_SMALL


def value_at(rate):
    return oracle.induction(5, rate, 4, 0.03, 0.1)[0]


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

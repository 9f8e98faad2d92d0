"""The paper's propositions, and the places where it is wrong."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from jaxprem import plots
from jaxprem.cancellation import (
    Model,
    evaluate,
    naive_limits,
    option_term,
    option_value,
    posterior,
    solve,
)
from tests import rules
from tests.cancellation import oracle
from tests.cancellation.oracle import C1, SHORT

ROWS = oracle.random_rows(60, 3, -1, 60, periods=10)
RATES = np.linspace(0.2, 4, 20)


def limits_of(periods, row):
    return np.asarray(solve(Model(periods, *row)).limits)


def test_limits_never_fall_with_time_length_or_price_and_are_never_below_the_naive():
    for row in ROWS:
        limits = limits_of(10, row)
        assert (np.diff(limits) >= 0).all()
        assert (limits[:4] >= limits_of(5, row)).all()
        assert (limits_of(10, row + np.array([0, 0, 0.01, 0])) >= limits).all()
        assert (limits_of(10, row + np.array([0, 0, 0, 0.01])) >= limits).all()
        naive = naive_limits(Model(10, *row))
        assert (limits >= naive).all()
        assert limits[-1] == naive[-1]


def test_limits_depend_on_cost_and_loading_only_through_their_product():
    for rate, weight, cost, loading in ROWS:
        merged = rate, weight, 0, (1 + cost) * (1 + loading) - 1
        assert_array_equal(limits_of(10, merged), limits_of(10, (rate, weight, cost, loading)))


def test_no_other_limits_beat_the_optimum():
    rng = np.random.default_rng(0)
    for row in ROWS:
        model = Model(5, *row)
        best, rounding = solve(model), 1e-13 * row[0]
        assert_allclose(evaluate(model, best.limits).expected_surplus, best.value, 1e-10, rounding)
        for shift in rng.integers(-2, 3, (5, 4)):
            rival = evaluate(model, np.asarray(best.limits) + shift)
            assert rival.expected_surplus <= best.value + rounding


def test_table_2_is_not_the_optimum():
    printed = [8, 10, 12, 14, 16, 18, 20, 22, 23]
    assert_array_equal(printed - np.asarray(solve(C1).limits), [2] * 8 + [1])
    assert_array_equal(naive_limits(C1) + 1, [5, 7, 9, 12, 14, 16, 18, 21, 23])
    assert oracle.outcomes(printed, 2, 8, 0.03, 0.1)["expected_surplus"] < solve(C1).value - 0.04


@pytest.mark.parametrize(
    ("loading", "printed"),
    [
        (0.025, [4.3598, 16.8375, 0.9591, 0.0567]),
        (0.1, [4.6666, 18.2621, 2.2268, 0.1216]),
        (0.2, [4.8639, 19.2447, 4.0822, 0.2119]),
    ],
)
def test_table_3_comes_from_the_shifted_limits(loading, printed):
    model = Model(5, 4, 4, 0.03, loading)
    best = solve(model)
    got = evaluate(model, np.asarray(best.limits) + np.array([2, 2, 2, 1]))
    row = got.expected_lifetime, got.expected_claims, got.expected_surplus, got.effective_loading
    assert_allclose(row, printed, atol=5e-5)
    assert best.value > got.expected_surplus + 0.01


def test_inequality_17_is_false():
    solution = solve(C1)
    assert_allclose(solution.rate_limits, (16 + np.asarray(solution.limits)) / np.arange(9, 18))
    assert solution.rate_limits[-1] < 1.03 * 1.1 * 2


def test_the_first_period_is_never_cancelled():
    # The paper's (5) also lets the insurer cancel at t = 0, which would cost only cpT.
    model = Model(5, 4, 4, 0.03, -0.5)
    assert solve(model).value < -0.03 * 2 * 5 - 1
    assert solve(model).expected_lifetime >= 1


def test_option_term_at_whole_numbers_of_claims():
    options = oracle.induction(5, 4, 4, 0.03, 0.1)[2]
    assert_allclose(option_term(SHORT, 1, (16 + np.arange(20)) / 5)[:13], options[1][:13], 1e-11)
    assert option_term(SHORT, 4, 1) == 0


def test_option_term_never_rises_with_the_rate_and_never_falls_with_the_price():
    curve = np.asarray(option_term(SHORT, 1, RATES + 2.013))
    assert (np.diff(curve) <= 0).all()
    assert curve[0] > curve[-1] == 0
    assert (option_term(Model(5, 4, 4, 0.03, 0.11), 1, RATES + 2.013) >= curve).all()
    for rate, got in zip(RATES + 2.013, curve, strict=True):
        wanted = oracle.induction(4, rate, 5, 0, 1.03 * 1.1 * 4 / rate - 1)[2][0][0]
        assert_allclose(got, wanted, rtol=1e-10)


def test_option_term_has_a_gradient_and_fails_one_rate_at_a_time():
    rules.assert_gradient(lambda m: option_term(m, 2, 4.1), SHORT)
    assert_array_equal(np.isnan(option_term(SHORT, 3, [0.1, 4], states=16)), [True, False])
    with pytest.raises(ValueError, match=r"period must be a whole number in \[0, 4\]"):
        option_term(SHORT, 5, 1)


def test_option_value():
    def both(result):
        return result.over_naive + 2 * result.over_never

    run, naive_rules = oracle.with_gradient(option_value, both), oracle.batched(naive_limits)(ROWS)
    got, gradient = run(ROWS)
    for i, (row, limits) in enumerate(zip(ROWS, naive_rules, strict=True)):
        best, naive = oracle.induction(5, *row)[0], oracle.outcomes(limits, *row)
        wanted = best - naive["expected_surplus"], best - 5 * row[0] * row[3]
        assert_allclose((got.over_naive[i], got.over_never[i]), wanted, 1e-9, 1e-12 * row[0])
    assert (got.over_naive > 1e-6).any()
    for column, bump in enumerate(1e-6 * np.eye(4)):
        change = (both(run(ROWS * (1 + bump))[0]) - both(run(ROWS * (1 - bump))[0])) / 2e-6
        assert_allclose((gradient[:, column] * ROWS[:, column] - change) / ROWS[:, 0], 0, atol=1e-7)


def test_posterior_is_bayes_rule():
    def joint(rate):
        return stats.gamma.pdf(rate, 16, scale=1 / 8) * stats.poisson.pmf(11, 3 * rate)

    belief = posterior(C1, 3, 11)
    assert_allclose(np.exp(belief.log_prob(2.5)), joint(2.5) / integrate.quad(joint, 0, 20)[0])
    assert_allclose(belief.mean(), 27 / 11)
    with pytest.raises(ValueError, match="claims must be in"):
        posterior(C1, 3, -1)


def test_plots_draw_the_results():
    solution = solve(SHORT)
    ax = plots.cancellation_limits(solution)
    assert_array_equal(ax.lines[0].get_ydata(), solution.limits)
    ax.clear()
    both = rules.stack([solution, solution])
    plots.cancellation_lifetime(both, ax, labels=["a", "b"])
    assert_allclose([bar.get_height() for bar in ax.patches], np.ravel(both.lifetime_pmf))
    with pytest.raises(ValueError, match="2 names"):
        plots.cancellation_limits(both, ax, labels=["a"])
    ax.clear()
    plots.cancellation_option(SHORT, RATES, ax, periods=[1])
    assert_allclose(ax.lines[0].get_ydata(), 1.03 * 1.1 * 4 + option_term(SHORT, 1, RATES))
    plt.close(ax.figure)

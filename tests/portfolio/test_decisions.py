"""The indication, the back-test, the sweeps and the mappings, each against another route."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem import portfolio
from jaxprem.portfolio._student import student

POLICY, PERIOD = np.indices((200, 5)).reshape(2, -1)
BOOK = portfolio.Book.of(POLICY, PERIOD, np.ones(1000), range(5))


def test_students_quantiles():
    degrees = np.array([1, 2, 2.5, 3, 5, 8, 30, 1000.0])
    for level in (0.95, 0.975):
        found = student(level, jnp.asarray(degrees))
        np.testing.assert_allclose(found, stats.t.ppf(level, degrees), rtol=0.01)


def test_the_range_covers_the_truth_and_a_trend_is_seldom_imagined():
    rng = np.random.default_rng(0)
    years = rng.gamma(25, 1 / 25, (400, 5))[:, PERIOD]
    losses = rng.gamma(0.3, 1 / 0.3, (400, 1000)) * years
    histories = jax.vmap(lambda y: portfolio.history(BOOK, y, jnp.ones(1000)))
    found = histories(losses)
    assert 0.87 < np.mean(np.abs(np.log(losses.mean(1))) < found.margin) < 0.97
    assert found.trending.mean() < 0.07
    growing = histories(losses / years * 1.3**PERIOD)
    assert growing.trending.mean() > 0.7
    assert np.median(growing.trend) == pytest.approx(0.3, abs=0.02)


def test_the_indication_restates_and_fills_in_premiums():
    book = portfolio.Book.of([0, 0, 1, 2, 3], [0, 1, 1, 1, 0], np.array([1, 0.5, 1, 1, 1]), [0, 1])
    premiums = np.array([70, 40, 120, np.nan, 999])
    found = portfolio.indication(book, [100, 100, 50, 77], premiums, np.log(2), 0.1, 0.2, 25)
    np.testing.assert_allclose(found.each_charged, [80, 120, np.nan, 999])
    np.testing.assert_allclose([found.charged, found.indicated, found.change], [250, 375, 0.5])
    np.testing.assert_allclose([found.lowest, found.highest], [162.5 / 0.8, 575 / 0.8])


def test_the_score_against_plain_sums():
    rng = np.random.default_rng(0)
    rates = rng.gamma(2, 1, 200)[POLICY]
    counts, held = rng.poisson(rates).astype(float), PERIOD > 0
    flat, predicted = np.full(1000, 2.0), np.where(held, rates, np.nan)
    found = portfolio.score(BOOK, counts, predicted, flat, flat, counts=True)
    gains = 2 * (stats.poisson.logpmf(counts, rates) - stats.poisson.logpmf(counts, flat))
    by_policy = gains[held].reshape(200, 4).mean(1)
    assert found.flat_deviance - found.deviance == pytest.approx(by_policy.mean())
    assert found.stderr == pytest.approx(stats.sem(by_policy))
    ranks = (stats.rankdata(rates[held]) - 0.5) / 800
    assert found.rating["gini"] == pytest.approx(2 * ranks @ counts[held] / counts[held].sum() - 1)
    assert found.charged["gini"] == pytest.approx(0, abs=1e-12)
    others = np.where(held, flat, np.nan), predicted[::-1] + 0 * predicted
    verdicts = [portfolio.score(BOOK, counts, x, flat, flat, counts=True).verdict for x in others]
    assert [found.verdict, *verdicts] == [1, 0, -1]


def test_stress_finds_the_nearest_reversal_and_passes_over_failures():
    def decide(a, b, c):
        advice = ((a * b > 3) | (a < 0.2)).astype(jnp.int32)
        return portfolio.Decision(advice, a * a * c, b, status=(b > 2.5).astype(jnp.int32))

    ranges = {"a": np.linspace(0, 6, 7), "b": np.linspace(2.6, 4, 7), "c": np.linspace(1, 2, 7)}
    found = portfolio.stress(decide, {"a": 2.0, "b": 1.3, "c": 5.0}, ranges, {"x": {"c": 1}}, ["a"])
    assert found.reversals["a"] == pytest.approx(3 / 1.3, abs=1 / 72)
    assert np.isnan([found.reversals["b"], found.reversals["c"]]).all()
    assert (found.base.advice, found.reversed_advice["a"]) == (0, 1)
    assert found.variants["x"].premium_income == 4
    assert found.slopes["a"].premium_income == pytest.approx(40)
    np.testing.assert_allclose(found.sweeps["c"].premium_income, 4 * ranges["c"])


def test_the_deductible_market_is_the_book_and_its_optimum_is_found():
    claims = dist.Exponential(1 / 500)
    offer = portfolio.deductible(claims, 1.25e6, 1e6, 1000, 12, 0.5, max_cut=0.5, max_rise=0.5)
    assert offer.ok

    def sold(premium, scale):  # by SciPy, from the published market size alone
        least = premium / (1.5 * 500)
        law = stats.gamma(12, scale=scale)
        return float(offer.market_size) * law.sf(least), 500 * law.expect(
            lb=least, conditional=True
        )

    scale = optimize.brentq(lambda x: sold(1250, x)[0] - 1000, 0.05, 1)
    assert sold(1250, scale)[1] == pytest.approx(1000, rel=1e-6)
    np.testing.assert_allclose([offer.premium_income, offer.expected_losses], [1.25e6, 1e6])
    best = optimize.minimize_scalar(
        lambda p: sold(p, scale)[0] * (sold(p, scale)[1] - p), bounds=(625, 1875)
    )
    assert 700 < best.x < 1800
    assert offer.profitable["premium"] == pytest.approx(best.x, rel=1e-3)
    assert offer.profitable["drift"] == pytest.approx(-best.fun, rel=1e-4)
    dear = portfolio.deductible(claims, 2e6, 1e6, 1000, 12, 0.5, max_cut=0.5, max_rise=0.5)
    assert dear.status == jp.Status.INVALID_INPUT


def test_cancellation_gives_each_policy_its_own_contract():
    found = portfolio.cancellation([2, 2, 2], 16, 200, [220, 100, 600], periods=10, states=256)
    assert found.limits[0].tolist() == [6, 8, 10, 12, 14, 16, 18, 20, 22]
    assert found.value[0] == pytest.approx(229.2, abs=0.05)
    assert found.advice.tolist() == [0, -1, 1]
    assert found.cancelled[1] == pytest.approx(1)
    assert found.gain[1] == pytest.approx(9 * (200 - 103))

"""Books of the kinds that mislead a pricing job."""

import numpy as np
import pytest

from jaxprem import pricing, tables

POLICY, PERIOD = np.indices((100, 5)).reshape(2, -1)
RNG = np.random.default_rng(0)
COUNT = RNG.poisson(RNG.gamma(3, 1, 100)[POLICY])
LOSS = COUNT * RNG.gamma(8, 125, 500)


def price(assumptions=None, renewals=None, **columns):
    table = {"policy": POLICY, "period": PERIOD + 2019, "loss": LOSS} | columns
    book = tables.read_policies({name: x for name, x in table.items() if x is not None})
    return pricing.price(book, None, assumptions, renewals=renewals)


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


def test_a_profitable_book_moves_within_bounds_and_the_elasticity_decides():
    section = price(premium=np.full(500, 10_000)).summary["competition"]
    assert section["relative_premium"] == pytest.approx(0.8)
    assert section["depends_on"][0] == "elasticity"
    assert "max_price_change" in section["answer"]
    assert "elasticity decides" in section["answer"]
    narrow = price({"max_price_change": [0.05, 0.3]}, premium=np.full(500, 10_000))
    assert narrow.summary["competition"]["relative_premium"] == pytest.approx(0.95)


def test_a_part_of_a_year_is_quoted_and_charged_for_a_whole_one():
    exposure = np.append(np.ones(499), 0.25)
    policies = price(exposure=exposure, premium=4000 * exposure).policies
    assert (policies["exposure"][-1], policies["charged"][-1]) == (1, 4000)


def test_a_trend_is_reported_and_only_the_users_is_applied():
    steady, growing = price(), price(loss=LOSS * 1.3**PERIOD)
    assert not warned(steady, "trend")
    assert warned(growing, "trend = 0.")
    assert growing.summary["indication"]["fitted_trend"] == pytest.approx(0.3, abs=0.05)
    trended = price({"trend": 0.3}, loss=LOSS * 1.3**PERIOD)
    assert not warned(trended, "trend")
    np.testing.assert_allclose(trended.policies["premium"], steady.policies["premium"] * 1.3**5)


def test_counts_alone_give_expected_claims_and_limits(tmp_path):
    result = price(loss=None, count=COUNT)
    assert result.policies["expected_claims"].sum() == pytest.approx(COUNT.sum() / 5)
    assert (result.policies["cancel_limit_4"] > 0).all()
    assert "premium" not in result.policies
    for name in ("indication", "deductible", "competition", "stopping"):
        assert result.summary[name]["status"] == "SKIPPED"
    assert result.summary["backtest"]["verdict"] == "better"
    assert result.summary["cancellation"]["value"] is None
    pricing.write(result, tmp_path)


def test_ids_that_change_at_renewal_are_noticed():
    assert warned(price(policy=np.arange(500)), "ids seem to change")
    assert not warned(price(), "ids seem to change")


def test_renewals_set_the_demand_unless_their_sign_is_wrong():
    renewals = pricing.simulated_renewals()
    fitted = price(renewals=renewals).summary
    assert fitted["calibration"]["demand"]["slope"] == pytest.approx(14, abs=2)
    assert fitted["assumptions"]["elasticity"]["source"] == "fitted"
    assert fitted["assumptions"]["max_price_change"]["value"] == pytest.approx(
        [0.13, 0.18], abs=0.01
    )
    table = {
        "lapsed": 1 - renewals.lapsed,
        "offer": renewals.offer,
        "last_premium": renewals.last_premium,
    }
    wrong = price(renewals=tables.read_renewals(table))
    assert warned(wrong, "wrong sign")
    assert wrong.summary["competition"] == price().summary["competition"]


def test_factors_rate_the_book_and_their_text_stays_text(tmp_path):
    levels = np.array(["<b>$x^$", "東京"], object)[POLICY % 2]
    table = {
        "policy": POLICY,
        "period": PERIOD,
        "loss": LOSS * (1 + 2 * (POLICY % 2)),
        "<u>": levels,
    }
    result = pricing.price(tables.read_policies(table, tables.Options(factors=["<u>"])))
    low, high = result.summary["calibration"]["tariff"]["relativities"]["<u>"]
    assert high["multiplier"] / low["multiplier"] == pytest.approx(3, rel=0.3)
    assert result.policies["premium"].sum() == pytest.approx(table["loss"].sum() / 5)
    pricing.write(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(x in page for x in ("&lt;u&gt;", "&lt;b&gt;$x^$", "東京"))
    assert "<u>" not in page

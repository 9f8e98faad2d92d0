"""The main job on a simulated portfolio, whose truth is known, and on awkward ones."""

import csv
import io
import json
import re
import tomllib
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import jaxprem as jp
from jaxprem import pricing, tables

MODELS = ["credibility", "deductible", "competition", "cancellation", "stopping"]
FORMAT_1 = Path(__file__).with_name("format_1")


@pytest.fixture(scope="module")
def portfolio():
    return pricing.simulated_portfolio()


@pytest.fixture(scope="module")
def priced(portfolio):
    return pricing.price(*portfolio, simulated=True)


def small(loss, assumptions=None, **columns):
    """Price a table of losses that has a row for each policy and a column for each period."""
    loss = np.array(loss, float)
    policy, period = np.indices(loss.shape).reshape(2, -1)
    table = {"policy": policy, "period": period + 2001, "loss": loss.ravel()}
    table |= {name: np.ravel(x) for name, x in columns.items()}
    return pricing.price(tables.read_policies(table), None, assumptions)


def test_all_five_models_answer_with_their_drivers(priced):
    for name in MODELS:
        assert priced.summary[name]["status"] == "OK"
        assert 2 <= len(priced.summary[name]["drivers"]) <= 3
    assert priced.summary["backtest"]["beats_flat"]
    assert pricing.screen(priced.summary).startswith("SIMULATED")


def test_the_fits_recover_the_simulation(priced):
    frequency, severity = (priced.summary["calibration"][k] for k in ("frequency", "severity"))
    for name, truth in {"shape": 2, "rate": 4}.items():
        assert abs(frequency[name] - truth) < 3 * frequency["stderr"][name]
    best = severity["families"][0]
    assert best["family"] == severity["priced_on"] == "LogNormal"
    for name, truth in {"mu": 7.5, "sigma": 1.2}.items():
        assert abs(best["parameters"][name] - truth) < 3 * best["stderr"][name]
    lapses = priced.summary["assumptions"]["lapse_rate"]
    assert lapses["source"] == "fitted"
    assert lapses["value"] == pytest.approx(-np.log(0.9), abs=0.02)


def test_premiums_add_up_to_the_losses_observed(priced, portfolio):
    book = portfolio[0]
    rates = priced.policies["premium"] / priced.policies["exposure"]
    assert rates[book.policy] @ book.exposure == pytest.approx(book.loss.sum(), rel=1e-9)


def test_each_policys_limits_are_those_of_its_own_posterior(priced, portfolio):
    book, fit = portfolio[0], priced.summary["calibration"]["frequency"]
    claims, seen = (np.bincount(book.policy, x) for x in (book.count, book.exposure))
    for i in (0, claims.argmax(), priced.policies["exposure"].argmax()):
        weight = (fit["rate"] + seen[i]) / priced.policies["exposure"][i]
        loading = priced.policies["charged"][i] / priced.policies["premium"][i] - 1
        own = jp.cancellation.Model(5, (fit["shape"] + claims[i]) / weight, weight, 0.03, loading)
        assert priced.policies["expected_claims"][i] == pytest.approx(float(own.prior_rate))
        limits = [priced.policies[f"cancel_limit_{t}"][i] for t in range(1, 5)]
        assert limits == jp.cancellation.solve(own, 256).limits.tolist()


def test_a_driver_predicts_the_effect_of_its_assumption(portfolio):
    before = pricing.price(*portfolio, {"elasticity": -1.3}).summary
    driver = next(x for x in before["competition"]["drivers"] if x["input"] == "loss_ratio")
    ratio = before["assumptions"]["loss_ratio"]["value"]
    after = pricing.price(*portfolio, {"elasticity": -1.3, "loss_ratio": ratio * 1.001}).summary
    moved = after["competition"]["relative_premium"] / before["competition"]["relative_premium"]
    assert (moved - 1) / 0.001 == pytest.approx(driver["elasticity"], rel=0.01)
    assert after["assumptions"]["loss_ratio"]["source"] == "assumed"


def test_a_hopeless_market_is_explained(portfolio):
    given = {"fixed_cost": 1e12, "loss_ratio": 5, "premium_income": 1}
    summary = pricing.price(*portfolio, given).summary
    assert "don't sell" in summary["deductible"]["answer"]
    assert "don't sell" in summary["competition"]["answer"]
    assert "Re-price now" in summary["stopping"]["answer"]
    assert any("competition model starts from" in x for x in summary["warnings"])


def test_the_premiums_are_those_of_portfolio_rate(priced, portfolio):
    book = portfolio[0]
    rating = jp.portfolio.rate(book.loss, book.policy, book.period, book.exposure)
    np.testing.assert_allclose(priced.policies["premium"], rating.premiums)
    np.testing.assert_allclose(priced.policies["credibility"], rating.credibility)


def test_each_decision_starts_from_today(priced, portfolio):
    book, found = portfolio[0], priced.summary["indication"]
    charged = book.premium[book.period == 4].sum()
    losses = priced.policies["premium"] @ priced.policies["in_force"]
    assert found["change"] == pytest.approx(1.1 * losses / charged - 1)
    assert found["low"] < found["change"] < found["high"]
    for name in MODELS[1:]:
        today = priced.summary[name]["today"]
        assert [today["premium_income"], today["expected_losses"]] == pytest.approx(
            [charged, losses]
        )
    assert priced.summary["deductible"]["premium"] <= 1.2001 * charged / 519


@pytest.mark.parametrize(
    ("model", "name"), [("competition", "elasticity"), ("stopping", "expense_ratio")]
)
def test_the_advice_reverses_where_it_is_said_to(priced, portfolio, model, name):
    section = priced.summary[model]
    sweep = section["sweeps"][name]
    assert name in section["depends_on"]
    values = sweep["at"] + (sweep["reverses_at"] - sweep["at"]) * np.array([0.98, 1.02])
    advice = [pricing.price(*portfolio, {name: x}).summary[model]["advice"] for x in values]
    assert advice == [section["advice"], sweep["to"]]


def numbers(tree):
    if isinstance(tree, dict | list):
        return [y for x in (tree.values() if isinstance(tree, dict) else tree) for y in numbers(x)]
    return [tree] if isinstance(tree, int | float) else []


def test_the_printed_assumptions_give_the_same_answers(priced, portfolio, tmp_path):
    pricing.write(priced, tmp_path)
    block = re.search("<pre>(.*)</pre>", (tmp_path / "report.html").read_text("utf-8"), re.S)[1]
    given = pricing.read_assumptions(tmp_path / "summary.json")
    assert tomllib.loads(block) == given
    again = pricing.price(*portfolio, given)
    np.testing.assert_allclose(again.policies["premium"], priced.policies["premium"])
    assert again.summary["warnings"] == priced.summary["warnings"]
    for name in ("indication", "backtest", *MODELS):
        assert numbers(again.summary[name]) == pytest.approx(numbers(priced.summary[name]))


def test_the_papers_own_demand_keeps_its_meaning(portfolio):
    given = {"lapse_rate": 0.25, "demand_slope": 0.8, "demand_cutoff": 1.4, "loss_ratio": 0.7}
    summary = pricing.price(*portfolio, given).summary
    market = jp.competition.LogNormalMarket(summary["indication"]["expected_losses"] / 0.7)
    model = jp.competition.Model(jp.competition.LinearDemand(0.8, 1.4), 0.7, 0.25, 0.05, 5, market)
    assert summary["competition"]["value"] == pytest.approx(
        float(jp.competition.solve(model).value)
    )


def test_models_that_lack_their_data_are_skipped_with_the_remedy():
    summary = small([[10, 12, 11], [50, 55, 45], [5, 4, 6]]).summary
    statuses = [summary[name]["status"] for name in MODELS]
    assert statuses == ["OK", "SKIPPED", "OK", "SKIPPED", "SKIPPED"]
    assert "--column count=" in summary["cancellation"]["reason"]
    assert "--claims" in summary["stopping"]["reason"]


def test_premiums_are_buhlmanns():
    loss = np.array([[10, 12, 11], [50, 55, 45], [5, 4, 6]])
    within = loss.var(axis=1, ddof=1).mean()
    z = 3 / (3 + within / (loss.mean(axis=1).var(ddof=1) - within / 3))
    policies = small(loss).policies
    np.testing.assert_allclose(policies["credibility"], z)
    np.testing.assert_allclose(policies["premium"], z * loss.mean(axis=1) + (1 - z) * loss.mean())


def test_a_negative_variance_is_reported_and_all_pay_the_flat_rate():
    result = small([[1, 9, 5], [9, 1, 5], [5, 9, 1]])
    assert any("negative" in warning for warning in result.summary["warnings"])
    np.testing.assert_allclose(result.policies["premium"], 5)


def test_the_backtest_admits_a_loss_to_the_flat_rate():
    summary = small([[10, 11, 50], [50, 51, 10], [30, 31, 30]]).summary
    assert not summary["backtest"]["beats_flat"]
    assert summary["backtest"]["verdict"] == "no difference"  # three policies prove nothing


def test_one_period_gives_the_flat_rate():
    result = small([[10], [20], [60]])
    assert result.summary["credibility"]["status"] == "SKIPPED"
    assert result.summary["backtest"]["status"] == "SKIPPED"
    np.testing.assert_allclose(result.policies["premium"], 30)


def test_unusable_rows_are_counted():
    result = small([[10, np.nan, 11], [50, 55, 45], [5, 4, 6]], exposure=[1] * 8 + [0])
    assert any(x.startswith("2 rows") for x in result.summary["warnings"])


def test_nothing_to_price_is_refused():
    with pytest.raises(pricing.PricingError, match="nothing to price"):
        small([[0, 0], [0, 0]])


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "<b>", "007"]
    table = {"policy": names * 2, "period": [1] * 3 + [2] * 3, "loss": [1, 50, 9, 2, 55, 8]}
    pricing.write(pricing.price(tables.read_policies(table)), tmp_path)
    rows = csv.DictReader(io.StringIO((tmp_path / "policies.csv").read_text("utf-8-sig")))
    assert {row["policy"] for row in rows} == {"'=1+1", "<b>", "007"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_the_files_are_strict_and_offline(priced, tmp_path):
    pricing.write(priced, tmp_path)
    assert sorted(x.name for x in tmp_path.iterdir()) == [
        "policies.csv",
        "report.html",
        "summary.json",
    ]
    text = (tmp_path / "summary.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail) == priced.summary
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == page.count('src="data:') >= 6
    assert "://" not in page


def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch):
    result = small([[10, 12, 11], [50, 55, 45], [5, 4, 6]])
    (tmp_path / "policies.csv").write_text("old")
    calls = []

    def fill_disk(_):
        calls.append(1)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fill_disk)
    with pytest.raises(pricing.PricingError, match="No space"):
        pricing.write(result, tmp_path)
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("policies.csv", "old")]


def keys(tree, prefix=""):
    if not isinstance(tree, dict):
        return {prefix}
    return {name for key, x in tree.items() for name in keys(x, f"{prefix}/{key}")}


@pytest.mark.parametrize("threads", [True, False])
def test_helpers_of_both_kinds(threads, tmp_path):
    table = {"policy": [1, 2, 1, 2], "period": [1, 1, 2, 2], "count": [0, 5, 1, 7]}
    book = tables.read_policies(table)
    with ThreadPoolExecutor(2) if threads else ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pricing.price(book, helper=pool)
        pricing.write(result, tmp_path, helper=pool)
    assert numbers(result.summary) == pytest.approx(numbers(pricing.price(book).summary))
    assert "<img" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("fails_in", ["submit", "result"])
def test_a_helper_that_dies_changes_nothing(portfolio, priced, fails_in):
    class Dead(Executor):
        def submit(self, fn):
            if fails_in == "submit":
                raise BrokenExecutor
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    assert pricing.price(*portfolio, simulated=True, helper=Dead()).summary == priced.summary


def test_format_1_still_opens_whole(priced):
    stored = json.loads((FORMAT_1 / "summary.json").read_text())
    opened = pricing.read_summary(FORMAT_1 / "summary.json")
    assert opened == stored
    assert keys(stored) <= keys(priced.summary)
    assert "Cancellation" in pricing.screen(opened)
    assumed = pricing.read_assumptions(FORMAT_1 / "assumptions.toml")
    assert assumed.keys() == stored["assumptions"].keys()
    for name in ("expected_losses", "first_multi_period_premiums", "weights"):
        assert priced.summary["credibility"][name] == pytest.approx(stored["credibility"][name])
    for name in ("deviance", "flat_deviance", "predicted_losses"):
        assert priced.summary["backtest"][name] == pytest.approx(stored["backtest"][name])
    for name in ("shape", "log_likelihood", "stderr"):
        fits = (x["calibration"]["frequency"][name] for x in (priced.summary, stored))
        assert next(fits) == pytest.approx(next(fits))


def test_a_newer_summary_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(pricing.PricingError, match="newer"):
        pricing.read_summary(tmp_path / "summary.json")

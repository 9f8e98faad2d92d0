"""The main job on a simulated portfolio, whose truth is known, and on awkward ones."""

import csv
import io
import json
from concurrent.futures import BrokenExecutor, Executor, Future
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
        own = jp.cancellation.Model(5, (fit["shape"] + claims[i]) / weight, weight, 0.03, 0.1)
        limits = [priced.policies[f"cancel_limit_{t}"][i] for t in range(1, 5)]
        assert limits == jp.cancellation.solve(own, 256).limits.tolist()


def test_a_driver_predicts_the_effect_of_its_assumption(priced, portfolio):
    before = priced.summary
    driver = next(x for x in before["competition"]["drivers"] if x["input"] == "loss_ratio")
    ratio = before["assumptions"]["loss_ratio"]["value"]
    after = pricing.price(*portfolio, {"loss_ratio": ratio * 1.001}).summary
    moved = after["competition"]["relative_premium"] / before["competition"]["relative_premium"]
    assert (moved - 1) / 0.001 == pytest.approx(driver["elasticity"], rel=0.01)
    assert after["assumptions"]["loss_ratio"]["source"] == "assumed"


def test_a_hopeless_market_is_explained(portfolio):
    given = {"fixed_cost": 1e12, "loss_ratio": 5, "premium_income": 1}
    summary = pricing.price(*portfolio, given).summary
    assert "don't sell" in summary["deductible"]["answer"]
    assert "don't sell" in summary["competition"]["answer"]
    assert "Re-price now" in summary["stopping"]["answer"]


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
    assert "the flat rate wins" in " ".join(pricing.screen(summary).split())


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


def test_a_newer_summary_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 2}')
    with pytest.raises(pricing.PricingError, match="newer"):
        pricing.read_summary(tmp_path / "summary.json")

"""The tariff against dense fits by SciPy, simulated truths, and public books."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxprem.calibrate import TariffDesign, tariff
from tests.calibrate.books import PERIODS, PLAIN, book, deviance, dummies, line
from tests.rules import no_compilation


def dense_glm(x, y, e, power):
    """Rates, Pearson's dispersion and the covariance, by Fisher's scoring."""
    beta = np.linalg.lstsq(x, np.full(y.size, np.log(y.sum() / e.sum())))[0]
    for _ in range(40):
        mu = np.exp(x @ beta)
        information = x.T @ (x * (e * mu ** (2 - power))[:, None])
        beta += np.linalg.solve(information, x.T @ ((y - e * mu) * mu ** (1 - power)))
    dispersion = (
        1 if power == 1 else ((y - e * mu) ** 2 / e / mu**power).sum() / -np.diff(x.shape)[0]
    )
    return mu, dispersion, dispersion * np.linalg.inv(information)


@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_without_shrinking_or_smoothing_it_is_the_plain_glm(power):
    b = book()
    y, e = {1: (b.counts, b.exposures), 1.5: (b.losses, b.exposures)}.get(
        power, (np.random.default_rng(1).gamma(b.counts, 900 * b.rates), b.counts)
    )
    fit, used = tariff(y, b.factors, exposures=e, power=power, **PLAIN), e > 0
    rates, dispersion, covariance = dense_glm(dummies(b.factors)[used], y[used], e[used], power)
    assert_allclose(fit.predict(b.factors)[used], rates, rtol=1e-7)
    assert_allclose(fit.dispersion, dispersion, rtol=1e-6)
    row, own = line(fit, "zone", "zone 2"), b.factors["zone"] == "zone 2"
    errors = [
        x.stderr / x.multiplier for x in (row, line(fit, "zone", "zone 1"))
    ]  # one is the base
    assert_allclose(sorted(errors), [0, covariance[1, 1] ** 0.5], rtol=1e-6)
    expected = [e[own].sum(), y[own].sum(), (e * fit.rates)[own].sum()]
    assert_allclose([row.exposure, row.observed, row.fitted], expected)
    far = fit.predict({"zone": ["zone 1"] * 3, "age": [0.0, 100.0, 200.0], "use": ["trade"] * 3})
    assert_allclose(far[1] ** 2, far[0] * far[2])


def filtered(b, rates, between, memory):
    """The log-likelihood, m and v, one period at a time."""
    counts, expected = (x.reshape(-1, PERIODS).T for x in (b.counts, rates * b.exposures))
    total, m, v = 0, 1.0, between
    for y, mean in zip(counts, expected, strict=True):
        total += stats.nbinom.logpmf(y, m / v, 1 / (1 + v * mean)).sum()
        z = v * mean / (1 + v * mean)
        m, v = 1 + memory * (m + z * (y / mean - m) - 1), memory**2 * v * (1 - z)
        v += (1 - memory**2) * between
    return total, m, v


def test_counts_maximise_the_exact_likelihood_with_a_fitted_memory():
    b = book()
    # The multipliers of every other policy are drawn again halfway.
    rng, redrawn = np.random.default_rng(2), (b.groups % 2 == 0) & (b.periods > 2021)
    hidden = np.where(redrawn, np.roll(b.hidden, PERIODS), b.hidden)
    b = b._replace(counts=rng.poisson(b.rates * hidden * b.exposures))
    x = dummies(b.factors)
    fit = tariff(b.counts, *b.panel, b.exposures, memory=None, **PLAIN)
    best = optimize.minimize(
        lambda p: -filtered(b, np.exp(x @ p[2:]), *p[:2])[0],
        [0.5, 0.8, *np.zeros(6)],
        bounds=[(0.01, 5), (0, 1), *[(-3, 3)] * 6],
        tol=1e-13,
    )
    assert 0.5 < fit.memory < 0.97
    assert_allclose([fit.between, fit.memory], best.x[:2], rtol=1e-3)
    assert fit.log_likelihood >= -best.fun - 1e-7
    total, m, v = filtered(b, np.asarray(fit.rates), float(fit.between), float(fit.memory))
    assert_allclose(fit.log_likelihood, total, rtol=1e-11)
    assert_allclose(fit.variances, v[b.groups], rtol=1e-9)
    assert_allclose(fit.predict(b.factors, b.groups, 2), 2 * fit.rates * m[b.groups], rtol=1e-9)

    # A period that is held out has not happened, and fades nothing.
    past = b.periods < 2023
    held = tariff(b.counts * past, *b.panel, b.exposures * past, memory=None, **PLAIN)
    means = np.asarray(held.rates * b.exposures).reshape(-1, PERIODS)[:, :3].T
    m, v, rho = 1, float(held.between), float(held.memory)
    for y, mean in zip(b.counts.reshape(-1, PERIODS).T, means, strict=False):
        gain = 1 + v * mean
        m, v = 1 + rho * ((m + v * y) / gain - 1), rho**2 * v / gain
        v += (1 - rho**2) * float(held.between)
    assert_allclose(held.multipliers, m[b.groups], rtol=1e-9)


def test_standard_errors_allow_for_the_policies():
    """Against generalised least squares, with a factor that changes within policies."""
    b = book()
    fit = tariff(b.counts, *b.panel, b.exposures, **PLAIN)
    means = np.asarray(fit.rates * b.exposures).reshape(-1, PERIODS, 1)
    slopes = dummies(b.factors).reshape(-1, PERIODS, 6) * means
    variances = means * np.eye(PERIODS) + float(fit.between) * means * means.transpose(0, 2, 1)
    information = (slopes.transpose(0, 2, 1) @ np.linalg.solve(variances, slopes)).sum(0)
    rows = line(fit, "zone", "zone 2"), line(fit, "use", "trade"), line(fit, "use", "private")
    errors = [rows[0].stderr / rows[0].multiplier, sum(x.stderr / x.multiplier for x in rows[1:])]
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(information)))[[1, 5]], rtol=1e-6)


@pytest.mark.parametrize(("name", "power", "unit"), [("counts", 1, 1), ("losses", 1.5, 1000)])
def test_defaults_find_the_curve_and_the_hidden_variance(name, power, unit):
    b = book()
    fit = tariff(getattr(b, name), *b.panel, b.exposures, power=power)
    plain = tariff(getattr(b, name), b.factors, exposures=b.exposures, power=power, **PLAIN)
    assert deviance(b.rates, fit.rates / unit) < 0.4 * deviance(b.rates, plain.rates / unit)
    assert_allclose(fit.between, 0.5, rtol=0.2)
    assert not fit.interactions.pairs
    truth = b.rates * b.hidden
    assert deviance(truth, fit.rates * fit.multipliers / unit) < 0.6 * deviance(truth, b.rates)

    weights = b.exposures * fit.rates ** (2 - power) / fit.dispersion
    total = np.bincount(b.groups, weights)[b.groups]
    ratio = np.bincount(b.groups, weights * getattr(b, name) / b.exposures / fit.rates)[b.groups]
    z = fit.between * total / (1 + fit.between * total)
    assert_allclose(fit.credibilities, z)
    assert_allclose(fit.multipliers, 1 + z * (ratio / total - 1))


def test_what_is_new_gets_one_and_a_curve_is_flat_beyond_the_data():
    b = book()
    fit = tariff(b.counts, *b.panel, b.exposures)
    oldest = b.factors["age"].max()
    new = {"zone": ["moon", None, "zone 2"], "age": [np.nan, 500, oldest], "use": ["?"] * 3}
    expected = fit.predict(new, [-5, 10**6, None]) / fit.base_rate
    old = line(fit, "age", oldest).multiplier
    assert_allclose(expected, [1, old, old * line(fit, "zone", "zone 2").multiplier])
    assert fit.relativities.level[:4] == ["zone 1", "zone 2", "zone 9", "zone 10"]
    assert "zone 10" in str(fit.relativities)


def test_rows_without_exposure_count_for_nothing_and_compile_nothing():
    b = book()
    tariff(b.counts, *b.panel, b.exposures)
    kept = (b.periods < 2023) & (b.factors["zone"] != "zone 10")
    with no_compilation():
        zeroed = tariff(b.counts * kept, *b.panel, b.exposures * kept)
    factors = {name: column[kept] for name, column in b.factors.items()}
    dropped = tariff(b.counts[kept], factors, b.groups[kept], None, b.exposures[kept])
    assert_allclose(*(x.predict(b.factors, b.groups) for x in (zeroed, dropped)), rtol=1e-6)


def test_an_interaction_is_found_and_tabulated():
    b = book()
    young_traders = (b.factors["age"] < np.median(b.factors["age"])) & (b.factors["use"] == "trade")
    rates = b.rates * np.where(young_traders, 2.5, 1)
    counts = np.random.default_rng(3).poisson(rates * b.exposures).astype(float)
    fit = tariff(counts, *b.panel, b.exposures)
    assert fit.interactions.pairs == [("age", "use")]
    assert "'age' with 'use'" in fit.notes[0]
    assert fit.between < 0.03
    assert np.std(np.log(fit.rates / rates)) < 0.6 * np.log(2.5) / 4  # what main effects leave
    assert_allclose(fit.predict(b.factors), fit.rates)
    table = fit.interactions.to_pandas()
    assert_allclose(table[["exposure", "observed"]].sum(), [b.exposures.sum(), counts.sum()])
    young = table[table.level.str.startswith("under 3")].set_index("level").multiplier
    assert young.idxmax().endswith("× trade")


def test_thousands_of_postcodes_are_shrunk_by_their_true_variance():
    rng = np.random.default_rng(4)
    effects, codes = rng.normal(0, 0.3, 5000), rng.integers(0, 5000, 40_000)
    counts = rng.poisson(0.5 * np.exp(effects[codes]))
    fit = tariff(counts, {"postcode": codes.astype(str)})
    table = fit.relativities.to_pandas()
    misses = np.log(table.multiplier) - effects[table.level.astype(int)]
    assert_allclose(misses.std(), (0.3**-2 + 4.2) ** -0.5, rtol=0.05)
    assert_allclose((misses * table.multiplier / table.stderr).std(), 1, rtol=0.07)

    # Unshrunk, each level gets its own mean, with a Poisson error.
    counts, codes = counts + 1.0, codes % 100
    plain = tariff(counts, {"postcode": codes}, shrink=False)
    claims, rows = np.bincount(codes, counts), np.bincount(codes)
    assert_allclose(plain.rates, (claims / rows)[codes], rtol=1e-7)
    errors = np.sqrt(1 / claims + 1 / claims[rows.argmax()]) * (np.arange(100) != rows.argmax())
    assert_allclose(plain.relativities.stderr / plain.relativities.multiplier, errors, atol=1e-8)


def test_singapore(data):
    book = pd.read_csv(data / "singapore_auto.csv")
    fit = tariff(book.Clm_Count, book[["NCD", "VAgeCat"]], exposures=book.Exp_weights, **PLAIN)
    assert_allclose(fit.log_likelihood, -1799.282883, atol=1e-6)
    assert_allclose(line(fit, "NCD", 50).multiplier, 0.502797, atol=1e-6)


def test_wisconsin(data):
    book = pd.read_csv(data / "wisconsin_policies.csv")
    factors = book[["LnCoverage", "lnDeduct"]].assign(type=book.filter(like="Type").idxmax(axis=1))
    exposures, past = book.BCcov / 1e6, book.Year < 2010
    design = TariffDesign.of(factors, book.PolicyNum, book.Year, memory=None, **PLAIN)
    fit = design.fit(book.Freq, exposures)
    found = fit.log_likelihood, fit.between, fit.memory
    assert_allclose(found, [-5266.3047, 1.4778, 0.73338], atol=5e-5)
    assert_allclose(fit.predict(factors, book.PolicyNum, exposures)[4], 0.84367, atol=5e-6)

    fit = tariff(book.Freq * past, factors, book.PolicyNum, book.Year, exposures * past)
    expected = np.asarray(fit.predict(factors, book.PolicyNum, exposures))
    assert deviance(book.Freq[~past], expected[~past]) < 1.44021


def test_french_motor_is_predicted_better_than_by_a_glm_with_credibility(data):
    book = pd.read_csv(data / "french_motor.csv.gz")
    past, last = book[book.Year < 2007], book[book.Year == 2007]
    factors = past[["Usage", "VehType", "VehPower"]]
    fit = tariff(past.NbClaim, factors, past.IDpol, past.Year, past.Expo)
    assert deviance(last.NbClaim, fit.predict(last, last.IDpol, last.Expo)) < 0.48707

"""Severity fits against SciPy's densities and published fits."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxprem as jp
from jaxprem import calibrate, plots
from jaxprem.distributions import Burr, Empirical, Exponential, Gamma, LogNormal, Pareto, Weibull
from tests import rules
from tests.calibrate import claims
from tests.calibrate.claims import log_likelihood, padded, parameters, severity, simulate


@pytest.mark.parametrize("family", claims.SCIPY)
def test_scipy_finds_no_higher_likelihood(family):
    rng = np.random.default_rng(1)
    for truncated, censored in (0, 0), (0.4, 0.1), (0.1, 0.6), (0.8, 0):
        truth = np.array(claims.random_truth(rng, family))
        sample = simulate(rng, family, truth, 800, truncated, censored)
        fit = severity(family, *sample)
        assert fit.ok
        assert_allclose(fit.log_likelihood, log_likelihood(family, parameters(fit), *sample), 1e-10)
        assert fit.log_likelihood > claims.best_by_scipy(family, truth, sample)[0] - 1e-8
        assert_allclose(fit.aic, 2 * truth.size - 2 * fit.log_likelihood)


@pytest.mark.parametrize("family", claims.SCIPY)
def test_covariance_inverts_the_information(family):
    truth = [1.5, 2.0, 3.0][: len(family.__annotations__)]
    sample = simulate(np.random.default_rng(2), family, truth, 1000, 0.2)
    fit = severity(family, *sample)
    point = parameters(fit)
    hessian = claims.second_differences(
        lambda x: log_likelihood(family, x, *sample), point, 2e-4 * point
    )
    assert_allclose(fit.covariance, np.linalg.inv(-hessian), 1e-4)
    errors = [fit.stderr[name] for name in family.__annotations__]
    assert_allclose(errors, np.diag(fit.covariance) ** 0.5)


@pytest.mark.parametrize("family", [LogNormal, Weibull])
def test_float32_agrees_or_says_that_it_cannot(family):
    rng, agreed = np.random.default_rng(3), 0
    for _ in range(30):
        truth, size = claims.random_truth(rng, family), rng.choice([10, 300])
        sample = simulate(rng, family, truth, size, rng.choice([0, 0.5, 0.99]), 0.2)
        double = severity(family, *sample)
        with jax.enable_x64(False):
            single = severity(family, *sample)
        if single.ok:
            agreed += 1
            assert_allclose(parameters(single), parameters(double), 1e-3)
    assert agreed >= 20


def test_a_likelihood_without_a_maximum_is_not_converged():
    levels = (np.arange(500) + 0.5) / 500
    for family, sample in [
        (Pareto, [1 + levels]),  # lighter than any Pareto: towards an exponential
        (Gamma, [levels**-0.8, 1]),  # a power law: the shape runs to 0
        (LogNormal, [np.exp(np.log(levels) ** 2), 1]),  # heavier than a power law
        (Burr, [-np.log(levels) * (1 + levels)]),  # towards a Weibull
        (Exponential, [1 + levels, 0, 1]),  # every loss censored
        *((family, [np.full(9, 0.3)]) for family in (LogNormal, Gamma, Weibull, Burr)),
    ]:
        fit = severity(family, *sample)
        assert fit.status == jp.Status.NOT_CONVERGED, family
        assert np.isnan([*parameters(fit), fit.aic, *fit.stderr.values()]).all()


def test_losses_may_equal_their_deductible_or_pass_their_limit():
    fit = severity(Exponential, [2, 2, 5, 30], 2, 10)
    assert_allclose(fit.distribution.rate, 3 / (3 + 8))


def test_one_outlier_among_tight_losses():
    losses = np.append(np.random.default_rng(4).normal(100, 0.1, 5000), 1e6)
    fit = severity(Weibull, losses)
    shape, scale = parameters(fit)
    powers = (losses / scale) ** shape
    assert_allclose([powers.mean(), (powers - 1) @ np.log(losses) * shape], [1, losses.size])


def test_a_far_censored_claim_leaves_a_narrow_fit_alone():
    fit = severity(LogNormal, [950, 1000, 1050, 100], 0, [np.inf] * 3 + [100])
    assert_allclose(fit.distribution.sigma, 0.040863, atol=5e-7)


@pytest.mark.parametrize("family", claims.FURTHER)
def test_further_families_need_no_start(family):
    truth = np.array([*[2.0, 3.0][: len(family.__annotations__) - 1], 4e5])
    truth[0] *= 1e5 if family is jp.distributions.InverseGaussian else 1
    losses, *_ = simulate(np.random.default_rng(1), family, truth, 800, 0, 1e-9)
    fit = calibrate.severity(family, losses)
    assert_allclose(
        fit.log_likelihood,
        claims.best_by_scipy(family, truth, (losses, 0, np.inf, np.ones(800)))[0],
        1e-10,
    )


@pytest.mark.parametrize("family", [Exponential, Gamma, LogNormal, Weibull])
def test_starts_are_not_thrown_by_censored_or_truncated_claims(family):
    tight = np.array([[x, 0, np.inf, 1] for x in (950, 980, 1000, 1050)])
    plain = parameters(severity(family, *tight.T))
    for silent in [1e-3, 0, 1e-3, 1], [0.5, 0, 0.5, 1e4], [1e9, 1e9, 1e9, 1]:
        if family is not Exponential or silent[1]:  # which alone has mass down there
            assert_allclose(
                parameters(severity(family, *np.vstack([tight, silent]).T)), plain, 1e-6
            )
    for far in [2000, 0, 2000, 1], [1500.001, 1500, np.inf, 1], [900, 0, 900, 1000]:
        sample = np.vstack([tight, far]).T
        fit = severity(family, *sample)
        assert fit.ok
        assert fit.log_likelihood > claims.best_by_scipy(family, parameters(fit), sample)[0] - 1e-8


def test_new_values_do_not_recompile():
    rng = np.random.default_rng(5)
    severity(LogNormal, *simulate(rng, LogNormal, [0, 1], 50))
    with rules.no_compilation():
        severity(LogNormal, *simulate(rng, LogNormal, [5, 2], 70))


def test_long_columns_give_the_fit_of_their_weighted_rows():
    losses, deductibles, limits, _ = simulate(np.random.default_rng(6), Pareto, [2, 5], 6000)
    long = [np.tile(x, 12) for x in (losses, deductibles, limits)]
    fit = calibrate.severity(Pareto, *long)
    short = severity(Pareto, losses, deductibles, limits, 12)
    assert_allclose(parameters(fit), parameters(short), 1e-9)
    assert_allclose(fit.covariance, short.covariance, 1e-6)
    distance = calibrate.goodness_of_fit(fit, losses, deductibles, limits).distance
    assert_allclose(calibrate.goodness_of_fit(fit, *long).distance, distance, atol=1e-4)


def test_an_optax_optimiser_may_do_the_climbing():
    losses = np.random.default_rng(7).exponential(3, 50)
    fit = calibrate.severity(Exponential, losses.tolist(), optimizer=optax.adam(0.1))
    assert_allclose(fit.distribution.rate, 1 / losses.mean())


def test_gradient_in_all_the_data_beside_failed_fits():
    rng = np.random.default_rng(8)
    losses, deductibles, limits, weights = simulate(rng, LogNormal, [1, 1], 60)
    point = np.stack([losses * 1.01, deductibles * (rng.uniform(size=60) < 0.8), limits, weights])
    direction = rng.normal(size=point.shape) * np.where(point < np.inf, point, 0)

    def pick(fit):
        return fit.distribution.mu + fit.stderr["sigma"] + fit.log_likelihood / 100

    def first(point, shifts):
        def one(shift):
            return calibrate.severity(LogNormal, point[0] + shift, *point[1:3], weights=point[3])

        fits = jax.vmap(one)(shifts)
        return pick(fits)[0], fits.status

    slope, status = jax.jit(jax.grad(first, has_aux=True))(point, np.array([0, np.nan, -1e3]))
    assert status.tolist() == [jp.Status.OK] + [jp.Status.INVALID_INPUT] * 2
    up, down = (pick(severity(LogNormal, *(point + h * direction))) for h in (1e-6, -1e-6))
    assert_allclose((slope * direction).sum(), (up - down) / 2e-6, 1e-6)


def test_second_derivatives_and_export():
    losses = np.array([3.0, 4.0, 9.0])

    def rate(deductible):
        return calibrate.severity(Exponential, losses, deductible).distribution.rate

    assert_allclose(jax.jit(jax.hessian(rate))(1.0), 2 / (losses.mean() - 1) ** 3)
    rules.assert_exports(rate, jnp.asarray(1.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Pareto, [1, 2, 3], 2.5), "below their deductibles: 2 found, the first at index 0"),
        ((Pareto, [5, 6], 3, 2), "limits are from the ground up"),
        ((Pareto, [1, 0]), r"losses must be in \(0, inf\), got 0.0 at index 1"),
        ((Pareto, [1, np.nan]), "losses must be in"),
        ((Pareto, [[1, 2]]), "must be a column"),
        ((Pareto, [1, 2], [0, 0, 0]), "deductibles must be one number or 2"),
        ((Empirical, [1, 2]), "family must be one of the classes"),
        ((Empirical([1]), [1, 2]), "family must have a density"),
    ],
)
def test_unusable_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate.severity(*arguments)


def test_compare_ranks_the_true_family_first_and_failures_last():
    sample = simulate(np.random.default_rng(9), Weibull, [2, 10], 4000, 0.3, 0.2)
    ranking = calibrate.compare(**padded(*sample))
    assert [one.family for one in ranking] == ["Weibull", "Gamma", "LogNormal", "Pareto"]
    assert ranking[0].distance < 0.015 < ranking[2].distance
    assert not ranking[-1].fit.ok
    assert np.isnan(ranking[-1].distance)
    with pytest.raises(ValueError, match="needs concrete data"):
        jax.jit(calibrate.compare)(sample[0])


def test_distance_is_kolmogorov_smirnov_by_kaplan_meier():
    losses, deductibles, limits, _ = simulate(np.random.default_rng(10), Weibull, [2, 10], 300)
    fit = severity(Exponential, losses, deductibles, limits)
    residuals = float(fit.distribution.rate) * (losses - deductibles)
    plain = calibrate.goodness_of_fit(fit, losses, deductibles)
    assert_allclose(plain.distance, stats.kstest(residuals, "expon").statistic)
    assert_allclose(plain.expected, stats.expon.ppf((np.arange(300) + 0.5) / 300))
    curve = stats.ecdf(stats.CensoredData.right_censored(residuals, losses >= limits)).sf
    gaps = [curve.evaluate(residuals + h) - np.exp(-residuals) for h in (-1e-12, 1e-12)]
    censored = calibrate.goodness_of_fit(fit, losses, deductibles, limits)
    assert_allclose(censored.distance, np.abs(gaps).max())


def test_quantile_plot():
    losses = 2 + np.random.default_rng(11).exponential(3, 200)
    fit = severity(Exponential, losses, 2)
    ax = plots.calibrate_quantiles(fit, losses, 2)
    fitted = stats.expon.ppf((np.arange(200) + 0.5) / 200, 2, losses.mean() - 2)
    assert_allclose(ax.lines[1].get_data(), [fitted, np.sort(losses)])
    many = 2 + np.random.default_rng(12).exponential(3, 2000)
    plots.calibrate_quantiles(fit, many, 2, ax=ax)
    assert_allclose(ax.lines[3].get_ydata()[-20:], np.sort(many)[-20:])
    with pytest.raises(ValueError, match="NOT_CONVERGED"):
        plots.calibrate_quantiles(severity(Exponential, losses, 0, 1), losses, ax=ax)


def test_danish_fire(data):
    losses = pd.read_csv(data / "danish_fire.csv").Loss
    for family, values, likelihood in [
        (Pareto, [1.635789, 0.524466], -3339.01053),
        (LogNormal, [-4.62377, 2.184357], -3342.62034),
        (Weibull, [0.130121, np.exp(-16.7612)], -3343.39251),
    ]:
        fit = severity(family, losses, 1)
        assert_allclose(parameters(fit), values, 5e-5 if family is Weibull else 2e-6)
        assert_allclose(fit.log_likelihood, likelihood, atol=5e-6, rtol=0)
    assert severity(Gamma, losses, 1).status == jp.Status.NOT_CONVERGED


def test_wisconsin(data):
    table = pd.read_csv(data / "wisconsin_claims.csv")
    pareto, lognormal = calibrate.compare(**padded(table.Claim))[:2]
    assert_allclose(parameters(pareto.fit), [0.984247, 1700.17], 3e-6)
    assert_allclose(parameters(lognormal.fit), [7.509792, 1.720053], 1e-6)
    likelihoods = [pareto.fit.log_likelihood, lognormal.fit.log_likelihood]
    assert_allclose(likelihoods, [-59265.57183, -59270.05541], atol=5e-6, rtol=0)
    for family, values, rtol, likelihood in [
        (Gamma, [0.2905959, 1 / 91613.78], 1e-6, -14150.59),
        (Pareto, [0.9991251, 2282.259], 2e-4, -13404.64),
        (LogNormal, [7.8042218, 1.682685], 1e-6, -13416.87),
    ]:
        fit = severity(family, table.Claim[table.Year == 2010])
        assert_allclose(parameters(fit), values, rtol)
        assert_allclose(fit.log_likelihood, likelihood, atol=5e-3, rtol=0)
    assert_allclose(fit.stderr["mu"], 0.04535, atol=5e-6)

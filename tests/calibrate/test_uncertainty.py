"""Standard errors of results: the delta method against formulas and against the bootstrap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem import calibrate
from jaxprem.distributions import Constant, Exponential, LogNormal, Pareto
from tests.calibrate.claims import severity

LOSSES = np.random.default_rng(0).lognormal(1, 0.5, 400)
KEY = jax.random.key(0)


def test_the_optimal_premiums_standard_error_matches_the_bootstrap():
    def premium(claims):
        types = Exponential(3), Constant(3)
        return jp.deductible.solve(jp.deductible.Model(1e4, 50, 0.02, claims, *types, 2)).premium

    def refitted(losses):
        return premium(calibrate.severity(Exponential, losses).distribution)

    losses = np.random.default_rng(1).exponential(3, 2000)
    estimate = jax.jit(lambda fit: calibrate.propagate(premium, fit))(severity(Exponential, losses))
    resampled = calibrate.bootstrap(refitted, losses, KEY)
    assert resampled.failed == 0
    assert_allclose(estimate.value, resampled.values.mean(), 0.01)
    assert_allclose(estimate.stderr, resampled.stderr, 0.07)


def test_errors_of_independent_fits_add_in_squares():
    fits = severity(LogNormal, LOSSES), severity(Exponential, LOSSES)
    estimate = calibrate.propagate(lambda a, b: [a.mean(), a.mean() * b.rate], fits)
    mu, variance = np.log(LOSSES).mean(), np.log(LOSSES).var()
    values = np.exp(mu + variance / 2) * np.array([1, 1 / LOSSES.mean()])
    assert estimate.ok.all()
    assert_allclose(estimate.value, values)
    relative = np.sqrt((variance + variance**2 / 2 + np.array([0, 1])) / LOSSES.size)
    assert_allclose(estimate.stderr, values * relative)


def test_a_failed_fit_or_an_infinite_result_has_no_standard_error():
    failed = calibrate.propagate(lambda law: law.mean(), severity(Exponential, LOSSES, 0, 1e-3))
    assert failed.status == jp.Status.NOT_CONVERGED
    assert np.isnan([failed.value, failed.stderr]).all()
    heavy = severity(Pareto, np.random.default_rng(1).pareto(0.5, 400))
    estimate = calibrate.propagate(lambda law: [law.mean(), law.shape], heavy)
    assert estimate.status.tolist() == [jp.Status.UNBOUNDED, jp.Status.OK]
    assert_allclose(estimate.value, [np.inf, heavy.distribution.shape])
    assert_allclose(estimate.stderr, [np.nan, heavy.stderr["shape"]])


@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
def test_float32_errors_hold_where_their_squares_would_not(unit, float32):
    fit = severity(LogNormal, LOSSES)
    estimate = calibrate.propagate(lambda law: law.mu * unit, fit)
    assert_allclose(estimate.stderr, float(fit.stderr["mu"]) * unit, 1e-5)
    resampled = calibrate.bootstrap(jnp.mean, LOSSES * unit, KEY)
    assert_allclose(resampled.stderr, LOSSES.std() / 20 * unit, 0.1)


def test_bootstrap_resamples_rows_together_and_counts_failures():
    def summary(x, double):
        return {"mean": x.mean(), "gap": jnp.ptp(double - 2 * x), "log": jnp.log(x[0] - 2)}

    result = calibrate.bootstrap(summary, (LOSSES, 2 * LOSSES), KEY, 1001)
    good = np.isfinite(result.values["log"])
    assert good.shape == (1001,)
    assert int(result.failed) == (~good).sum()
    assert abs(good.mean() - (LOSSES > 2).mean()) < 0.05
    assert np.unique(result.values["mean"]).size == 1001
    assert_allclose(result.stderr["mean"], np.asarray(result.values["mean"])[good].std(ddof=1))
    assert_allclose(result.stderr["mean"], LOSSES.std() / 20, 0.1)
    assert result.stderr["gap"] == 0
    hopeless = calibrate.bootstrap(summary, (-LOSSES, LOSSES), KEY, 1001)
    assert (hopeless.status, hopeless.failed) == (jp.Status.NOT_CONVERGED, 1001)
    assert np.isnan(hopeless.stderr["mean"])


def test_every_row_is_drawn_equally_often():
    drawn = calibrate.bootstrap(jnp.asarray, np.arange(7), KEY, 10_000).values
    assert_allclose(np.bincount(np.asarray(drawn, int).ravel()), np.full(7, 10_000), 0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: calibrate.propagate(jnp.mean, LogNormal(0, 1)), "fit must be a result"),
        (lambda: calibrate.propagate(lambda x: x, severity(LogNormal, LOSSES)), "return a number"),
        (lambda: calibrate.bootstrap(jnp.dot, (LOSSES, LOSSES[1:]), KEY), "equally long"),
        (lambda: calibrate.bootstrap(jnp.mean, [], KEY), "equally long"),
        (lambda: calibrate.bootstrap(jnp.mean, LOSSES, 0), "key must be a JAX random key"),
        (lambda: calibrate.bootstrap(jnp.mean, LOSSES, KEY, 10**7), "resamples must be"),
    ],
)
def test_unusable_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()

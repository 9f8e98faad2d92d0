"""Fits of a user's own law, a mixture and a spliced law, against SciPy's search of the same."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxprem as jp
from jaxprem import calibrate
from jaxprem import distributions as dist
from tests.calibrate import claims
from tests.distributions import own


@pytest.mark.parametrize("scale", [1e-4, 100, 1e9])
def test_an_own_law_gives_the_built_in_fit_from_a_start_in_any_unit(scale):
    sample = claims.simulate(np.random.default_rng(0), dist.Weibull, [1.7, scale], 300)
    found, expected = (claims.severity(x, *sample) for x in (own.Weibull(1, 100), dist.Weibull))
    assert found.ok
    assert_allclose(claims.parameters(found), claims.parameters(expected), 1e-9)
    assert_allclose(found.covariance, expected.covariance, 1e-6)
    assert_allclose([found.aic, found.stderr["scale"]], [expected.aic, expected.stderr["scale"]])


def test_a_mixture():
    rng = np.random.default_rng(1)
    losses = np.append(rng.lognormal(3, 0.4, 700), rng.exponential(400, 300))

    def log_likelihood(p):
        small, large = stats.lognorm(p[2], scale=np.exp(p[1])), stats.expon(scale=1 / p[3])
        return np.log(p[0] * small.pdf(losses) + (1 - p[0]) * large.pdf(losses)).sum()

    start = dist.Mixture([0.5, 0.5], [dist.LogNormal(2, 1), dist.Exponential(0.01)])
    fit = calibrate.severity(start, losses)
    point = np.hstack(jax.tree.leaves(fit.distribution))[[0, 2, 3, 4]]
    assert_allclose(fit.aic, 8 - 2 * log_likelihood(point))
    best = optimize.minimize(lambda t: -log_likelihood(point * t), np.ones(4), method="Nelder-Mead")
    assert fit.log_likelihood > -best.fun - 1e-8
    covariance = np.linalg.inv(-claims.second_differences(log_likelihood, point, 1e-4 * point))
    assert_allclose(fit.stderr["weights"], covariance[0, 0] ** 0.5, 1e-4)
    assert_allclose(fit.stderr["components.1.rate"], covariance[3, 3] ** 0.5, 1e-4)


def test_a_spliced_law_keeps_its_thresholds_and_has_gradients():
    rng = np.random.default_rng(2)
    body, tail = rng.exponential(3, 400), 5 * rng.uniform(size=60) ** -0.5
    losses = np.append(body[body < 5], tail)
    start = dist.Spliced(dist.Exponential(1), dist.SingleParameterPareto(1, 5), 5, 0.5)

    def index(losses):
        fit = calibrate.severity(start, losses)
        return fit.distribution.tail.shape, fit

    slopes, fit = jax.jit(jax.grad(index, has_aux=True))(losses)
    hill, weight = 1 / np.log(tail / 5).mean(), 1 - 60 / losses.size
    assert_allclose(claims.parameters(fit)[1:], [hill, 5, 5, weight])
    assert_allclose(fit.stderr["tail.shape"], hill / 60**0.5)
    assert fit.stderr["threshold"] == fit.stderr["tail.minimum"] == 0
    assert_allclose(slopes, np.where(losses > 5, -(hill**2) / 60 / losses, 0), atol=1e-12)


def test_peaks_over_a_threshold_and_a_held_field():
    for shape in 0.4, -0.3:
        losses = stats.genpareto.rvs(shape, 10, 2, size=500, random_state=3)
        fit = calibrate.severity(dist.GeneralizedPareto(0, 1, 10), losses)
        expected = stats.genpareto.fit(losses, floc=10)
        assert_allclose(claims.parameters(fit), np.array(expected)[[0, 2, 1]], 1e-3)
    held = calibrate.severity(dist.Weibull(1, 1), losses, held=["shape"])
    assert_allclose(claims.parameters(held), [1, losses.mean()])


def test_what_cannot_be_fitted_says_so():
    losses = np.linspace(10, 20, 500)
    assert (
        calibrate.severity(dist.GeneralizedPareto(0, 1, 10), losses).status
        == jp.Status.NOT_CONVERGED
    )
    with pytest.raises(ValueError, match="from 10 to 20, have no likelihood"):
        calibrate.severity(dist.GeneralizedPareto(0, 1, 15), losses)
    with pytest.raises(ValueError, match="Did you mean 'shape'"):
        calibrate.severity(dist.Weibull(1, 1), losses, held=["shap"])
    with pytest.raises(ValueError, match="nothing is left to fit"):
        calibrate.severity(dist.Exponential(1), losses, held=["rate"])
    with pytest.raises(ValueError, match="give its value"):
        calibrate.severity(dist.Weibull, losses, held=["shape"])

"""The families that are built on `Custom`, against SciPy and mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxprem import distributions as dist
from tests import rules

PAIRS = [
    (dist.LogLogistic(2.5, 300), stats.burr12(2.5, 1, scale=300)),
    (dist.InverseGamma(3.2, 5e6), stats.invgamma(3.2, scale=5e6)),
    (dist.InverseGaussian(20, 3), stats.invgauss(20 / 3, scale=3)),
    (dist.InverseGaussian(2, 3000), stats.invgauss(2 / 3000, scale=3000)),
    (dist.GeneralizedPareto(0.3, 2, 5), stats.genpareto(0.3, 5, 2)),
    (dist.GeneralizedPareto(0, 2), stats.expon(0, 2)),
    (dist.GeneralizedPareto(-0.4, 2, 1), stats.genpareto(-0.4, 1, 2)),
    (dist.BetaPrime(3.5, 0.7, 40), stats.betaprime(0.7, 3.5, scale=40)),
    (dist.BetaPrime(9000, 8000, 1), stats.betaprime(8000, 9000)),
    (dist.SingleParameterPareto(2.4, 1e3), stats.pareto(2.4, scale=1e3)),
]
LEVELS = np.array([1e-6, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-6])
SPLICED = dist.Spliced(dist.LogNormal(1, 0.8), dist.Pareto(3, 4), threshold=5, weight=0.9)


def name(value):
    return type(value).__name__


@pytest.mark.parametrize(("law", "peer"), PAIRS, ids=name)
def test_against_scipy(law, peer):
    x = peer.ppf(LEVELS)
    assert_allclose(law.quantile(LEVELS), x, rtol=1e-7)
    assert_allclose(law.log_sf(x), np.log1p(-LEVELS), rtol=1e-6)
    assert_allclose(law.log_sf(x)[2:], peer.logsf(x[2:]), rtol=1e-9)
    assert_allclose(law.log_prob(x), peer.logpdf(x), rtol=1e-9)
    assert_allclose(law.mean(), peer.mean(), rtol=1e-12)
    if isinstance(law, dist.GeneralizedPareto | dist.InverseGamma):  # each family compiles anew
        assert_allclose(law.excess_moment(2, 0), peer.moment(2), rtol=1e-9)
    assert stats.kstest(law.sample(jax.random.key(1), 2000), peer.cdf).pvalue > 1e-3
    assert_allclose(law.quantile([0, 1, 2] * 2)[:3], [*peer.support(), np.nan])
    assert_allclose(law.tail_index(), dist.Custom.tail_index(law), rtol=1e-9)
    assert_allclose(law.tail_rate(), dist.Custom.tail_rate(law), rtol=1e-9)


def test_tails_whose_probability_underflows():
    def inverse_gaussian(x):
        root = mp.sqrt(3 / x)
        return mp.ncdf(root * (1 - x / 20)) - mp.exp(mp.mpf(3) / 10) * mp.ncdf(-root * (1 + x / 20))

    x = [1e3, 1e5, 1e8, 1e11, 1e14, 1e30]
    for index, survival in [
        (1, lambda x: mp.gammainc(3.2, 0, 5e6 / x, regularized=True)),
        (2, inverse_gaussian),
        (7, lambda x: mp.betainc(3.5, 0.7, 0, 40 / (x + 40), regularized=True)),
    ]:
        with mp.workdps(100):
            expected = [float(mp.log(survival(mp.mpf(point)))) for point in x]
        assert_allclose(PAIRS[index][0].log_sf(x), expected, rtol=1e-12, atol=1e-99)


def test_means_that_do_not_exist():
    for law in [
        dist.LogLogistic(1, 1),
        dist.InverseGamma(1, 1),
        dist.GeneralizedPareto(1, 1),
        dist.BetaPrime(0.5, 3, 1),
        dist.SingleParameterPareto(1, 1),
    ]:
        assert law.mean() == np.inf


def test_spliced_against_its_parts():
    body, tail = stats.lognorm(0.8, scale=np.e), stats.lomax(3, scale=4)

    def density(x):
        return np.where(x <= 5, 0.9 * body.pdf(x) / body.cdf(5), 0.1 * tail.pdf(x) / tail.sf(5))

    def expect(fn, lower=0):
        ranges = (min(lower, 5), 5), (max(lower, 5), np.inf)
        return sum(integrate.quad(lambda x: fn(x) * density(x), *r, epsabs=0)[0] for r in ranges)

    x = np.array([0.5, 3, 5, 5.01, 40, 1e3])
    above = np.array([expect(np.ones_like, point) for point in x])
    assert_allclose(SPLICED.sf(x), above, rtol=1e-8)
    assert_allclose(SPLICED.inverse_log_sf(np.log(above)), x, rtol=1e-7)
    assert_allclose(SPLICED.log_prob(x), np.log(density(x)), rtol=1e-12)
    nodes, weights = SPLICED.quadrature(1.0)
    assert_allclose(weights @ np.sqrt(nodes), expect(np.sqrt, 1), rtol=1e-8)
    with pytest.raises(ValueError, match="the body has no probability below the threshold 5"):
        dist.Spliced(dist.SingleParameterPareto(1, 9), dist.Pareto(3, 4), 5, 0.9)
    with pytest.raises(ValueError, match="joins two densities"):
        dist.Spliced(dist.Empirical([1, 2]), dist.Pareto(3, 4), 5, 0.9)


@pytest.mark.parametrize("law", [PAIRS[2][0], PAIRS[5][0], PAIRS[7][0]], ids=name)
def test_gradients(law):
    rules.assert_gradient(jax.jit(lambda law: law.log_sf(LEVELS * 90).sum()), law)


def test_a_moment_follows_the_threshold_of_a_splice():
    law = dist.Spliced(dist.Exponential(0.3), dist.Exponential(0.1), threshold=5, weight=0.9)

    def exact(law):
        rate, t = law.body.rate, law.threshold
        body = 1 / rate - t / jax.numpy.expm1(rate * t)
        return law.weight * body + (1 - law.weight) * (t + 1 / law.tail.rate)

    found, expected = (jax.jit(jax.grad(fn))(law) for fn in (dist.Spliced.mean, exact))
    assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), rtol=1e-9)

"""Constants, samples and mixtures."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxprem import distributions as dist
from tests import rules

SAMPLE = np.array([3.0, 0.0, 7.0, 3.0, 10.0])
MIXED = dist.Mixture([0.5, 0.2, 0.3], [dist.Exponential(1), dist.Constant(2), dist.Pareto(3, 4)])


def test_empirical():
    law = dist.Empirical(SAMPLE)
    assert_allclose(law.cdf([-1, 0, 3, 9, 10]), [0, 0.2, 0.6, 0.8, 1])
    assert_allclose(np.exp(law.log_prob([3, 4])), [0.4, 0])
    assert_array_equal(law.quantile([0, 0.2, 0.21, 0.6, 0.8, 1]), [0, 0, 3, 3, 7, 10])
    assert_allclose(law.excess_moment(2, [0, 3], 8), [(9 + 9 + 49 + 64) / 5, (16 + 25) / 5])
    assert set(np.asarray(law.sample(jax.random.key(0), (20, 10))).ravel()) == set(SAMPLE)
    assert jax.grad(lambda k: law.excess_moment(1, k))(0.0) == pytest.approx(-0.8)


def test_constant():
    law = dist.Constant(3)
    assert_array_equal(law.sf([2.9, 3]), [1, 0])
    assert law.quantile(0.3) == law.mean() == 3
    assert jax.grad(lambda d: d.excess_moment(2, 1))(law).value == 4


def test_mixture():
    x = np.array([1e-12, 1, 2, 30])
    cdf = 0.5 * stats.expon.cdf(x) + 0.2 * (x >= 2) + 0.3 * stats.lomax.cdf(x, 3, scale=4)
    assert_allclose(MIXED.cdf(x), cdf, rtol=1e-12)
    assert_allclose(MIXED.quantile(cdf), x, rtol=1e-10)
    assert_array_equal(MIXED.quantile([0, cdf[2] - 0.1, cdf[2] - 0.01, 1]), [0, 2, 2, np.inf])
    assert_allclose(MIXED.excess_moment(2, 0), 0.5 * 2 + 0.2 * 4 + 0.3 * 16)
    draws = MIXED.sample(jax.random.key(0), 20_000)
    assert abs(np.mean(np.asarray(draws) <= 2) - cdf[2]) < 0.01
    assert (MIXED.tail_index(), MIXED.tail_rate()) == (3, 0)


def test_mixture_gradient():
    def fn(law):
        return law.quantile(0.3) + law.log_sf(3.0) + law.log_prob(1.0) + law.mean()

    rules.assert_gradient(fn, MIXED)


def test_a_component_without_weight_has_no_say():
    law = dist.Mixture([1, 0], [dist.Exponential(1), dist.Pareto(0.5, 1)])
    assert law.mean() == 1
    assert_allclose(law.log_sf(2000.0), -2000)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dist.Empirical([]), "at least one"),
        (lambda: dist.Empirical([1, -2]), "got -2.0 at index 1"),
        (lambda: dist.Mixture([0.5, 0.6], [dist.Constant(1)] * 2), "sum to 1"),
        (lambda: dist.Mixture([1], [3.0]), "1 distributions"),
        (lambda: dist.Gamma(0, 1), r"Gamma.shape must be in \(0, inf\), got 0"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()

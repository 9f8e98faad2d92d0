import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxprem import distributions as dist
from tests import rules

PAIRS = [
    (dist.Exponential(0.5), stats.expon(scale=2)),
    (dist.Gamma(0.3, 2), stats.gamma(0.3, scale=0.5)),
    (dist.Gamma(400, 100), stats.gamma(400, scale=0.01)),
    (dist.LogNormal(1.6, 1.99), stats.lognorm(1.99, scale=np.exp(1.6))),
    (dist.Weibull(0.6, 3), stats.weibull_min(0.6, scale=3)),
    (dist.Pareto(2.5, 3), stats.lomax(2.5, scale=3)),
    (dist.Burr(1.5, 2.5, 4), stats.burr12(2.5, 1.5, scale=4)),
]
LAWS = [law for law, _ in PAIRS]
LEVELS = np.array([1e-9, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-6])


def name(value):
    return type(value).__name__


def survival(law):
    p = [mp.mpf(float(x)) for x in jax.tree.leaves(law)]
    return {
        "Exponential": lambda x: mp.exp(-p[0] * x),
        "Gamma": lambda x: mp.gammainc(p[0], p[1] * x, regularized=True),
        "LogNormal": lambda x: mp.ncdf((p[0] - mp.log(x)) / p[1]),
        "Weibull": lambda x: mp.exp(-((x / p[1]) ** p[0])),
        "Pareto": lambda x: (1 + x / p[1]) ** -p[0],
        "Burr": lambda x: (1 + (x / p[2]) ** p[1]) ** -p[0],
    }[name(law)]


def partial_moment(law, j, x):
    """E[Zʲ; Z > x] by the textbook formulas, which high precision makes safe to subtract."""
    p = [mp.mpf(float(v)) for v in jax.tree.leaves(law)]
    if x == mp.inf:
        return 0
    if name(law) == "LogNormal":
        return mp.exp(j * p[0] + (j * p[1]) ** 2 / 2) * mp.ncdf(
            (p[0] - mp.log(x)) / p[1] + j * p[1]
        )
    if name(law) == "Weibull":
        return p[1] ** j * mp.gammainc(1 + j / p[0], (x / p[1]) ** p[0])
    if name(law) in ("Gamma", "Exponential"):
        shape, rate = [1, *p][-2:]
        return mp.gammainc(shape + j, rate * x) / mp.gamma(shape) / rate**j
    outer, inner, scale = p if name(law) == "Burr" else (p[0], 1, p[1])
    end = 1 / (1 + (x / scale) ** inner)
    return outer * scale**j * mp.betainc(outer - j / inner, 1 + j / inner, 0, end)


def exact_moment(law, order, lower, upper):
    with mp.workdps(60 if upper > 1e-20 else 330):
        lower, upper = mp.mpf(float(lower)), mp.mpf(float(upper))
        total = 0 if upper == mp.inf else (upper - lower) ** order * survival(law)(upper)
        for j in range(order + 1):
            inside = partial_moment(law, j, lower) - partial_moment(law, j, upper)
            total += mp.binomial(order, j) * (-lower) ** (order - j) * inside
        return float(mp.re(total))


@pytest.mark.parametrize(("law", "peer"), PAIRS, ids=name)
def test_against_scipy(law, peer):
    x = peer.ppf(LEVELS)
    assert_allclose(law.quantile(LEVELS), x, rtol=1e-7)
    assert_allclose(law.cdf(x), peer.cdf(x), rtol=1e-11)
    assert_allclose(law.sf(x), peer.sf(x), rtol=1e-11)
    assert_allclose(law.log_prob(x), peer.logpdf(x), rtol=1e-11)
    assert_allclose(law.mean(), peer.mean(), rtol=1e-12)
    assert stats.kstest(law.sample(jax.random.key(1), 4000), peer.cdf).pvalue > 1e-3


@pytest.mark.parametrize("law", LAWS, ids=name)
def test_edges_and_the_far_tail(law):
    x = [-1, 0, np.inf, np.nan, -np.inf, 0]
    assert_allclose(law.cdf(x), [0, 0, 1, np.nan, 0, 0])
    assert_allclose(law.quantile([0, 1, -0.1, 1.1, np.nan, 0]), [0, np.inf] + [np.nan] * 3 + [0])
    far = law.inverse_log_sf(-800.0)
    assert_allclose(float(mp.log(survival(law)(mp.mpf(float(far))))), -800, rtol=1e-11)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "law",
    [
        *LAWS,
        dist.Gamma(0.01, 1e-6),
        dist.LogNormal(20, 0.02),
        dist.LogNormal(-5, 5),
        dist.Weibull(0.13, 5e-8),
        dist.Weibull(12, 1e9),
        dist.Pareto(2.01, 1e-3),
        dist.Pareto(300, 1e3),
        dist.Burr(0.21, 10, 1),
        dist.Burr(9, 0.3, 1),
    ],
    ids=name,
)
def test_excess_moments_against_high_precision(law, order):
    points = np.array([law.inverse_log_sf(x) for x in (0.0, -0.05, -1.0, -10.0, -200.0)])
    for upper in (np.inf, points * 1.001 + points[1] * 1e-3, points * 100 + points[3]):
        limits = np.broadcast_to(upper, 5)
        expected = [exact_moment(law, order, *ends) for ends in zip(points, limits, strict=True)]
        assert_allclose(law.excess_moment(order, points, limits), expected, rtol=1e-9)


def test_moments_that_subtraction_loses_or_that_do_not_exist():
    assert_allclose(dist.LogNormal(0, 1).excess_moment(2, 1e4), 5.100066e-14, rtol=1e-6)
    assert dist.Pareto(2, 1).excess_moment(2, 3) == dist.Pareto(0.98, 1).mean() == np.inf
    assert_allclose(dist.Pareto(1, 1).excess_moment(1, 0, 1e12), np.log1p(1e12), rtol=1e-11)
    expected = 2 * (np.log(10) - 0.9)
    assert_allclose(dist.Pareto(2, 1).excess_moment(2, [0, 9, 10], 9), [expected, 0, 0])
    with pytest.raises(ValueError, match=r"deductible must be in \[0, inf\], got -1"):
        dist.Pareto(2, 1).excess_moment(1, -1)


@pytest.mark.parametrize("law", [LAWS[1], LAWS[3], LAWS[4], LAWS[6]], ids=name)
def test_gradients_at_every_kind_of_bound(law):
    lower, upper = jnp.array([0.0, 0.0, 1.5, 1.5]), jnp.array([jnp.inf, 4.0, jnp.inf, 4.0])
    by_lower, by_upper = jax.grad(lambda *ends: law.excess_moment(2, *ends).sum(), (0, 1))(
        lower, upper
    )
    assert_allclose(by_lower, -2 * law.excess_moment(1, lower, upper), rtol=1e-10)
    assert_allclose(by_upper, 2 * np.array([0, 4, 0, 2.5]) * law.sf(4.0), rtol=1e-10)
    rules.assert_gradient(lambda d: d.excess_moment(2, lower, upper).sum() + d.quantile(0.7), law)


def test_second_derivatives_and_export():
    law = dist.Gamma(1, 2)
    rules.assert_transformable(lambda d: d.log_sf(jnp.array([0, 0.3, 5, 400])).sum(), law, "shape")
    rules.assert_exports(lambda d: d.excess_moment(1, 0.5) + d.quantile(0.3), law)
    for law in (LAWS[3], LAWS[5]):
        curvature = jax.hessian(lambda k, law=law: law.excess_moment(2, k))(1.5)
        assert_allclose(curvature, 2 * law.sf(1.5), rtol=1e-10)
    assert jax.grad(dist.Pareto(3, 2).cdf)(0.0) == pytest.approx(1.5)


@pytest.mark.parametrize("law", LAWS, ids=name)
def test_float32(law):
    x = np.float32([law.inverse_log_sf(level) for level in (0.0, -0.05, -1.0, -10.0, -40.0)])
    single = jax.tree.map(lambda leaf: leaf.astype(jnp.float32), law)
    moments = single.excess_moment(2, x)
    assert moments.dtype == np.float32
    assert_allclose(moments, law.excess_moment(2, x.astype(float), np.full(5, np.inf)), rtol=1e-3)


def test_quadrature_over_a_slice():
    law, peer = PAIRS[3]
    nodes, weights = law.quadrature(2.0, 50.0)
    assert_allclose(weights @ jnp.sqrt(nodes), peer.expect(np.sqrt, lb=2, ub=50), rtol=1e-9)
    nodes, weights = law.quadrature()
    assert_allclose(weights @ nodes, peer.mean(), rtol=1e-9)


@pytest.mark.parametrize("mu", [-3, 0, 5])
def test_a_lognormals_whole_moments_whatever_its_median(mu):
    found = [dist.LogNormal(mu, 1.2).excess_moment(order, 0) for order in (1, 2)]
    assert_allclose(found, [stats.lognorm(1.2, scale=np.exp(mu)).moment(k) for k in (1, 2)])

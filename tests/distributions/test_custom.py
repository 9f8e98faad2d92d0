"""A user's own distribution, from `log_sf` alone."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxprem as jp
from jaxprem import distributions as dist
from tests import rules
from tests.distributions import own

LEVELS = np.array([1e-6, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-6])


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (own.LogLogistic(2.5, 3e9), stats.burr12(2.5, 1, scale=3e9)),
        (own.Bounded(0.5, 2, 7), stats.beta(1, 0.5, 2, 5)),
    ],
    ids=["heavy", "bounded"],
)
def test_all_else_follows(law, peer):
    x = peer.ppf(LEVELS)
    assert_allclose(law.quantile(LEVELS), x, rtol=1e-9)
    assert_allclose(np.exp(law.log_prob(x[:-1].tolist())), peer.pdf(x[:-1]), rtol=1e-9)
    assert stats.kstest(law.sample(jax.random.key(1), 2000), peer.cdf).pvalue > 1e-3
    edges = [-1, 0, 1e300, np.inf, np.nan, 1e-300]
    assert_allclose(law.cdf(edges), [0, 0, 1, 1, np.nan, 0])
    assert_allclose(law.quantile([0, 1, -1, 2, np.nan, 0]), [0, peer.ppf(1), *[np.nan] * 3, 0])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize("shape", [0.13, 1, 2.01, 12])
def test_moments_match_the_built_in_families_far_into_the_tail(shape, scale):
    pairs = [(own.Weibull(shape, scale), dist.Weibull(shape, scale))]
    if shape > 2:
        pairs.append((own.LogLogistic(shape, scale), dist.Burr(1, shape, scale)))
    for law, known in pairs:
        points = np.tile(known.inverse_log_sf(np.array([0, -0.05, -1, -10, -200])), 3)
        limits = points * np.repeat([np.inf, 1.001, 100], 5).clip(max=1e100) + scale * 1e-3
        limits[:5] = np.inf
        expected = known.excess_moment(2, points, limits)
        assert_allclose(law.excess_moment(2, points, limits), expected, rtol=1e-9)
        assert_allclose(law.tail_index(), known.tail_index(), rtol=1e-12)
        assert_allclose(law.tail_rate(), known.tail_rate(), rtol=1e-12)


def test_an_infinite_moment_is_inf_unless_there_is_a_limit():
    limits = np.tile([np.inf, 1e6, np.inf], 5)
    for shape, limited in (2, np.log1p(1e12)), (1, 2e6 - 2 * np.log1p(1e6)):
        moments = own.LogLogistic(shape, 1).excess_moment(2, np.zeros(15), limits)
        assert_allclose(moments[:2], [np.inf, limited], rtol=1e-11)


def test_float32_in_any_unit(float32):
    for shape, scale in (2, 1e9), (2.2, 1e9), (2.2, 1e-4), (10, 1e6):
        angle = 2 * math.pi / shape
        expected = np.inf if shape == 2 else scale**2 * angle / math.sin(angle)
        assert_allclose(own.LogLogistic(shape, scale).excess_moment(2, 0), expected, rtol=1e-4)


def test_a_bounded_law_and_its_gradient():
    def moment(law, deductible):
        return law.excess_moment(2, deductible) + law.quantile(0.3) + law.log_prob(4.0)

    def exact(law, deductible):
        k, width, room = law.power, law.end - law.start, law.end - deductible
        second = 2 * room ** (k + 2) / width**k / ((k + 1) * (k + 2))
        density = k * (law.end - 4) ** (k - 1) / width**k
        return second + law.end - width * 0.7 ** (1 / k) + jnp.log(density)

    found, expected = (jax.jit(jax.value_and_grad(fn, (0, 1))) for fn in (moment, exact))
    for law in own.Bounded(1, 2, 7), own.Bounded(0.5, 0, 7), own.Bounded(6, 2, 1e6):
        assert_allclose(*(jax.tree.leaves(fn(law, 3.0)) for fn in (found, expected)), rtol=1e-6)
    assert law.tail_index() == law.tail_rate() == np.inf


def test_kinks_are_found_and_second_derivatives_follow_them():
    law = own.Steps([1, 0.2, 3, 0.5], [0.3, 1.234, 1.2341])
    assert_allclose(law.tail_rate(), 0.5)
    assert_allclose(np.sort(law.kinks()[:3]), [0.3, 1.234, 1.2341], rtol=4 * 2.0**-26)
    found, expected = (
        np.concatenate([x.ravel() for x in jax.tree.leaves(jax.jit(jax.hessian(fn))(law))])
        for fn in (own.Steps.mean, own.Steps.exact_mean)
    )
    assert_allclose(found, expected, atol=1e-5)


def test_a_table_is_exact_and_one_too_rough_is_nan():
    rng = np.random.default_rng(0)
    kinks, rates = np.sort(rng.uniform(0, 5, 600)), rng.uniform(0.2, 2, 601)
    table = own.Steps(np.append(rates[:60], np.full(541, rates[59])), kinks)
    assert_allclose(table.mean(), table.exact_mean(), rtol=1e-10)
    assert np.isnan(own.Steps(rates, kinks).mean())


def test_a_branch_not_taken_leaks_no_nan_and_the_moment_exports():
    class Shifted(dist.Custom):
        shift: float = jp.positive()

        def log_sf(self, x):
            return jnp.where(x < self.shift, 0, -jnp.sqrt(x - self.shift))

    assert_allclose(jax.jit(jax.grad(Shifted.mean))(Shifted(3)).shift, 1, rtol=1e-6)
    rules.assert_exports(lambda law: law.excess_moment(1, 0.5) + law.quantile(0.3), Shifted(3))


def test_the_slope_at_zero_is_the_density_there():
    assert_allclose(jax.grad(own.Weibull(1, 4).cdf)(0.0), 0.25)
    assert jax.grad(own.Weibull(0.5, 4).cdf)(0.0) == 0


def test_a_new_formula_outdates_the_closed_forms_that_it_inherits():
    class Doubled(dist.LogLogistic):
        def log_sf(self, x):
            return 2 * super().log_sf(x)

    law = Doubled(0.8, 1)
    assert_allclose(law.quantile(0.75), 1)
    assert_allclose(law.mean(), 2 * special.beta(2 - 1.25, 2.25), rtol=1e-10)


def test_mistakes_are_named():
    def law(formula):
        return type("Mine", (own.Weibull,), {"log_sf": lambda self, x: formula(x)})(1, 1)

    with pytest.raises(ValueError, match=r"Weibull.scale must be in \(0, inf\), got -1"):
        own.Weibull(1, -1)
    for wrong in (lambda x: jnp.exp(-x)), (lambda x: jnp.log1p(-jnp.exp(-x))), (lambda x: -1 - x):
        with pytest.raises(ValueError, match=r"Mine.log_sf must be log P\(Z > x\)"):
            law(wrong)
    with pytest.raises(ValueError, match=r"must be written with jax\.numpy"):
        law(lambda x: -math.sqrt(x))
    with pytest.raises(TypeError, match="log_sf"):
        type("Empty", (dist.Custom,), {})()

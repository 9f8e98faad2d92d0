"""A user's own law, bounded or kinked, in ruin and in the models."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxprem as jp
from jaxprem import distributions as dist
from tests.distributions import own

BOUNDED = [(1, 0, 2), (0.5, 1, 2), (3, 0.2, 4)]


def peer(power, start, end):
    return stats.beta(1, power, start, end - start)


def listed(power, start, end):
    return peer(power, start, end).ppf((np.arange(20_000) + 0.5) / 20_000)


@pytest.mark.parametrize("fields", BOUNDED)
def test_ruin_agrees_with_a_fine_list_of_claims(fields):
    found, expected = (
        jp.ruin.probability(law, 1, 2.2, [1.0, 5.0])
        for law in (own.Bounded(*fields), dist.Empirical(listed(*fields)))
    )
    assert found.ok.all()
    assert_allclose(found.probability, expected.probability, 5e-5)


@pytest.mark.parametrize("role", ["frequency", "risk_aversion"])
@pytest.mark.parametrize("fields", BOUNDED)
def test_the_safest_premium_for_bounded_customers(fields, role):
    customers = {"frequency": dist.Exponential(3), "risk_aversion": dist.Constant(3)}
    customers[role] = own.Bounded(*fields)
    best = jp.deductible.solve(
        jp.deductible.Model(10_000, 5000, 0.02, dist.Constant(50), deductible=0, **customers)
    )
    if role == "risk_aversion" and fields[0] < 1:  # an infinite density defeats the quadrature
        assert best.status == jp.Status.NOT_CONVERGED
        return
    law, (nodes, weights) = peer(*fields), np.polynomial.legendre.leggauss(400)

    def ratio(premium):
        if role == "frequency":
            least = premium / (50 + 3 * 25)
            share = law.sf(least)
            claims = share * least + integrate.quad(law.sf, least, fields[2], points=fields[1:2])[0]
        else:
            least = premium / (50 + 25 * law.ppf(1 - ((nodes + 1) / 2) ** 3))
            shares = 1.5 * ((nodes + 1) / 2) ** 2 * weights * np.exp(-3 * least)
            share, claims = shares.sum(), shares @ (least + 1 / 3)
        return (share * premium - 50 * claims - 0.5) / (2500 * claims)

    bounds = 1, 124.99 * fields[2]
    expected = optimize.minimize_scalar(lambda p: -ratio(p), bounds=bounds, options={"xatol": 1e-9})
    assert best.ok
    assert_allclose(best.ruin_ratio, -expected.fun, 1e-6)
    assert_allclose(best.premium, expected.x, 1e-5)


def test_stopping_gives_the_value_of_the_same_built_in_laws():
    found, expected = (
        jp.stopping.solve(jp.stopping.Model(1, 1.2, 3, law(1.5, 1), law(0.8, 1), jnp.sqrt))
        for law in (own.Weibull, dist.Weibull)
    )
    assert found.ok
    assert_allclose(found.value, expected.value, 1e-9)

"""Derivatives, batches and export."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import Status, ruin
from jaxprem import distributions as dist
from jaxprem.numerics import NON_NEGATIVE, NON_NEGATIVE_OR_INFINITE, Parameters, Real, parameter
from tests.ruin import oracle
from tests.rules import assert_exports, assert_gradient


class Reserve(Parameters):
    severity: dist.Distribution
    claim_rate: Real = parameter(NON_NEGATIVE)
    premium_rate: Real = parameter(NON_NEGATIVE)
    capital: Real = parameter(NON_NEGATIVE)
    horizon: Real = parameter(NON_NEGATIVE_OR_INFINITE)
    deductible: Real = parameter(NON_NEGATIVE)
    limit: Real = parameter(NON_NEGATIVE_OR_INFINITE)
    handling_cost: Real = parameter(NON_NEGATIVE)

    def terms(self):
        return {name: getattr(self, name) for name in ("deductible", "limit", "handling_cost")}

    def process(self):
        return self.severity, self.claim_rate, self.premium_rate


def chance(m):
    return ruin.probability(*m.process(), m.capital, m.horizon, **m.terms()).probability


@pytest.mark.parametrize(
    ("capital", "horizon", "terms"),
    [
        (3, math.inf, (0.5, 7, 0.2)),
        (3, math.inf, (0, math.inf, 0)),
        (0, math.inf, (0, math.inf, 0)),
        (3, 20, (0.5, 70, 0)),
        (3, 4, (0, math.inf, 0)),
    ],
)
def test_gradient_of_the_probability(capital, horizon, terms):
    model = Reserve(dist.Exponential(0.8), 1, 1.5, capital, horizon, *terms)
    assert_gradient(chance, model, rtol=1e-5, step=1e-4)


def test_second_derivative_in_the_amounts_of_whole_claims():
    sample, move = np.array([2.0, 3, 3, 5]), np.array([1, -2, 3, 0.5])

    def along(x):
        return ruin.probability(dist.Empirical(x * move + sample), 0.25, 1, 2.4, 6.3).probability

    def slope(x):
        return jax.jvp(along, (x,), (1.0,))[1]

    h = 1e-3
    values = [oracle.sample_within(sample + x * move, 0.25, 2.4, 6.3) for x in (-h, 0, h)]
    first, second = jax.jvp(slope, (0.0,), (1.0,))
    assert_allclose(first, (values[2] - values[0]) / (2 * h), 1e-4)
    assert_allclose(second, np.diff(values, 2)[0] / h**2, 1e-3)


def test_hessian_of_exponential_claims():
    def exact(c):
        return jnp.exp(-(1 - 1 / c) * 3) / c

    hessian = jax.hessian(lambda c: ruin.probability(dist.Exponential(1), 1, c, 3).probability)
    assert_allclose(hessian(1.5), jax.jit(jax.hessian(exact))(1.5), 1e-7)


def test_gradients_of_the_capital_and_the_coefficient():
    def exact(rate, claims, premium, target):
        r = rate - claims / premium
        return jnp.log(claims / (premium * rate * target)) / r + 100 * r

    def found(rate, claims, premium, target):
        process = dist.Exponential(rate), claims, premium
        r = ruin.adjustment_coefficient(*process).coefficient
        return ruin.capital(*process, target).capital + 100 * r

    at, every = (0.8, 1.0, 1.5, 0.005), (0, 1, 2, 3)
    assert_allclose(jax.grad(found, every)(*at), jax.jit(jax.grad(exact, every))(*at), 1e-7)


@pytest.mark.parametrize("horizon", [math.inf, 4])
def test_a_failure_in_a_batch_spoils_nothing_else(horizon):
    law = dist.Exponential(1)

    def total(premium_rate, claim_rates):
        batch = jax.vmap(lambda x: ruin.probability(law, x, premium_rate, 3, horizon))(claim_rates)
        return jnp.where(batch.ok, batch.probability, 0).sum(), batch

    rates = jnp.array([1, math.nan, -1, math.inf])
    slope, batch = jax.jit(jax.grad(total, has_aux=True))(1.5, rates)
    left, alone, right = (
        ruin.probability(law, 1, 1.5 + h, 3, horizon).probability for h in (-1e-4, 0, 1e-4)
    )
    assert batch.status.tolist() == [Status.OK] + 3 * [Status.INVALID_INPUT]
    assert_allclose(batch.probability, [alone] + 3 * [math.nan], 1e-9)
    assert_allclose(slope, (right - left) / 2e-4, 1e-6)


def test_export_for_cuda():
    def everything(m):
        coefficient = ruin.adjustment_coefficient(*m.process()).coefficient
        return chance(m) + ruin.capital(*m.process(), 0.01).capital + coefficient

    assert_exports(everything, Reserve(dist.Constant(1), 1, 1.5, 3, 4, 0, 7, 0))

"""The tariff under JAX's transformations, and in other units and precisions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem.calibrate import tariff
from tests.calibrate.books import PLAIN, book


def price(outcomes, exposures, **options):
    """Depends on the rates, a policy's record and a standard error."""
    b = book()
    fit = tariff(outcomes, *b.panel, exposures, **options)
    first = {name: column[:8] for name, column in b.factors.items()}
    return fit.predict(first, b.groups[:8]).sum() / fit.base_rate + fit.relativities.stderr[0]


def differences(fn, y, e, dy, de):
    ahead, behind = (fn(y + h * dy, e + h * de) for h in (1e-3, -1e-3))
    return (ahead - behind) / 2e-3


def test_the_gradient_passes_through_the_fitted_variances_and_exports():
    b, rng = book(), np.random.default_rng(0)
    y, e, factors = b.counts, b.exposures, {"age": b.factors["age"]}

    def rate(y, e):
        return tariff(y, factors, exposures=e).rates[0]

    gradient = jax.jit(jax.grad(rate, (0, 1)))
    by_outcome, by_exposure = gradient(y, e)
    one_claim = y * (np.arange(y.size) == np.flatnonzero(y)[0])
    for dy, de in (one_claim, 0 * e), (y * rng.normal(size=y.size), e * rng.normal(size=y.size)):
        assert_allclose(by_outcome @ dy + by_exposure @ de, differences(rate, y, e, dy, de), 1e-4)
    assert "callback" not in jax.export.export(gradient, platforms=["cuda"])(y, e).mlir_module()


def test_the_derivative_for_losses_passes_through_their_credibility():
    b, rng = book(), np.random.default_rng(0)
    fn, columns = functools.partial(price, power=1.5, **PLAIN), (b.losses, b.exposures)
    moves = tuple(x * rng.normal(size=x.size) for x in columns)
    assert_allclose(jax.jvp(fn, columns, moves)[1], differences(fn, *columns, *moves), rtol=1e-4)


def test_a_bootstrap_is_a_vmap_whose_failures_stay_apart():
    b = book()
    weights = np.random.default_rng(0).poisson(1, (3, b.groups.max() + 1))[:, b.groups] * 1.0
    weights[1] = 0

    def refit(weights):
        return tariff(b.counts * weights, *b.panel, b.exposures * weights, **PLAIN)

    fits = jax.jit(jax.vmap(refit))(weights)
    assert fits.status.tolist() == [jp.Status.OK, jp.Status.INVALID_INPUT, jp.Status.OK]
    assert np.isnan(fits.relativities.multiplier[1]).all()
    assert_allclose(fits.rates[2], refit(weights[2]).rates, rtol=1e-6)


@pytest.mark.parametrize(("name", "power", "money"), [("counts", 1, 1), ("losses", 1.5, 1e9)])
def test_float32_in_any_units(name, power, money):
    b = book()
    exact = tariff(getattr(b, name), *b.panel, b.exposures, power=power)
    with jax.enable_x64(False):
        fit = tariff(getattr(b, name) * money, *b.panel, b.exposures * 1e6, power=power)
        expected = fit.predict(b.factors, b.groups, 1e6 / money)
    assert expected.dtype == jnp.float32
    assert_allclose(np.asarray(expected), exact.predict(b.factors, b.groups), rtol=1e-3)
    assert_allclose(np.asarray(fit.relativities.stderr), exact.relativities.stderr, rtol=1e-3)


def test_a_tolerance_that_cannot_be_met_is_not_ok():
    b = book()
    fit = tariff(b.counts, b.factors, exposures=b.exposures, tolerance=1e-30, **PLAIN)
    assert fit.status == jp.Status.NOT_CONVERGED

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxprem import numerics


def test_lambert_w_from_its_log():
    y = np.concatenate([np.linspace(-60, 60, 241), [-700, 1e3, 1e8, 1e200]])
    assert_allclose(jax.jit(numerics.lambert_w_exp)(y), special.wrightomega(y), rtol=2e-14)
    assert jax.grad(numerics.lambert_w_exp)(jnp.asarray(1.0)) == 0.5


def test_normal_tail():
    z = np.linspace(-30, 100, 521)
    assert_allclose(jax.jit(numerics.normal_log_sf)(z), special.log_ndtr(-z), rtol=1e-12)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 2e-15), (np.float32, 5e-7)])
def test_mills_ratio_and_its_slope(dtype, rtol):
    z = np.append(np.linspace(0, 12, 241), np.geomspace(12, 1e6, 40)).astype(dtype)
    with mp.workdps(40):
        points = [mp.mpf(float(x)) for x in z]
        ratios = [mp.ncdf(-x) / mp.npdf(x) for x in points]
        slopes = [x * ratio - 1 for x, ratio in zip(points, ratios, strict=True)]
    found, slope = jax.jvp(numerics.mills_ratio, [z], [np.ones_like(z)])
    assert_allclose(found, np.array(ratios, float), rtol=rtol)
    assert_allclose(slope, np.array(slopes, float), rtol=100 * rtol)
    assert numerics.mills_ratio(np.array(np.inf, dtype)) == 0


def test_incomplete_gamma():
    shapes = np.array([1e-3, 0.3, 1, 2, 3.7, 9.9, 50, 1e4])
    a, x = (
        v.ravel() for v in np.meshgrid(shapes, [1e-30, 0.5, 1.99, 2.01, 4, 11, 49, 800, 1.01e4])
    )
    lower, upper = jax.jit(numerics.log_incomplete_gamma)(a, np.log(x))
    with mp.workdps(40):
        for i in range(a.size):
            ends = (0, x[i]) if x[i] < a[i] else (x[i], mp.inf)
            expected = float(mp.log(mp.gammainc(a[i], *ends, regularized=True)))
            assert_allclose((lower if x[i] < a[i] else upper)[i], expected, rtol=1e-11)
    assert_allclose(np.logaddexp(lower, upper), 0, atol=1e-14)


def test_exprel():
    x = np.array([-50, -0.11, -0.09, 0, 1e-9, 0.1, 3])
    assert_allclose(numerics.exprel(jnp.asarray(x)), special.exprel(x), rtol=1e-15)
    assert_allclose(jax.hessian(numerics.exprel)(jnp.asarray(0.0)), 1 / 3)

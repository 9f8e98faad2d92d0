"""The inverse gamma and inverse Gaussian distributions, written as a user would write her own."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    LOG_SQRT_TWO_PI,
    Real,
    epsilon,
    log1mexp,
    log_gamma_density,
    log_incomplete_gamma,
    mills_ratio,
    normal_log_sf,
    positive,
)
from ._custom import Smooth
from ._paretos import mean_above_one


class InverseGamma(Smooth):
    """Density proportional to x^−(shape + 1)·exp(−scale/x) for x > 0, with shape > 0 and scale > 0.

    So 1/Z is `Gamma(shape, rate=scale)`. This is `invgamma` in actuar and in SciPy.
    """

    shape: Real = positive()
    scale: Real = positive()

    def log_sf(self, x: Any) -> Array:
        # Far enough towards 0 the survival function is 1, and the ratio must not overflow.
        ratio = jnp.minimum(self.scale / x, 2 * self.shape + 2000)
        tiny = ratio < jnp.finfo(x.dtype).tiny ** 0.25
        log_ratio = jnp.where(tiny, jnp.log(self.scale) - jnp.log(x), jnp.log(ratio))
        return log_incomplete_gamma(self.shape, log_ratio)[0]

    def log_prob(self, x: Any) -> Array:
        return log_gamma_density(self.shape, -jnp.log(x / self.scale)) - jnp.log(x)

    def tail_index(self) -> Array:
        return self.shape

    def _mean(self) -> Array:
        return mean_above_one(self.shape, self.scale)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.scale / jax.random.gamma(key, self.shape, shape, self.dtype)


class InverseGaussian(Smooth):
    """Density √(shape/(2πx³))·exp(−shape·(x − mu)²/(2·mu²·x)) for x > 0, with mu > 0 and shape > 0.

    The mean is `mu` and the variance mu³/shape; both fields are amounts of money. This is actuar's
    `invgauss(mean, shape)` and SciPy's `invgauss(mu/shape, scale=shape)`.
    """

    mu: Real = positive()
    shape: Real = positive()

    def log_sf(self, x: Any) -> Array:
        # S = P(N > a)·(1 − R(b)/R(a)), for Mills' ratio R. The tail must not subtract its logs.
        root = jnp.sqrt(self.shape / x)
        both = root * (x / self.mu + jnp.array([-1, 1], x.dtype))
        a, logs, ratios = both[0], normal_log_sf(both), mills_ratio(jnp.maximum(both, 0))
        log_first, near = logs[0], logs[1] - logs[0] + 2 * self.shape / self.mu
        far = jnp.log(ratios[1] / ratios[0])
        farthest = -jnp.log1p(2 * root / a) * (1 - 2 / (a * a + 4))
        in_tail = jnp.where(x * epsilon(x) ** 0.5 > self.mu, farthest, far)
        start = 8 if x.dtype == jnp.float64 else 3
        return log_first + log1mexp(jnp.where(a > start, in_tail, near))

    def log_prob(self, x: Any) -> Array:
        z = jnp.sqrt(self.shape / x) * (x / self.mu - 1)
        return 0.5 * jnp.log(self.shape / x) - jnp.log(x) - LOG_SQRT_TWO_PI - z**2 / 2

    def tail_index(self) -> Array:
        return jnp.full_like(self.mu, jnp.inf)

    def tail_rate(self) -> Array:
        return self.shape / self.mu / (2 * self.mu)

    def _mean(self) -> Array:
        return self.mu

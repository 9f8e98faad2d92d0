"""The lognormal family, with a closed form for its unlimited excess moments.

With z = (log K − μ)/σ and Mills' ratio R,

    m_k = Σⱼ C(k, j)(−K)ᵏ⁻ʲ e^{jμ + j²σ²/2} P(N > z − jσ) = Kᵏ φ(z) Σⱼ C(k, j)(−1)ᵏ⁻ʲ R(z − jσ).

A term with z < jσ takes the first form, less the second at jσ − z. The sum loses about (z/σ)ᵏ
roundings, so a small σ, like a limit, goes to the general quadrature, which is slower.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from ..numerics import (
    LOG_SQRT_TWO_PI,
    POSITIVE,
    REAL,
    Real,
    by_forward_mode,
    cond,
    implicit_root,
    mills_ratio,
    normal_log_sf,
    parameter,
)
from ._log_concave import LogConcave


class LogNormal(LogConcave):
    """log Z is normal with mean `mu` and standard deviation `sigma` > 0."""

    mu: Real = parameter(REAL)
    sigma: Real = parameter(POSITIVE)

    def tail_rate(self) -> Array:
        return jnp.zeros((), self.dtype)

    def _sf(self, x: Array) -> Array:
        inside, y = self._inside(x)
        above = erfc((y - self.mu) / self.sigma * math.sqrt(0.5)) / 2  # four times as quick as logs
        return jnp.where(inside, above, jnp.where(x > 0, 0, jnp.where(x <= 0, 1, x)))

    def _log_sf_at(self, y: Array) -> Array:
        return normal_log_sf((y - self.mu) / self.sigma)

    def _log_density_at(self, y: Array) -> Array:
        return -0.5 * ((y - self.mu) / self.sigma) ** 2 - jnp.log(self.sigma) - LOG_SQRT_TWO_PI

    def _log_quantile(self, log_sf: Array) -> Array:
        level = jax.lax.stop_gradient(log_sf)
        far = jnp.sqrt(-2 * jnp.minimum(level, -60))
        for _ in range(3):  # Newton's method, where the probability itself may underflow
            far += (normal_log_sf(far) - level) * mills_ratio(far)
        near = jnp.where(level > -1, ndtri(-jnp.expm1(level)), -ndtri(jnp.exp(level)))
        z = implicit_root(lambda z: normal_log_sf(z) - log_sf, jnp.where(level < -60, far, near))
        return self.mu + self.sigma * z

    def _mode(self, order: Array | int) -> Array:
        return self.mu + order * self.sigma**2

    def _density_at_zero(self) -> Array:
        return jnp.zeros_like(self.mu)

    def _mean(self) -> Array:
        return jnp.exp(self.mu + self.sigma**2 / 2)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.exp(self.mu + self.sigma * jax.random.normal(key, shape, self.dtype))

    def _excess_moment(self, order: int, lower: Array, upper: Array) -> Array:
        # The largest z whose moment does not underflow, and the roundings that may be lost.
        largest, allowed = (38, 1e5) if lower.dtype == jnp.float64 else (13, 500)
        unlimited = jnp.all(upper == jnp.inf)
        closed = unlimited & ((largest / self.sigma) ** order < allowed)
        # Outside the branch, moments of several orders share their terms. Unused, it stays finite.
        safe = jax.tree.map(lambda x: jnp.where(unlimited, x, 1), self)
        formula = by_forward_mode(lambda law, k: law._unlimited_moment(order, k))(safe, lower)
        general = cond(
            closed,
            lambda: jnp.zeros_like(lower),
            lambda: LogConcave._excess_moment(self, order, lower, upper),
        )
        return jnp.where(closed, formula, general)

    def _unlimited_moment(self, order: int, lower: Array) -> Array:
        positive = lower > 0
        log_lower = jnp.log(jnp.where(positive, lower, 1))
        z = (log_lower - self.mu) / self.sigma
        whole = ratios = jnp.zeros_like(z)
        for j in range(order + 1):
            coefficient, u = math.comb(order, j) * (-1) ** (order - j), z - j * self.sigma
            left = ~positive | (u < 0)
            sign = jnp.where(u < 0, -1, jnp.ones_like(u))
            ratios += coefficient * sign * mills_ratio(sign * u)
            moment = jnp.exp(j * self.mu + (j * self.sigma) ** 2 / 2)
            power = jnp.where(left, lower, 0) ** (order - j)
            whole += coefficient * jnp.where(left, power * moment, 0)
        scale = jnp.exp(order * log_lower - z**2 / 2 - LOG_SQRT_TWO_PI)
        return whole + jnp.where(positive, scale, 0) * ratios

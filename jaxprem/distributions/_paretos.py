"""Relatives of the Pareto distribution, each written as a user would write her own."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.nn import softplus
from jax.scipy.special import gammaln

from ..numerics import Real, between, exprel, log1mexp, non_negative, positive, real, scan
from ._custom import Smooth

_FRACTION_TERMS = 200  # enough for shapes up to 10,000


def mean_above_one(index: Array, numerator: Array) -> Array:
    """numerator/(index − 1), or inf for a tail index of 1 or less."""
    return jnp.where(index > 1, numerator / jnp.where(index > 1, index - 1, 1), jnp.inf)


class LogLogistic(Smooth):
    """P(Z > x) = 1/(1 + (x/scale)^shape) for x ≥ 0, with shape > 0 and scale > 0.

    The scale is the median. This is actuar's `llogis` and SciPy's `fisk`.
    """

    shape: Real = positive()
    scale: Real = positive()

    def log_sf(self, x: Any) -> Array:
        return -softplus(self.shape * jnp.log(x / self.scale))

    def inverse_log_sf(self, log_sf: Any) -> Array:
        return self.scale * jnp.exp((log1mexp(log_sf) - log_sf) / self.shape)

    def log_prob(self, x: Any) -> Array:
        start = jnp.log(self.shape / self.scale) + _log_power(x / self.scale, self.shape - 1)
        return start - 2 * softplus(self.shape * jnp.log(x / self.scale))

    def tail_index(self) -> Array:
        return self.shape

    def _mean(self) -> Array:
        angle = math.pi / jnp.where(self.shape > 1, self.shape, 2)
        return jnp.where(self.shape > 1, self.scale * angle / jnp.sin(angle), jnp.inf)


def _log_power(x: Array, power: Array) -> Array:
    """log(x^power), where 0⁰ is 1."""
    return jnp.where((x == 0) & (power == 0), 0, power * jnp.log(x))


class SingleParameterPareto(Smooth):
    """P(Z > x) = (minimum/x)^shape for x ≥ minimum, with shape > 0 and minimum > 0.

    The minimum counts as known, so a fit holds it. This is actuar's `pareto1` and SciPy's `pareto`.
    """

    shape: Real = positive()
    minimum: Real = positive()
    held: ClassVar[tuple[str, ...]] = ("minimum",)

    def log_sf(self, x: Any) -> Array:
        return -self.shape * jnp.log1p((x - self.minimum) / self.minimum)

    def log_prob(self, x: Any) -> Array:
        inside = jnp.log(self.shape / x) - self.shape * jnp.log(x / self.minimum)
        return jnp.where(x >= self.minimum, inside, -jnp.inf)

    def inverse_log_sf(self, log_sf: Any) -> Array:
        return self.minimum * jnp.exp(-log_sf / self.shape)

    def tail_index(self) -> Array:
        return self.shape

    def _mean(self) -> Array:
        return mean_above_one(self.shape, self.shape * self.minimum)


class GeneralizedPareto(Smooth):
    """P(Z > x) = (1 + shape·(x − location)/scale)^(−1/shape) for x ≥ location: the law of peaks.

    The shape ξ is any number, scale > 0 and location ≥ 0. At ξ = 0 it is an exponential, and for
    ξ < 0 it ends at location − scale/ξ. A fit holds the location. This is SciPy's `genpareto`;
    actuar gives that name to `BetaPrime`.
    """

    shape: Real = real()
    scale: Real = positive()
    location: Real = non_negative(default=0.0)
    held: ClassVar[tuple[str, ...]] = ("location",)

    def _depth(self, x: Array) -> Array:
        """log(1 + ξz)/ξ, with its limit and derivatives at ξ = 0."""
        z = jnp.where(x < self.location, 0, x - self.location) / self.scale
        log_base = jnp.log1p(self.shape * z)
        depth = jnp.where(jnp.abs(log_base) < 0.1, z / exprel(log_base), log_base / self.shape)
        return jnp.where(self.shape * z > -1, depth, jnp.inf)

    def log_sf(self, x: Any) -> Array:
        return -self._depth(x)

    def log_prob(self, x: Any) -> Array:
        depth = self._depth(x)
        inside = (x >= self.location) & (depth < jnp.inf)
        return jnp.where(inside, -jnp.log(self.scale) - (1 + self.shape) * depth, -jnp.inf)

    def inverse_log_sf(self, log_sf: Any) -> Array:
        end = jnp.where(self.shape < 0, -1 / self.shape, jnp.inf)
        z = jnp.where(log_sf > -jnp.inf, -log_sf * exprel(-self.shape * log_sf), end)
        return self.location + self.scale * z

    def tail_index(self) -> Array:
        return 1 / jnp.where(self.shape > 0, self.shape, 0)

    def tail_rate(self) -> Array:
        return jnp.where(self.shape == 0, 1 / self.scale, jnp.where(self.shape < 0, jnp.inf, 0))

    def _mean(self) -> Array:
        return self.location + mean_above_one(2 - self.shape, self.scale)


class BetaPrime(Smooth):
    """Density proportional to x^(shape2 − 1)·(x + scale)^−(shape1 + shape2) for x ≥ 0.

    Both shapes are in (0, 10,000), and scale > 0. This is the generalised Pareto of actuar
    (`genpareto`) and of *Loss Models*, and SciPy's `betaprime(shape2, shape1)`.
    """

    shape1: Real = between(0, 1e4)
    shape2: Real = between(0, 1e4)
    scale: Real = positive()

    def _log_kernel(self, x: Array, power: Array) -> Array:
        """log(u^power·(1 − u)^shape1/B(shape1, shape2)), for u = x/(x + scale)."""
        a, b = self.shape1, self.shape2
        log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
        near = jnp.where((x == 0) & (power == 0), 0, -power * jnp.log1p(self.scale / x))
        return near - a * jnp.log1p(x / self.scale) - log_beta

    def log_sf(self, x: Any) -> Array:
        # Whichever tail of the incomplete beta function has the quicker continued fraction.
        upper = x * (self.shape1 + 1) > self.scale * (self.shape2 + 1)
        a = jnp.where(upper, self.shape1, self.shape2)
        b = jnp.where(upper, self.shape2, self.shape1)
        fraction = _beta_fraction(a, b, jnp.where(upper, self.scale, x) / (x + self.scale))
        log_tail = self._log_kernel(x, self.shape2) - jnp.log(a * fraction)
        return jnp.where(upper, log_tail, log1mexp(log_tail))

    def log_prob(self, x: Any) -> Array:
        return self._log_kernel(x, self.shape2 - 1) - jnp.log(x + self.scale)

    def tail_index(self) -> Array:
        return self.shape1

    def _mean(self) -> Array:
        return mean_above_one(self.shape1, self.scale * self.shape2)

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        first, second = (
            jax.random.loggamma(own, power, shape, self.dtype)
            for own, power in zip(jax.random.split(key), (self.shape1, self.shape2), strict=True)
        )
        return self.scale * jnp.exp(second - first)


def _beta_fraction(a: Array, b: Array, u: Array) -> Array:
    """The denominator in I_u(a, b) = uᵃ(1 − u)ᵇ/(a·B(a, b))/(1 + d₁/(1 + d₂/(1 + …)))."""

    def two_terms(rest: Array, m: Array) -> tuple[Array, None]:
        odd = -(a + m) * (a + b + m) / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) / ((a + 2 * m + 1) * (a + 2 * m + 2))
        return 1 + odd * u / (1 + even * u / rest), None

    terms = jnp.arange(_FRACTION_TERMS, dtype=u.dtype)
    return scan(two_terms, 1 + 0 * u, terms, reverse=True)[0]

"""The parametric families, each in terms of y = log x."""

import abc
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from ..numerics import (
    POSITIVE,
    Real,
    find_root,
    log1mexp,
    log_gamma_density,
    log_incomplete_gamma,
    parameter,
)
from ._log_concave import LogConcave


def _power_at_zero(power: Array, otherwise: Array) -> Array:
    """The limit at 0 of a density that starts as `otherwise`·x^(power − 1)."""
    return jnp.where(power == 1, otherwise, jnp.where(power < 1, jnp.inf, 0))


class Exponential(LogConcave):
    """P(Z > x) = exp(−rate·x), for rate > 0."""

    rate: Real = parameter(POSITIVE)

    def tail_rate(self) -> Array:
        return self.rate

    def _log_sf(self, x: Array) -> Array:
        inside = (x >= 0) & (x < jnp.inf)
        return jnp.where(x == jnp.inf, -jnp.inf, 0 - self.rate * jnp.where(inside, x, 0))

    def _log_sf_at(self, y: Array) -> Array:
        return -self.rate * jnp.exp(y)

    def _log_density_at(self, y: Array) -> Array:
        return y + jnp.log(self.rate) + self._log_sf_at(y)

    def _log_quantile(self, log_sf: Array) -> Array:
        return jnp.log(-log_sf / self.rate)

    def _mode(self, order: Array | int) -> Array:
        return jnp.log((1 + order) / self.rate)

    def _density_at_zero(self) -> Array:
        return self.rate

    def _mean(self) -> Array:
        return 1 / self.rate


class Gamma(LogConcave):
    """Density proportional to x^(shape − 1)·exp(−rate·x), for shape > 0 and rate > 0."""

    shape: Real = parameter(POSITIVE)
    rate: Real = parameter(POSITIVE)

    def tail_rate(self) -> Array:
        return self.rate

    def _log_sf_at(self, y: Array) -> Array:
        return log_incomplete_gamma(self.shape, y + jnp.log(self.rate))[1]

    def _log_density_at(self, y: Array) -> Array:
        return log_gamma_density(self.shape, y + jnp.log(self.rate))

    def _log_quantile(self, log_sf: Array) -> Array:
        log_cdf = log1mexp(log_sf)

        def excess_log_odds(y: Array) -> Array:
            below, above = log_incomplete_gamma(self.shape, y)
            return below - above - (log_cdf - log_sf)

        # The first term of the series bounds the quantile below, and Chernoff's bound above.
        lower = (log_cdf + gammaln(self.shape + 1)) / self.shape
        upper = jnp.log(self.shape + jnp.sqrt(-2 * self.shape * log_sf) - log_sf)
        y, _ = find_root(excess_log_odds, lower - 1, upper + 1, jnp.where(lower < -1, lower, upper))
        return y - jnp.log(self.rate)

    def _mode(self, order: Array | int) -> Array:
        return jnp.log((self.shape + order) / self.rate)

    def _density_at_zero(self) -> Array:
        return _power_at_zero(self.shape, self.rate)

    def _mean(self) -> Array:
        return self.shape / self.rate

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.gamma(key, self.shape, shape, self.dtype) / self.rate


class Weibull(LogConcave):
    """P(Z > x) = exp(−(x/scale)^shape), for shape > 0 and scale > 0."""

    shape: Real = parameter(POSITIVE)
    scale: Real = parameter(POSITIVE)

    def tail_rate(self) -> Array:
        return jnp.where(self.shape == 1, 1 / self.scale, jnp.where(self.shape > 1, jnp.inf, 0))

    def _log_hazard(self, y: Array) -> Array:
        ceiling = 0.8 * math.log(jnp.finfo(y.dtype).max)  # beyond it, derivatives would overflow
        return jnp.minimum(self.shape * (y - jnp.log(self.scale)), ceiling)

    def _log_sf_at(self, y: Array) -> Array:
        return -jnp.exp(self._log_hazard(y))

    def _log_density_at(self, y: Array) -> Array:
        return jnp.log(self.shape) + self._log_hazard(y) + self._log_sf_at(y)

    def _log_quantile(self, log_sf: Array) -> Array:
        return jnp.log(self.scale) + jnp.log(-log_sf) / self.shape

    def _mode(self, order: Array | int) -> Array:
        return jnp.log(self.scale) + jnp.log1p(order / self.shape) / self.shape

    def _density_at_zero(self) -> Array:
        return _power_at_zero(self.shape, 1 / self.scale)

    def _mean(self) -> Array:
        return jnp.exp(jnp.log(self.scale) + gammaln(1 + 1 / self.shape))


class _PowerTail(LogConcave):
    """P(Z > x) = (1 + (x/scale)^inner)^−outer."""

    @abc.abstractmethod
    def _terms(self) -> tuple[Array, Array, Array]:
        """The outer power, the inner power and the log of the scale."""

    def tail_index(self) -> Array:
        outer, inner, _ = self._terms()
        return outer * inner

    def tail_rate(self) -> Array:
        return jnp.zeros((), self.dtype)

    def _log_sf_at(self, y: Array) -> Array:
        outer, inner, log_scale = self._terms()
        return -outer * jax.nn.softplus(inner * (y - log_scale))

    def _log_density_at(self, y: Array) -> Array:
        outer, inner, log_scale = self._terms()
        return (
            jnp.log(outer * inner) - jax.nn.softplus(inner * (log_scale - y)) + self._log_sf_at(y)
        )

    def _log_quantile(self, log_sf: Array) -> Array:
        outer, inner, log_scale = self._terms()
        return log_scale + (log1mexp(log_sf / outer) - log_sf / outer) / inner

    def _mode(self, order: Array | int) -> Array:
        outer, inner, log_scale = self._terms()
        return log_scale + jnp.log((inner + order) / jnp.maximum(outer * inner - order, 0)) / inner

    def _density_at_zero(self) -> Array:
        outer, inner, log_scale = self._terms()
        return _power_at_zero(inner, outer * jnp.exp(-log_scale))


class Pareto(_PowerTail):
    """The Lomax form: P(Z > x) = (1 + x/scale)^−shape, for shape > 0 and scale > 0."""

    shape: Real = parameter(POSITIVE)
    scale: Real = parameter(POSITIVE)

    def _terms(self) -> tuple[Array, Array, Array]:
        return self.shape, jnp.ones_like(self.shape), jnp.log(self.scale)

    def _mean(self) -> Array:
        finite = self.shape > 1
        return jnp.where(finite, self.scale / jnp.where(finite, self.shape - 1, 1), jnp.inf)


class Burr(_PowerTail):
    """P(Z > x) = (1 + (x/scale)^shape2)^−shape1, with all three parameters above 0."""

    shape1: Real = parameter(POSITIVE)
    shape2: Real = parameter(POSITIVE)
    scale: Real = parameter(POSITIVE)

    def _terms(self) -> tuple[Array, Array, Array]:
        return self.shape1, self.shape2, jnp.log(self.scale)

    def _mean(self) -> Array:
        finite = self.tail_index() > 1
        rest = jnp.where(finite, self.shape1 - 1 / self.shape2, 1)
        log_ratio = gammaln(1 + 1 / self.shape2) + gammaln(rest) - gammaln(self.shape1)
        return jnp.where(finite, self.scale * jnp.exp(log_ratio), jnp.inf)

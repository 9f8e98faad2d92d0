"""Distributions with a density, each described by the law of y = log Z."""

import abc
import math

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import log1mexp, tanh_sinh
from ._base import Distribution
from ._excess import excess_moment


class Continuous(Distribution):
    """A distribution whose log has a log-concave density, as every family here has.

    A subclass gives its formulas for finite y = log x. This class supplies the edges at 0 and inf,
    with finite derivatives, and the excess moments.
    """

    @abc.abstractmethod
    def _log_sf_at(self, y: Array) -> Array:
        """log P(log Z > y)."""

    @abc.abstractmethod
    def _log_density_at(self, y: Array) -> Array:
        """The log of the density of log Z."""

    @abc.abstractmethod
    def _log_quantile(self, log_sf: Array) -> Array:
        """The inverse of `_log_sf_at`, on (−inf, 0)."""

    @abc.abstractmethod
    def _mode(self, order: Array | int) -> Array:
        """The y at which e^{order·y} times the density of log Z peaks; inf if it only rises."""

    @abc.abstractmethod
    def _density_at_zero(self) -> Array:
        """The limit of the density of Z at 0."""

    def _inside(self, x: Array) -> tuple[Array, Array]:
        inside = (x > 0) & (x < jnp.inf)
        typical = jax.lax.stop_gradient(self._mode(0))
        return inside, jnp.where(inside, jnp.log(jnp.where(inside, x, 1)), typical)

    def _log_sf(self, x: Array) -> Array:
        inside, y = self._inside(x)
        slope = self._density_at_zero()
        at_zero = 0 - jnp.where(slope < jnp.inf, slope, 0) * jnp.where(x == 0, x, 0)
        return jnp.where(inside, self._log_sf_at(y), jnp.where(x > 0, -jnp.inf, at_zero))

    def _log_prob(self, x: Array) -> Array:
        inside, y = self._inside(x)
        density = self._density_at_zero()
        finite = (density > 0) & (density < jnp.inf)
        limit = jnp.where(density > 0, jnp.inf, -jnp.inf)
        at_zero = jnp.where(finite, jnp.log(jnp.where(finite, density, 1)), limit)
        return jnp.where(inside, self._log_density_at(y) - y, jnp.where(x == 0, at_zero, -jnp.inf))

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        inside = (log_sf < 0) & (log_sf > -jnp.inf)
        x = jnp.exp(self._log_quantile(jnp.where(inside, log_sf, -1)))
        return jnp.where(inside, x, jnp.where(log_sf == 0, 0, jnp.inf))

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._inverse_log_sf(-jax.random.exponential(key, shape, self.dtype))

    def _excess_moment(self, order: int, lower: Array, upper: Array) -> Array:
        return excess_moment(self, order, lower, jnp.broadcast_to(upper, lower.shape))

    def quadrature(
        self, lower: Array | float = -math.inf, upper: Array | float = math.inf, points: int = 64
    ) -> tuple[Array, Array]:
        top, bottom = self.log_sf(lower), self.log_sf(upper)
        some = top > bottom
        top, bottom = jnp.where(some, top, 0), jnp.where(some, bottom, -1)
        log_share = log1mexp(bottom - top)
        log_nodes, weights = tanh_sinh(points, self.dtype)
        # The survival probability runs from `bottom` to `top`, taken in logs to keep both ends.
        log_sf = top + jnp.minimum(jnp.logaddexp(bottom - top, log_share + log_nodes), 0)
        return self.inverse_log_sf(log_sf), jnp.where(some, jnp.exp(top + log_share), 0) * weights

"""What follows for any distribution that has a density: draws, quadrature and excess moments."""

import abc
import math

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import log1mexp, tanh_sinh
from ._base import Distribution, Points


class Continuous(Distribution):
    """A distribution without atoms."""

    @abc.abstractmethod
    def _layers(self, order: int, lower: Points, upper: Points, log_beyond: Points) -> list[Points]:
        """The excess moments of orders 1 to `order`, which are finite, between constant bounds.

        `log_beyond` is log P(Z > upper).
        """

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.inverse_log_sf(-jax.random.exponential(key, shape, self.dtype))

    def _excess_moment(self, order: int, lower: Array, upper: Array) -> Array:
        """With exact derivatives in the bounds K and M, at 0 and inf too.

        `_layers` sees them as constants K₀ and M₀. Their derivatives come from writing
        m_k = ∫ k(x − K)ᵏ⁻¹ P(Z > x) dx as the part over (K₀, M₀), a polynomial in K₀ − K, plus two
        slivers of zero width.
        """
        limited = jnp.broadcast_to(upper < jnp.inf, lower.shape)
        infinite = ~limited & (order >= self.tail_index())
        upper = jnp.where(limited, jnp.broadcast_to(upper, lower.shape), 2 * lower + 1)
        low, high = jax.lax.stop_gradient((lower, upper))
        end = jnp.where(limited | infinite, high, jnp.inf)

        middles = jnp.stack([(lower + low) / 2, (high + upper) / 2])
        log_sf = self._log_sf(jnp.concatenate([middles, end[None]]))
        slivers = order * (middles - lower[None]) ** (order - 1) * jnp.exp(log_sf[:2])
        total = (low - lower) * slivers[0] + jnp.where(limited, upper - high, 0) * slivers[1]
        for k, moment in enumerate(self._layers(order, low, end, log_sf[2]), 1):
            total += math.comb(order, k) * (low - lower) ** (order - k) * moment
        return jnp.where(infinite, jnp.inf, total)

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

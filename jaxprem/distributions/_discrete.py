"""Distributions of finitely many equally likely values."""

import abc
import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..numerics import NON_NEGATIVE, Real, epsilon, parameter
from ._base import Distribution


class _Discrete(Distribution):
    @abc.abstractmethod
    def _points(self) -> Array: ...

    def atoms(self) -> tuple[Array, Array]:
        points = self._points()
        return points, jnp.full_like(points, 1 / points.size)

    def quadrature(
        self, lower: Array | float = -math.inf, upper: Array | float = math.inf, points: int = 64
    ) -> tuple[Array, Array]:
        values, masses = self.atoms()
        return values, jnp.where((values > lower) & (values <= upper), masses, 0)

    def _count(self, x: Array, side: str) -> Array:
        """How many points lie below x ("left") or at most at x ("right")."""
        return jnp.searchsorted(jnp.sort(self._points()), x, side).astype(x.dtype)

    def _log_sf(self, x: Array) -> Array:
        size, below = self._points().size, self._count(x, "right")
        return jnp.where(2 * below < size, jnp.log1p(-below / size), jnp.log((size - below) / size))

    def _log_prob(self, x: Array) -> Array:
        return jnp.log((self._count(x, "right") - self._count(x, "left")) / self._points().size)

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        points = jnp.sort(self._points())
        # A level that is a whole number of points must not be pushed past it by rounding.
        rank = jnp.ceil(-jnp.expm1(log_sf) * points.size * (1 - 4 * epsilon(log_sf)))
        return points[jnp.clip(rank.astype(jnp.int32) - 1, 0, points.size - 1)]

    def _mean(self) -> Array:
        return self._points().mean()

    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jax.random.choice(key, self._points(), shape)

    def _excess_moment(self, order: int, lower: Array, upper: Array) -> Array:
        points = self._points().reshape((1,) * lower.ndim + (-1,))
        lower, upper = lower[..., None], jnp.broadcast_to(upper, lower.shape)[..., None]
        paid = jnp.where(points > lower, jnp.where(points > upper, upper, points) - lower, 0)
        return (paid**order).mean(-1)


class Constant(_Discrete):
    """Z = `value` ≥ 0 for certain."""

    value: Real = parameter(NON_NEGATIVE)

    def _points(self) -> Array:
        return self.value[None]


class Empirical(_Discrete):
    """Each of `values` ≥ 0 is equally likely. Quantiles are sample values, never interpolated."""

    values: Float[Real, "values"] = parameter(NON_NEGATIVE, ndim=1)

    def __check_init__(self) -> None:
        if self.values.size == 0:
            raise ValueError("Empirical.values must hold at least one number, got none")

    def _points(self) -> Array:
        return self.values

"""Strategies as functions of the market's price and of time."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import NON_NEGATIVE, POSITIVE, Numbers, compiled
from ._peaks import Peaks

INTERVALS = 128
EDGE = 4  # the outer nodes of a grid of prices feel its boundary


class Rule(eqx.Module):
    """A strategy: call it with a market price and a time for the relative premium.

    Attributes:
        horizon: The last time that it covers.
        price_range: The lowest and highest price that it covers, or None for all.
    """

    horizon: Scalar
    price_range: Float[Array, "2"] | None

    @compiled(price=POSITIVE, time=NON_NEGATIVE)
    def __call__(
        self, price: Float[Numbers, "*#at"], time: Float[Numbers, "*#at"]
    ) -> Float[Array, "*at"]:
        """k for broadcast prices and times; NaN for those that the rule does not cover."""
        price, time = jnp.broadcast_arrays(jnp.asarray(price), jnp.asarray(time))
        covered = time <= self.horizon * (1 + 1e-6)
        if self.price_range is not None:
            covered &= (price >= self.price_range[0]) & (price <= self.price_range[1])
        premium = jax.vmap(self.nearest)(jnp.log(price).ravel(), time.ravel())
        return jnp.where(covered, premium.reshape(price.shape), jnp.nan)

    @abc.abstractmethod
    def nearest(self, log_price: Scalar, time: Scalar) -> Scalar:
        """k for one log price and one time, or for the nearest that the rule covers."""


class Steps(Rule):
    """A fixed path of equal steps."""

    premiums: Float[Array, "intervals"]

    def nearest(self, log_price: Scalar, time: Scalar) -> Scalar:
        index = (time / self.horizon * self.premiums.size).astype(jnp.int32)
        return self.premiums[jnp.clip(index, 0, self.premiums.size - 1)]


class Feedback(Rule):
    """The optimal rule. It is tabulated before clipping, so that its kinks stay sharp."""

    table: Float[Array, "times nodes"]  # by `graded` time to go, then by log price
    grading: Scalar
    lower: Scalar
    upper: Scalar

    def nearest(self, log_price: Scalar, time: Scalar) -> Scalar:
        row = interpolate(self.table, place(1 - time / self.horizon, self.grading))
        if self.price_range is None:
            return self._premium(row[0])
        low, high = jnp.log(self.price_range)
        share = (log_price - low) / (high - low)
        share = jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))
        return self._premium(interpolate(row, EDGE + share * (row.size - 1 - 2 * EDGE)))

    def _premium(self, entry: Scalar) -> Scalar:
        return jnp.clip(entry, self.lower, self.upper)


class Response(Feedback):
    """The optimal rule where the premium can jump. Its `table` holds the cost, which cannot."""

    costs: Float[Array, "costs"]  # rising
    premiums: Float[Array, "costs"]  # the best at each
    sales: Float[Array, "costs"]

    def _premium(self, entry: Scalar) -> Scalar:
        index = jnp.clip(jnp.searchsorted(self.costs, entry) - 1, 0, self.costs.size - 2)
        (low, high), premiums, sales = (
            jax.lax.dynamic_slice_in_dim(x, index, 2)
            for x in (self.costs, self.premiums, self.sales)
        )
        rise = premiums[1] - premiums[0]
        between = premiums[0] + rise * jnp.clip((entry - low) / (high - low), 0, 1)
        return jnp.where(rise > 16 * (high - low), Peaks(premiums, sales).best(entry)[0], between)


class Tabled(eqx.Module):
    """A smooth function from 0 to the `horizon`, by its values at the `graded` nodes."""

    table: Float[Array, "times ..."]
    horizon: Scalar
    grading: Scalar

    def __call__(self, time: Scalar) -> Array:
        return interpolate(self.table, place(time / self.horizon, self.grading))


def grading(rate: Array, horizon: Array) -> Array:
    """How closely `graded` nodes must crowd to follow a transient that fades at `rate`."""
    return jax.lax.stop_gradient(jnp.log(1.1 + rate * horizon / 4))


def graded(grading: Array) -> Array:
    """Nodes from 0 to 1 that crowd towards 0."""
    nodes = jnp.expm1(grading * jnp.linspace(0, 1, INTERVALS + 1, dtype=grading.dtype))
    return (nodes / nodes[-1]).at[-1].set(1)


def place(share: Array, grading: Array) -> Array:
    """The fractional index of `share` among the `graded` nodes."""
    return INTERVALS * jnp.log1p(jnp.where(share < 0, 0, share) * jnp.expm1(grading)) / grading


def interpolate(table: Array, index: Array) -> Array:
    """The cubic through the four rows of `table` nearest to a fractional `index`."""
    first = jnp.clip(jnp.floor(index) - 1, 0, len(table) - 4)
    u = index - first
    a, b, c, d = jax.lax.dynamic_slice_in_dim(table, first.astype(jnp.int32), 4)
    return a + u * (b - a + (u - 1) / 2 * (c - 2 * b + a + (u - 2) / 3 * (d - 3 * (c - b) - a)))

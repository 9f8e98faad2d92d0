"""Demand curves G(k), and the relative premium k that maximises G(k)·(k − cost)."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numbers,
    Parameters,
    Real,
    compiled,
    elementwise,
    epsilon,
    find_root,
    implicit_root,
    parameter,
)

_MARKUPS = np.concatenate([[0], np.geomspace(1e-6, 1e-2, 16), np.geomspace(0.011, 1e3, 111)])


class Demand(Parameters):
    """New business in a unit of time, for each unit of exposure, at a relative premium.

    A subclass needs only `rate`. Its best premium is then found numerically.
    """

    closed_form: ClassVar[bool] = False
    always_finite: ClassVar[bool] = False

    @compiled(relative_premium=NON_NEGATIVE)
    def __call__(self, relative_premium: Numbers) -> Array:
        """G at each of these relative premiums."""
        return self.rate(jnp.asarray(relative_premium))

    @abc.abstractmethod
    def rate(self, premium: Array) -> Array:
        """G, elementwise. It must not be negative, nor rise with the premium."""

    def continued(self, premium: Array) -> Array:
        """G continued smoothly past the premium where it ends."""
        return self.rate(premium)

    def ceiling(self, lower: Array, upper: Array) -> Array:
        """`upper`, or the premium from `lower` up at which demand ends, if that comes first."""
        demand, grid = jax.lax.stop_gradient((self, lower + jnp.asarray(_MARKUPS, lower.dtype)))
        ended = demand.rate(grid) <= 0
        first = jnp.argmax(ended)

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            over = demand.rate(middle) <= 0
            return jnp.where(over, bracket[0], middle), jnp.where(over, middle, bracket[1])

        _, end = jax.lax.fori_loop(0, 52, halve, (grid[jnp.maximum(first - 1, 0)], grid[first]))
        return jnp.where(ended[0], lower, jnp.where(ended.any() & (end < upper), end, upper))

    def best_premium(self, cost: Array, lower: Array, upper: Array) -> Array:
        """The best premium for each `cost`, inf if there is none. A closed form is not clipped."""
        return elementwise(self._search, cost, lower, upper)

    def _search(self, cost: Array, lower: Array, upper: Array) -> Array:
        """Scan the mark-ups over cost, then solve the first-order condition beside the best."""
        least = jnp.where(cost >= upper, upper, jnp.where(cost > lower, cost, lower))
        demand, c, low, high = jax.lax.stop_gradient((self, cost, least, upper))
        grid = jnp.minimum(low + jnp.asarray(_MARKUPS, cost.dtype), high)
        grid = grid.at[-1].set(jnp.where(high < jnp.inf, high, grid[-1]))
        profit = demand.rate(grid) * (grid - c)
        best, last = jnp.argmax(jnp.where(jnp.isnan(profit), -jnp.inf, profit)), grid.size - 1
        rising = demand._decline(grid[best], c) < 0
        left = jnp.where(rising, best, jnp.maximum(best - 1, 0))
        right = jnp.where(rising, jnp.minimum(best + 1, last), best)
        root, _ = find_root(lambda k: demand._decline(k, c), grid[left], grid[right])

        # At a corner of the curve the premium stays put when the cost moves.
        flat = jnp.abs(demand._decline(root, c)) <= 8 * epsilon(c) ** 0.5 * demand.rate(root)
        moving = implicit_root(lambda k: self._decline(k, cost), jnp.where(flat, root, 1))
        premium = jnp.where((best == 0) & ~rising, least, jnp.where(flat, moving, root))
        return jnp.where(rising & ((best == last) | (grid[best] == high)), upper, premium)

    def _decline(self, premium: Array, cost: Array) -> Array:
        """Minus the slope of the profit; positive, too, where demand has ended."""
        rate, slope = jax.jvp(self.rate, (premium,), (jnp.ones_like(premium),))
        return jnp.where(rate > 0, -rate - slope * (premium - cost), 1)


class LinearDemand(Demand):
    """G(k) = a·max(b − k, 0).

    Attributes:
        slope: a > 0, for a unit of time.
        cutoff: The relative premium b > 0 from which nobody buys.
    """

    closed_form: ClassVar[bool] = True
    always_finite: ClassVar[bool] = True
    slope: Real = parameter(POSITIVE)
    cutoff: Real = parameter(POSITIVE)

    def rate(self, premium: Array) -> Array:
        return self.slope * jnp.where(premium >= self.cutoff, 0, self.cutoff - premium)

    def continued(self, premium: Array) -> Array:
        return self.slope * (self.cutoff - premium)

    def ceiling(self, lower: Array, upper: Array) -> Array:
        end = jnp.where(self.cutoff > lower, self.cutoff, lower)
        return jnp.where(end <= upper, end, upper)

    def best_premium(self, cost: Array, lower: Array, upper: Array) -> Array:
        return (self.cutoff + cost) * 0.5


class PowerDemand(Demand):
    """G(k) = b·k^(−a).

    Attributes:
        elasticity: a > 1.
        scale: The demand b > 0 at the market's price, for a unit of time.
    """

    closed_form: ClassVar[bool] = True
    elasticity: Real = parameter(Domain(1))
    scale: Real = parameter(POSITIVE)

    def rate(self, premium: Array) -> Array:
        return self.scale * jnp.exp(-self.elasticity * jnp.log(premium))

    def ceiling(self, lower: Array, upper: Array) -> Array:
        return upper

    def best_premium(self, cost: Array, lower: Array, upper: Array) -> Array:
        return cost * (self.elasticity / (self.elasticity - 1))


class FunctionDemand(Demand):
    """A user's function of the relative premium. Where it is negative, nobody buys."""

    curve: Callable[[Array], Array]

    def rate(self, premium: Array) -> Array:
        sales = elementwise(self.curve, premium)
        return jnp.where(sales < 0, 0, sales)

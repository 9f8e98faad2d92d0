"""Demand curves G(k), and the relative premium k that maximises G(k)·(k − cost)."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numbers,
    Parameters,
    Real,
    bisect,
    compiled,
    elementwise,
    parameter,
)
from ._peaks import chart

Premiums = Float[Array, "*premiums"]
_MARKUPS = np.concatenate([[0], np.geomspace(1e-6, 1e-2, 16), np.geomspace(0.011, 1e3, 111)])


class Demand(Parameters):
    """New business in a unit of time, for each unit of exposure, at a relative premium.

    A subclass declares its fields, such as `scale: float = jp.positive()`, and writes `rate`. Its
    best premium is then found numerically. One with a formula for that overrides `best_premium`.

    Attributes:
        closed_form: Whether `best_premium` is a smooth formula that is best, once it is clipped,
            within any bounds. `ceiling` and `continued` must then be formulas too.
        always_finite: Whether a best premium exists at any cost, so that none need be checked for.
    """

    closed_form: ClassVar[bool] = False
    always_finite: ClassVar[bool] = False

    @compiled(relative_premium=NON_NEGATIVE)
    def __call__(self, relative_premium: Float[Numbers, "*premiums"]) -> Premiums:
        """G at each of these relative premiums."""
        return self.rate(jnp.asarray(relative_premium))

    @abc.abstractmethod
    def rate(self, premium: Premiums) -> Premiums:
        """G, elementwise. It must not be negative, and may have corners and steps."""

    def continued(self, premium: Premiums) -> Premiums:
        """G continued smoothly past the premium where it ends."""
        return self.rate(premium)

    def ceiling(self, lower: Scalar, upper: Scalar) -> Scalar:
        """`upper`, or the premium from `lower` up at which demand ends, if that comes first."""
        demand, grid = jax.lax.stop_gradient((self, lower + jnp.asarray(_MARKUPS, lower.dtype)))
        sells = demand.rate(grid) > 0
        last = grid.size - 1 - jnp.argmax(sells[::-1])
        _, end = bisect(lambda k: demand.rate(k) > 0, grid[last], grid[last + 1], 52)
        return jnp.where(sells.any(), jnp.where(~sells[-1] & (end < upper), end, upper), lower)

    def best_premium(self, cost: Premiums, lower: Array, upper: Array) -> Premiums:
        """The best premium for each `cost`, inf if there is none. A closed form is not clipped."""

        def best(cost: Scalar, lower: Scalar, upper: Scalar) -> Scalar:
            fixed, low, high, price = jax.lax.stop_gradient((self, lower, upper, cost))
            known = chart(fixed.rate, low, high, fixed.rate(jnp.maximum(price, low + 0.1)))
            return known.peaks(self.rate, cost, lower, upper).best(cost)[0]

        return elementwise(best, cost, lower, upper)


class LinearDemand(Demand):
    """G(k) = a·max(b − k, 0), the paper's (33). Its best premium is (34).

    Attributes:
        slope: a > 0, for a unit of time.
        cutoff: The relative premium b > 0 from which nobody buys.
    """

    closed_form: ClassVar[bool] = True
    always_finite: ClassVar[bool] = True
    slope: Real = parameter(POSITIVE)
    cutoff: Real = parameter(POSITIVE)

    def rate(self, premium: Premiums) -> Premiums:
        return self.slope * jnp.where(premium >= self.cutoff, 0, self.cutoff - premium)

    def continued(self, premium: Premiums) -> Premiums:
        return self.slope * (self.cutoff - premium)

    def ceiling(self, lower: Scalar, upper: Scalar) -> Scalar:
        end = jnp.where(self.cutoff > lower, self.cutoff, lower)
        return jnp.where(end <= upper, end, upper)

    def best_premium(self, cost: Premiums, lower: Array, upper: Array) -> Premiums:
        return (self.cutoff + cost) * 0.5


class PowerDemand(Demand):
    """G(k) = b·k^(−a), the paper's (26). Its best premium is (27).

    Attributes:
        elasticity: a > 1.
        scale: The demand b > 0 at the market's price, for a unit of time.
    """

    closed_form: ClassVar[bool] = True
    elasticity: Real = parameter(Domain(1))
    scale: Real = parameter(POSITIVE)

    def rate(self, premium: Premiums) -> Premiums:
        return self.scale * jnp.exp(-self.elasticity * jnp.log(premium))

    def ceiling(self, lower: Scalar, upper: Scalar) -> Scalar:
        return upper

    def best_premium(self, cost: Premiums, lower: Array, upper: Array) -> Premiums:
        return cost * (self.elasticity / (self.elasticity - 1))


class FunctionDemand(Demand):
    """A user's function of the relative premium. Where it is negative, nobody buys."""

    curve: Callable[[Array], Array]

    def rate(self, premium: Premiums) -> Premiums:
        sales = elementwise(self.curve, premium)
        return jnp.where(sales < 0, 0, sales)

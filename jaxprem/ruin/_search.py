"""The search for the capital at which ψ meets a target.

Newton's method runs on log log(ψ(0)/ψ(u)) against log u, a straight line for exponential claims.
Each trial has a grid of its own, so ψ is smooth only to its error, and the search stops there.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import Bracket, divide, epsilon, implicit_root, narrow
from ._bands import Estimate
from ._payments import Payments

Rates = tuple[Array, Array, Array]
"""The claim rate, the premium rate and the horizon."""

_MAX_STEPS = 80
_MAX_LOG_STEP = 5.0


class Found(NamedTuple):
    """The capital, its error, ψ and −u·ψ′/ψ there, ψ at 0, and whether the search ended."""

    capital: Array
    error: Array
    estimate: Estimate
    elasticity: Array
    at_zero: Array
    converged: Array


def least_capital(
    ruin: Callable[[Payments, Rates, Array], Estimate],
    payments: Payments,
    rates: Rates,
    target: Array,
) -> Found:
    """The least u with `ruin(payments, rates, u)` ≤ target, differentiated implicitly."""
    ruin = jax.jit(ruin)
    fixed, zero = jax.lax.stop_gradient((payments, rates, target)), jnp.zeros_like(target)
    nothing = Found(zero, zero, Estimate(zero, zero, zero), zero, zero, jnp.asarray(False))
    found = narrow(_LogNewton(ruin, *fixed), zero, zero, zero + jnp.inf, nothing, _MAX_STEPS).memory
    root = implicit_root(lambda u: ruin(payments, rates, u).value / target - 1, found.capital)
    return found._replace(capital=jnp.where(found.capital > 0, root, 0))


@dataclasses.dataclass
class _LogNewton:
    """The method for `narrow`. It first looks at 0, and remembers a `Found`."""

    ruin: Callable[[Payments, Rates, Array], Estimate]
    payments: Payments
    rates: Rates
    target: Array

    def look(self, u: Array) -> tuple[Array, Any]:
        # The tangent u gives the slope in log u, which has no unit.
        at, slopes = jax.jvp(lambda u: self.ruin(self.payments, self.rates, u), (u,), (u,))
        return at.value > self.target, (at, slopes.value)

    def propose(self, bracket: Bracket, seen: Any) -> tuple[Array, Found, Array]:
        (u, lower, upper, before, _, steps), (estimate, slope), target = bracket, seen, self.target
        value, error, first = estimate.value, estimate.grid_error + estimate.rounding, steps == 0
        at_zero = jnp.where(first, value, before.at_zero)

        fall = jnp.log(at_zero / value)
        newton = jnp.log(fall / jnp.log(at_zero / target)) * fall * value / slope
        trial = u * jnp.exp(jnp.clip(newton, -_MAX_LOG_STEP, _MAX_LOG_STEP))
        stride = math.exp(_MAX_LOG_STEP)
        middle = jnp.where(lower > 0, jnp.sqrt(lower) * jnp.sqrt(upper), upper / stride)
        # Every fourth step bisects, in case Newton's steps only bounce between the ends.
        useful = (trial > lower) & (trial < upper)
        useful &= (steps < 8) | (steps % 4 > 0) | (upper == jnp.inf)
        trial = jnp.where(useful, trial, jnp.where(upper < jnp.inf, middle, lower * stride))
        trial = jnp.where(first, 30 * self.payments.scale, trial)

        miss = jnp.abs(value - target)
        met = miss <= math.sqrt(epsilon(u)) * -slope
        met |= miss <= jnp.minimum(error, target / 100) / 10
        met = (met | (upper - lower <= 8 * epsilon(u) * lower)) & (slope < 0)
        hopeless = (self.rates[2] == jnp.inf) & (value == 1)
        found = Found(
            jnp.where(first, 0, jnp.clip(u - u * (value - target) / slope, lower, upper)),
            jnp.where(first, 0, u * (error / jnp.abs(slope) + 4 * epsilon(u))),
            estimate,
            divide(-slope, value),
            at_zero,
            jnp.where(first, ~(value > target) | hopeless, met),
        )
        return trial, found, found.converged | jnp.isnan(value) | ~(trial < jnp.inf)

"""The search for the capital at which ψ meets a target.

Newton's method runs on log log(ψ(0)/ψ(u)) against log u, a straight line for exponential claims.
Each trial has a grid of its own, so ψ is smooth only to its error, and the search stops there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import divide, epsilon, implicit_root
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


class _State(NamedTuple):
    found: Found
    trial: Array
    lower: Array
    upper: Array
    steps: Array


def least_capital(
    ruin: Callable[[Payments, Rates, Array], Estimate],
    payments: Payments,
    rates: Rates,
    target: Array,
) -> Found:
    """The least u with `ruin(payments, rates, u)` ≤ target, differentiated implicitly."""
    ruin = jax.jit(ruin)
    found = _search(ruin, *jax.lax.stop_gradient((payments, rates, target)))
    root = implicit_root(lambda u: ruin(payments, rates, u).value / target - 1, found.capital)
    return found._replace(capital=jnp.where(found.capital > 0, root, 0))


def _search(
    ruin: Callable[[Payments, Rates, Array], Estimate],
    payments: Payments,
    rates: Rates,
    target: Array,
) -> Found:
    closeness, hopeless = math.sqrt(epsilon(target)), rates[2] == jnp.inf

    def step(state: _State) -> _State:
        u, first = state.trial, state.steps == 0
        # The tangent u gives the slope in log u, which has no unit.
        estimate, (slope, *_) = jax.jvp(lambda u: ruin(payments, rates, u), (u,), (u,))
        value, error = estimate.value, estimate.grid_error + estimate.rounding
        at_zero = jnp.where(first, value, state.found.at_zero)
        short = value > target
        lower, upper = jnp.where(short, u, state.lower), jnp.where(short, state.upper, u)

        fall = jnp.log(at_zero / value)
        newton = jnp.log(fall / jnp.log(at_zero / target)) * fall * value / slope
        trial = u * jnp.exp(jnp.clip(newton, -_MAX_LOG_STEP, _MAX_LOG_STEP))
        stride = math.exp(_MAX_LOG_STEP)
        middle = jnp.where(lower > 0, jnp.sqrt(lower) * jnp.sqrt(upper), upper / stride)
        # Every fourth step bisects, in case Newton's steps only bounce between the ends.
        useful = (trial > lower) & (trial < upper)
        useful &= (state.steps < 8) | (state.steps % 4 > 0) | (upper == jnp.inf)
        trial = jnp.where(useful, trial, jnp.where(upper < jnp.inf, middle, lower * stride))

        miss = jnp.abs(value - target)
        met = (miss <= closeness * -slope) | (miss <= jnp.minimum(error, target / 100) / 10)
        met = (met | (upper - lower <= 8 * epsilon(u) * lower)) & (slope < 0)
        correction = jnp.clip(u - u * (value - target) / slope, lower, upper)
        found = Found(
            jnp.where(first, 0, correction),
            jnp.where(first, 0, u * (error / jnp.abs(slope) + 4 * epsilon(u))),
            estimate,
            divide(-slope, value),
            at_zero,
            jnp.where(first, ~short | (hopeless & (value == 1)), met),
        )
        trial = jnp.where(first, 30 * payments.scale, trial)
        return _State(found, trial, lower, upper, state.steps + 1)

    def unfinished(state: _State) -> Array:
        alive = ~jnp.isnan(state.found.estimate.value) & (state.trial < jnp.inf)
        return alive & ~state.found.converged & (state.steps < _MAX_STEPS)

    zero = jnp.zeros_like(target)
    nothing = Found(zero, zero, Estimate(zero, zero, zero), zero, zero, jnp.asarray(False))
    start = _State(nothing, zero, zero, zero + jnp.inf, jnp.int32(0))
    return jax.lax.while_loop(unfinished, step, start).found

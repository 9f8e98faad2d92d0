"""Backward induction, which finds the limits:

    R_{T−1} = 0      Rₜ(n) = E[Wₜ₊₁(Nₜ₊₁) | Nₜ = n]      Wₜ(n) = max(λ̃ − λ(t, n) + Rₜ(n), 0)

The limit dₜ is the largest n with λ̃ − λ(t, n) + Rₜ(n) ≥ 0. Both routes need T > 1.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import by_forward_mode, epsilon, scan, while_loop
from ._counts import DENSE_STATES, band_average, depth, faintest, marginals, thinning
from ._model import Model, as_limits, decision_times, need, threshold


def _continues(gain: Array, option: Array) -> Array:
    """Round parameters can tie the gain with the option too, so allow for the option's rounding."""
    return gain + option * (1 + 128 * epsilon(option)) > 0


def dense_induction(model: Model, states: int) -> tuple[Array, Array]:
    """R₀ and the limits, from all states at once.

    The recursion is carried for πₜWₜ. By Bayes' rule its step is the binomial thinning, which
    `vmap` turns into one matrix product for all scenarios. Nothing can overflow, and a state
    whose πₜ underflows adds nothing to R₀.
    """
    option, limits, doubts = by_forward_mode(lambda m: _dense(m, states))(model)
    lost = (doubts > 0) & (need(model) <= states)
    return option, _repaired(model, as_limits(limits), lost, states)


def _dense(model: Model, states: int) -> tuple[Array, Array, Array]:
    """R₀, the limits, and how many of those rest on a probability too faint to trust."""
    times = decision_times(model)
    n = jnp.arange(states, dtype=times.dtype)
    marginal = marginals(model.prior_rate, model.prior_weight, times.size, states)
    top = threshold(model, times.size)

    def decide(t: Array, option: Array) -> tuple[Array, tuple[Array, Array]]:
        probability, weight, x = marginal(t), model.prior_weight + t, threshold(model, t)
        gain = probability * ((x - n) * (1 / weight))
        kept = ((n <= x) | _continues(gain, option)).sum(dtype=n.dtype)
        disputed = (n > x) & (n <= jnp.minimum(kept, top))
        lost = jnp.any(disputed & (probability < 1e3 * faintest(n) * weight))
        return jnp.where(gain + option > 0, gain + option, 0), (kept - 1, lost)

    def step(worth: Array, t: Array) -> tuple[Array, tuple[Array, Array]]:
        return decide(t, worth @ thinning(t, states))

    worth, _ = decide(times[-1], jnp.zeros_like(n))
    worth, decisions = scan(step, worth, times[:-1], reverse=True)
    limits, lost = decisions
    return worth.sum(), jnp.append(limits, jnp.floor(top)), lost.sum(dtype=n.dtype)


def _repaired(model: Model, limits: Array, lost: Array, states: int) -> Array:
    """`limits`, found again if `lost` among underflowed states.

    Unlike a `cond`, a loop that no scenario enters is skipped under `vmap` too.
    """
    fixed = jax.lax.stop_gradient(model)

    def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # NaN ends the other scenarios' sums at once, and keeps XLA from hoisting the body.
        own = jax.tree.map(lambda x: jnp.where(state[0], x, jnp.nan), fixed)
        return jnp.asarray(False), banded_induction(own, states)

    return while_loop(lambda state: state[0], again, (lost, limits))[1]


def banded_induction(model: Model, states: int) -> Array:
    """The limits, from a window of states about each xₜ. It has no derivative.

    λ(t, Nₜ) is a martingale. From below the window it stays under λ̃, but for a probability below
    rounding, so that Wₜ = (T − t)(λ̃ − λ) there. From above it stays over λ̃, so that Wₜ = 0.
    """
    times = decision_times(model)
    half = math.ceil(math.sqrt(2 * depth(times) * states) + 2 * depth(times))
    width = states if states <= DENSE_STATES else 2 * half
    rows = jnp.arange(width, dtype=jnp.int32)
    naive = as_limits(threshold(model, times))
    starts = jnp.maximum(jnp.minimum(naive - half, naive[-1] + 1 - width), 0)
    largest_mean = 2 * (states + width) + 8 * depth(times)

    def gain(t: Array, start: Array, row: Array) -> Array:
        room = threshold(model, t) - start.astype(t.dtype)
        return (room - row.astype(t.dtype)) * (1 / (model.prior_weight + t))

    def step(later: Array, period: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        t, start, next_start = period

        def worth_after(claims: Array) -> Array:
            row = rows + (start - next_start) + claims
            inside = jnp.where(row < width, later.at[jnp.maximum(row, 0)].get(mode="clip"), 0)
            return jnp.where(
                row < 0, (model.periods - t - 1) * gain(t + 1, next_start, row), inside
            )

        shape = model.prior_rate * model.prior_weight + (start + rows).astype(t.dtype)
        option = band_average(worth_after, shape, model.prior_weight + t, 1, largest_mean)
        now = gain(t, start, rows)
        kept = _continues(now, option).sum(dtype=jnp.int32)
        return jnp.maximum(now + option, 0), start + kept - 1

    worth = jnp.maximum(gain(times[-1], starts[-1], rows), 0)
    _, limits = scan(step, worth, (times[:-1], starts[:-1], starts[1:]), reverse=True)
    return jnp.maximum(jnp.append(limits, naive[-1]), naive)

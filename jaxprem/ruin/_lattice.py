"""Ruin within a horizon, exactly, where the payments are whole multiples of one span.

Such payments put corners into ψ at the very capitals that people ask for, and a Fourier series
converges slowly at a corner. With S(t) the total of claims, Seal's formulae are finite sums:

    ψ(u, T) = P(S(T) > u + cT) + Σ P(S(t) = x)·φ(T − t),  over levels x = u + ct with 0 < t ≤ T,
    φ(t) = E(1 − S(t)/ct)⁺.

Every term is positive. Here the span is the unit of money. At a corner, derivatives are those on
the side of more capital.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc

from ..numerics import cond, divide, epsilon, scan, while_loop
from ._bands import Estimate, largest_exponent
from ._payments import Payments


class _Totals(NamedTuple):
    """The total of m payments (row) at each level (column). The last level holds all beyond it.

    A derivative in one amount moves totals off their level by some d. `first` and `second` hold
    E[d] and E[d²/2] on each level: they are 0, but their derivatives are not.
    """

    chance: Array
    first: Array
    second: Array


def lattice_ruin(
    payments: Payments,
    claim_rate: Array,
    premium_rate: Array,
    capital: Array,
    horizon: Array,
    levels: int,
) -> tuple[Estimate, Array]:
    """ψ at each element of the vector `capital`, and whether `levels` spans are enough for it."""
    eps, span = epsilon(capital), _span(jax.lax.stop_gradient(payments.amounts), levels)
    masses = jnp.where(payments.amounts > 0, payments.masses, 0)
    totals = _totals(payments.amounts / span, divide(masses, masses.sum()), levels)
    rate, premium, capital = claim_rate * masses.sum(), premium_rate / span, capital / span
    # A reserve of exactly 0 is not ruined, even where 0.3/0.1 is not exactly 3.
    slack = 4 * eps * (capital + jnp.abs(premium * horizon))
    lowest, highest = jnp.floor(capital + slack), jnp.floor(capital + premium * horizon + slack)
    reached = highest < levels - 1

    @jax.checkpoint  # or a gradient would hold tables for every capital
    def if_reached(case: tuple[Array, ...]) -> Array:
        return cond(
            case[0],
            lambda: _seal(totals, rate, premium, horizon, *case[1:]),
            lambda: jnp.zeros_like(rate),
        )

    value = jax.lax.map(if_reached, (reached, capital, lowest, highest))
    # As many payments as there are levels are sure to ruin.
    value += jnp.where(reached, gammainc(float(levels), jnp.maximum(rate * horizon, 1)), 0)
    # A Poisson probability is rounded in proportion to its count.
    counts = 16 + jnp.clip(highest + rate * horizon, 0, levels)
    rounding = 8 * eps * counts * value + math.exp(-largest_exponent(value))
    return Estimate(value, jnp.zeros_like(value), rounding), reached


def _span(amounts: Array, levels: int) -> Array:
    """The longest span that divides every amount within `levels` spans."""
    smallest = jnp.where(amounts > 0, amounts, jnp.inf).min()
    smallest = jnp.where(smallest < jnp.inf, smallest, 1)

    def misfit(parts: Array) -> Array:
        steps = amounts / smallest * parts
        off = jnp.abs(steps - jnp.round(steps)) > 16 * epsilon(steps) * steps
        return (off & (steps < levels)).any()

    return smallest / while_loop(misfit, lambda parts: parts + 1, jnp.ones_like(smallest))


def _totals(steps: Array, chances: Array, levels: int) -> _Totals:
    offset, level = steps - jax.lax.stop_gradient(steps), jnp.arange(levels)
    moments = jnp.stack([chances, chances * offset, chances * offset**2 / 2], 1)
    index = jnp.minimum(jnp.round(steps), levels - 1).astype(jnp.int32)
    one = jax.ops.segment_sum(moments, index, levels, bucket_size=4096).T
    jump = level[None] - level[:, None]
    move, first, second = jnp.where(jump[None] >= 0, one[:, jnp.abs(jump)], 0)
    move = move.at[:, -1].set(jnp.cumsum(one[0, ::-1]))
    start = (level == 0).astype(steps.dtype)
    _, chance = scan(lambda row, _: (row @ move, row), start, length=levels)

    def one_more(table: Array) -> Array:
        """From m − 1 payments to m, of which any one may be the one that is moved."""
        return level.astype(steps.dtype)[:, None] * jnp.pad(table[:-1], ((1, 0), (0, 0)))

    moved = one_more(chance @ first)
    return _Totals(chance, moved, one_more(chance @ second + moved @ first / 2))


def _seal(
    totals: _Totals,
    rate: Array,
    premium: Array,
    horizon: Array,
    capital: Array,
    lowest: Array,
    highest: Array,
) -> Array:
    """ψ from the paths with fewer payments than there are levels."""
    size = totals.chance.shape[0]
    level = jnp.arange(size, dtype=rate.dtype)
    ends_ruined = jnp.where(level[None] > highest, totals.chance, 0).sum(1)

    crossed = (level > lowest) & (level <= highest)
    left = jnp.clip(highest - level, 0, size - 1).astype(jnp.int32)
    moments = jnp.stack([totals.chance, level[None] * totals.chance + totals.first])
    within, paid = jnp.cumsum(moments, 2)[..., left]

    def last_crossing(x: Array) -> Array:
        time = jnp.where(crossed, divide(x - capital, premium), 0)
        income = jnp.where(left > 0, premium * (horizon - time), 1)
        before, after = _poisson(rate * jnp.stack([time, horizon - time]), size)
        survives = (after * (within - paid / income[None])).sum(0)
        return before * jnp.where(crossed, survives, 0)[None]

    def with_slope(fn: Callable[[Array], Any]) -> Callable[[Array], Any]:
        return lambda x: jax.jvp(fn, (x,), (jnp.ones_like(x),))

    (value, slope), (_, bend) = with_slope(with_slope(last_crossing))(level)
    recovers = totals.chance * value + totals.first * slope + totals.second * bend
    return _poisson(rate * horizon[None], size)[:, 0] @ ends_ruined + recovers.sum()


def _poisson(mean: Array, size: int) -> Array:
    """The probability of each count below `size`, on a new axis before the last."""
    shape, mean = (1,) * (mean.ndim - 1) + (size, 1), mean[..., None, :]
    count = jnp.arange(size, dtype=mean.dtype).reshape(shape)
    log_factorial = jnp.asarray(np.vectorize(math.lgamma)(np.arange(size) + 1), mean.dtype)
    # Two powers stay out of the log, for the sake of derivatives at a mean of 0.
    powers = jnp.where(count > 0, mean, 1) * jnp.where(count > 1, mean, 1)
    logs = jnp.maximum(count - 2, 0) * jnp.log(jnp.maximum(mean, 1e-15))
    return powers * jnp.exp(logs - mean - log_factorial.reshape(shape))

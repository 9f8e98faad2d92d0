"""Whether to wait over one step of time, and for how much of it, by age and node.

Within the step the density of the wait, the jump J and the growth of g are linear in time. Waiting
a share x of it therefore gains the parabola x·gain + x(1 − x)·slowing/2, whose two coefficients
are sums of four `Terms` by node, weighted by age.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._lattice import Waits


class Terms(NamedTuple):
    """By node, what happens over one step."""

    growth: Array  # of g
    bend: Array  # how much faster g grows at the start than at the end
    jump: Array  # J at the start
    late_jump: Array  # and at the end


class Weights(NamedTuple):
    """The weights of the `Terms`, by term and age."""

    gain: Array
    slowing: Array
    due: Array | None  # what the step's atoms add to the gain; one may stop just before them
    limit: Array | None  # the share of the step before its first atom, in a single row


def weigh(waits: Waits) -> Weights:
    """The weights, with any leading axes that `waits` has."""
    early, late, zero = waits.early, waits.late, jnp.zeros_like(waits.early)
    lasting, mass = waits.survival - early, early + late
    tilt = jnp.clip(3 * (early - late), -mass, mass)  # the density stays positive
    gain = jnp.stack([lasting, zero, early, late], -2)
    slowing = jnp.stack([mass, lasting, mass + tilt, tilt - mass], -2)
    if waits.atoms is None:
        return Weights(gain, slowing, None, None)
    early, late, first = waits.atoms
    return Weights(gain, slowing, jnp.stack([-early, zero, early, late], -2), first[..., None, :])


class Choice(NamedTuple):
    """The best plan for one step."""

    option: Array
    share: Array  # of the step to wait
    goes_on: Array  # whether to wait on after it


def choose(weights: Weights, terms: Terms, later: Array, barred: Array) -> Choice:
    """The best plan, given the option after the step and the nodes where waiting is ruled out."""
    gain, slowing = _sum(weights.gain, terms), _sum(weights.slowing, terms)
    onward, limit = gain + later, jnp.ones((), gain.dtype)
    if weights.due is not None and weights.limit is not None:
        onward, limit = onward + _sum(weights.due, terms), weights.limit.T
    rise = gain + slowing / 2
    inside = (rise > 0) & (rise < limit * slowing)
    share = jnp.where(inside, rise / jnp.where(inside, slowing, 1), limit)
    within = share * (rise - share * slowing / 2)
    # Each comparison is false for NaN, which must reach the result and not pass for "stop".
    ends = onward <= within
    best = jnp.where(ends, within, onward)
    stops = (best <= 0) | barred[None]
    share = jnp.where(stops, 0, jnp.where(ends, share, 1))
    return Choice(jnp.where(stops, 0, best), share, ~(stops | ends))


@jax.custom_jvp
def best_option(weights: Weights, terms: Terms, later: Array, barred: Array) -> Array:
    """The option of `choose`. By the envelope theorem, its derivative holds the plan fixed.

    The derivative is made of matrix products, which reverse mode runs far quicker than sums.
    """
    return choose(weights, terms, later, barred).option


@best_option.defjvp
def _best_option_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (weights, terms, *_), (d_weights, d_terms, d_later, _) = primals, tangents
    _, share, goes_on = choose(*primals)

    def change(table: Array, d_table: Array) -> Array:
        return d_table.T @ jnp.stack(terms) + table.T @ jnp.stack(d_terms)

    d_option = share * change(weights.gain, d_weights.gain)
    d_option += share * (1 - share) / 2 * change(weights.slowing, d_weights.slowing)
    if weights.due is not None:
        slope = _sum(weights.gain, terms) + (0.5 - share) * _sum(weights.slowing, terms)
        d_option += jnp.where(goes_on | (share == 0), 0, slope) * d_weights.limit.T
        d_later += change(weights.due, d_weights.due)
    return best_option(*primals), d_option + jnp.where(goes_on, d_later, 0)


def _sum(table: Array, terms: Terms) -> Array:
    """A matrix product written out, so that it fuses with the choice that it feeds."""
    a, b, c, d = (row[:, None] * term[None] for row, term in zip(table, terms, strict=True))
    return a + b + c + d

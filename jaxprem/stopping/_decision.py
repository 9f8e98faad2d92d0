"""Whether to wait over one step of time, and for how much of it, by age and node.

Within the step the density of the wait, the jump J and the growth of g are linear in time. Waiting
a share x of it therefore gains x²·gain + x(1 − x)·rise. The `gain` of the whole step and the `rise`
at its start are sums of four `Terms` by node, weighted by age. Waiting on after it also gains what
is `due` from the step's atoms, which one may stop just before.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ..numerics import stored
from ._lattice import Waits

ByNode = Float[Array, "nodes"]
Table = Float[Array, "ages nodes"]
_GAIN, _RISE, _DUE = range(3)


class Terms(NamedTuple):
    """What happens over one step."""

    growth: ByNode  # of g
    jump: ByNode  # J at the start
    late_jump: ByNode  # and at the end
    bend: ByNode  # how much faster g grows at the start than at the end


class Weights(NamedTuple):
    """What the law of the wait makes of the `Terms`."""

    sums: Float[Array, "*levels ages sums 4"]  # for the gain, the rise and what is due, if anything
    limit: Float[Array, "*levels ages 1 1"] | None  # the share of the step before its first atom


def weigh(waits: Waits) -> Weights:
    """The weights, with any leading axes that `waits` has."""
    early, late, zero = waits.early, waits.late, jnp.zeros_like(waits.early)
    lasting, mass = waits.survival - early, early + late
    tilt = jnp.clip(3 * (early - late), -mass, mass)  # the density stays positive
    sums = [lasting, early, late, zero]
    sums += [lasting + mass / 2, early + (tilt + mass) / 2, late + (tilt - mass) / 2, lasting / 2]
    limit = None
    if waits.atoms is not None:
        early, late, first = waits.atoms
        sums, limit = [*sums, -early, early, late, zero], first[..., None, None]
    return Weights(jnp.stack(sums, -1).reshape(*zero.shape, -1, 4), limit)


class Plan(NamedTuple):
    """What to do in one step."""

    share: Table  # of the step to wait
    goes_on: Bool[Array, "ages nodes"]  # whether to wait on after it


def choose(weights: Weights, terms: Terms, later: Table, barred: Array) -> tuple[Table, Plan]:
    """The best option and its plan, given the option after the step and where none may wait."""
    gain, rise = _sum(weights, _GAIN, terms), _sum(weights, _RISE, terms)
    onward, slowing = gain + later, 2 * (rise - gain)
    limit, edge = jnp.ones((), gain.dtype), jnp.zeros((), gain.dtype)
    if weights.limit is not None:
        onward, limit = onward + _sum(weights, _DUE, terms), weights.limit[:, 0]
        edge = limit * (rise - limit * slowing / 2)
        edge = jnp.where(edge <= 0, 0, edge)
    peaks = (rise > 0) & (rise < limit * slowing)
    within = jnp.where(peaks, rise * rise / (2 * slowing), edge)
    share = jnp.where(peaks, rise / jnp.where(peaks, slowing, 1), jnp.where(edge > 0, limit, 0))
    # The comparisons are false for NaN, which must reach the result and not pass for "stop".
    option = jnp.where(barred[None], 0, jnp.where(onward <= within, within, onward))
    ends = jnp.where(peaks, 2 * slowing * onward <= rise * rise, onward <= edge)
    share = jnp.where(barred[None], 0, jnp.where(ends, share, 1))
    return option, Plan(share, ~(ends | barred[None]))


def follow(plan: Plan, weights: Weights, terms: Terms, later: Table) -> Table:
    """The option of a given plan."""
    gain, rise = _sum(weights, _GAIN, terms), _sum(weights, _RISE, terms)
    onward = later if weights.limit is None else later + _sum(weights, _DUE, terms)
    within = plan.share * (rise + plan.share * (gain - rise))
    return jnp.where(plan.goes_on, gain + onward, within)


@jax.custom_jvp
def best_option(weights: Weights, terms: Terms, later: Table, barred: Array) -> Table:
    """The option of `choose`. By the envelope theorem, its derivative holds the plan fixed."""
    return choose(weights, terms, later, barred)[0]


@best_option.defjvp
def _best_option_jvp(primals: tuple, tangents: tuple) -> tuple[Table, Table]:
    (weights, terms, *_), (d_weights, d_terms, d_later, _) = primals, tangents
    _, plan = choose(*primals)
    d_sums = d_weights.sums @ jnp.stack(terms) + weights.sums @ jnp.stack(d_terms)
    d_option = (_shares(plan, weights) * d_sums).sum(1) + jnp.where(plan.goes_on, d_later, 0)
    if weights.limit is not None:
        d_option += _slope(plan, weights, terms) * d_weights.limit[:, 0]
    return best_option(*primals), d_option


def option_shadows(
    plan: Plan, weights: Weights, terms: Terms, shadow: Table
) -> tuple[Weights, Float[Array, "4 nodes"]]:
    """The shadow prices of the weights and of the terms, from those of the options."""
    flows = (_shares(plan, weights) * shadow[:, None]).reshape(-1, shadow.shape[1])
    sums, limit = (flows @ jnp.stack(terms).T).reshape(weights.sums.shape), None
    if weights.limit is not None:
        limit = (_slope(plan, weights, terms) * shadow).sum(1)[:, None, None]
    return Weights(sums, limit), stored(weights.sums.reshape(-1, 4).T) @ flows


def _shares(plan: Plan, weights: Weights) -> Float[Array, "ages sums nodes"]:
    """How much of each sum the plan gains."""
    share, which = plan.share[:, None], jnp.arange(weights.sums.shape[1])[None, :, None]
    shares = share * jnp.where(which == _GAIN, share, 1 - share)
    return jnp.where(which == _DUE, plan.goes_on[:, None].astype(share.dtype), shares)


def _slope(plan: Plan, weights: Weights, terms: Terms) -> Table:
    """How fast the option still grows where the plan stops: 0, unless an atom is the reason."""
    gain, rise = _sum(weights, _GAIN, terms), _sum(weights, _RISE, terms)
    return jnp.where(plan.goes_on | (plan.share == 0), 0, rise + 2 * plan.share * (gain - rise))


def _sum(weights: Weights, which: int, terms: Terms) -> Table:
    """A matrix product written out, so that it fuses with the choice that it feeds."""
    used = terms if which == _RISE else terms[:3]  # only the rise feels the bend
    first, *others = (weights.sums[:, which, k : k + 1] * x[None] for k, x in enumerate(used))
    return sum(others, first)

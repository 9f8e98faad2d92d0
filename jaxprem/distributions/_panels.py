"""Panels on which Gauss's rule integrates a survival function, wherever it bends or has a kink.

They start at quantiles, so that no mass is missed. A panel is good if the rule, applied to the
derivative of S, gives back the fall of S across it: a test that a kink fails however near an edge
it lies. A bad panel is cut at the spot that halving leads to, so a kink costs one cut.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..numerics import epsilon, gauss_legendre, select, while_loop
from ._tails import Curve, Tail

POINTS = 16
_PANELS = 256
_EVEN = 32  # of the first knots, those evenly spaced in log x
_MOST_HALVINGS = 50


class Panels(NamedTuple):
    """A partition from 0 to where a law ends, is negligible or has become a power.

    Attributes:
        knots: Rising, with repeats. S is 1 on the first panel.
        jumps: At a kink, the jump in x·density/S; elsewhere 0.
        resolved: Whether the panels were enough.
    """

    knots: Float[Array, "knots"]
    jumps: Float[Array, "knots"]
    resolved: Array


def beside(x: Array) -> Array:
    """Points just below and just above each x, on a new last axis. A kink at x lies between."""
    return jnp.stack([x * (1 - 4 * epsilon(x) ** 0.5), x * (1 + 4 * epsilon(x) ** 0.5)], -1)


def panels(log_sf: Curve, tail: Tail, order: int) -> Panels:
    """Panels for ∫ xᵖ·S(x) dx with p < `order`. `log_sf` must close over no derivative."""
    first = _first_knots(tail)
    spare = jnp.full(_PANELS - first.size, first[-1])
    edges = jnp.stack([jnp.append(first[:-1], spare), jnp.append(first[1:], spare)], 1)
    edges, misfits = _refine(log_sf, order, edges, first.size - 1)
    knots = jnp.concatenate([jnp.zeros(1, first.dtype), first[:1], jnp.sort(edges[:, 1])])

    return Panels(knots, _jumps(log_sf, knots), misfits.sum() <= max(1e-6, 1e3 * epsilon(knots)))


def _first_knots(tail: Tail) -> Array:
    quantiles = jnp.clip(tail.quantiles, jnp.finfo(tail.reach.dtype).tiny ** 0.9, tail.reach)
    even = jnp.exp(jnp.linspace(jnp.log(quantiles[0]), jnp.log(quantiles[-1]), _EVEN)[1:-1])
    return jnp.sort(jnp.append(quantiles, jnp.clip(even, quantiles[0], quantiles[-1])))


def _misfit(log_sf: Curve, order: int, edges: Array) -> Array:
    """0 for a row whose rule gives the change in S and xᵏ·S; else about its error in ∫ S·dx/x."""
    left, right, eps = edges[:, :1], edges[:, 1:], epsilon(edges)
    nodes, weights = gauss_legendre(POINTS, edges.dtype)
    span = jnp.log1p((right - left) / left)
    steps = span * jnp.pad(nodes, 1, constant_values=(0, 1))[None]
    x = (left * jnp.exp(steps)).at[:, -1:].set(right)
    logs, slopes = jax.jvp(log_sf, (x,), (x,))

    def miss(power: int) -> Array:
        heights = logs + power * steps
        heights = jnp.exp(heights - heights.max(1, keepdims=True))
        change = span[:, 0] * ((heights * (slopes + power))[:, 1:-1] @ weights)
        return jnp.abs(change - (heights[:, -1] - heights[:, 0]))

    noise = 1e-11 + 32 * eps * (order - logs[:, 0] - slopes[:, 1:-1].min(1))
    worst = jnp.maximum(miss(0), miss(order))
    error = worst * jnp.minimum(span[:, 0], 1) * jnp.maximum(jnp.exp(logs[:, 0]), eps)
    return jnp.where((worst > noise) & (span[:, 0] > 16 * eps), error, 0)


class _Refinement(NamedTuple):
    edges: Float[Array, "panels 2"]
    misfits: Float[Array, "panels"]
    used: Array
    suspect: Float[Array, "2"]  # the part of the lowest bad panel in which to cut


def _refine(log_sf: Curve, order: int, edges: Array, used: int) -> tuple[Array, Array]:
    """Cut the lowest bad panel until none is left: a formula's far tail may be mere noise."""

    def lowest(edges: Array, misfits: Array) -> Array:
        return jnp.argmin(jnp.where(misfits > 0, edges[:, 0], jnp.inf))

    def step(state: tuple[_Refinement, Array]) -> tuple[_Refinement, Array]:
        old, halvings = state
        place = lowest(old.edges, old.misfits)
        (left, right), (low, high) = old.edges[place], old.suspect
        cut = low * jnp.sqrt(high / low)
        trials = jnp.array([[low, cut], [cut, high], [left, cut], [cut, right]])
        found = _misfit(log_sf, order, trials)

        slots = jnp.stack([place.astype(jnp.int32), old.used])
        edges, misfits = old.edges.at[slots].set(trials[2:]), old.misfits.at[slots].set(found[2:])
        after_cut = _Refinement(edges, misfits, old.used + 1, edges[lowest(edges, misfits)])
        narrowed = old._replace(suspect=trials[jnp.argmax(found[:2])])
        go_on = (found[:2].max() > 0) & (halvings < _MOST_HALVINGS)
        return select(go_on, (narrowed, halvings + 1), (after_cut, halvings * 0))

    misfits = jnp.pad(_misfit(log_sf, order, edges[:used]), (0, len(edges) - used))
    first = _Refinement(edges, misfits, jnp.int32(used), edges[lowest(edges, misfits)])
    last, _ = while_loop(
        lambda state: (state[0].misfits > 0).any() & (state[0].used < len(edges)),
        step,
        (first, jnp.int32(0)),
    )
    return last.edges, last.misfits


def _jumps(log_sf: Curve, knots: Array) -> Array:
    x = beside(knots)
    logs, slopes = jax.jvp(log_sf, (x,), (x,))
    before, after = -slopes[:, 0], -slopes[:, 1] * jnp.exp(logs[:, 1] - logs[:, 0])
    kinked = jnp.abs(after - before) > epsilon(knots) ** 0.25 * (after + before)
    repeated = jnp.roll(kinked, 1) & (jnp.roll(x[:, 1], 1) >= x[:, 0])
    return jnp.where(kinked & ~repeated, after - before, 0)

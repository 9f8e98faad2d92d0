"""Excess moments from a survival function alone, as sums of positive terms.

With deductible K and limit M, m_k = ∫ k(x − K)ᵏ⁻¹ S(x) dx over (K, M). On a piece (a, b) of that
range, x − K = (a − K) + (x − a), so the piece adds

    k Σₚ C(k − 1, p) (a − K)ᵏ⁻¹⁻ᵖ Iₚ,        Iₚ = ∫ (x − a)ᵖ S(x) dx.

Whole panels share their Iₚ among all deductibles. Beyond the last panel S is a power of x.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..numerics import divide, gauss_legendre
from ._panels import POINTS, beside, panels
from ._tails import Curve, survey


class _Pieces(NamedTuple):
    """Iₚ = exp(log_height)·unitᵖ⁺¹·shares[p], in which only the shares have derivatives."""

    start: Float[Array, "*pieces"]
    unit: Float[Array, "*pieces"]
    log_height: Float[Array, "*pieces"]
    shares: list[Float[Array, "*pieces"]]

    def moment(self, order: int, lower: Array, counted: Array | bool = True) -> Array:
        """What each piece adds to the moment above `lower`."""
        log_gap, total = jnp.log(self.start - lower), jnp.zeros((), lower.dtype)
        for p in range(order):
            log_size = self.log_height + (p + 1) * jnp.log(self.unit)
            if p < order - 1:
                log_size += (order - 1 - p) * log_gap
            size = jnp.exp(jnp.where(counted, log_size, -jnp.inf))
            total += order * math.comb(order - 1, p) * size * self.shares[p]
        return total


def layers(
    log_sf: Curve,
    fixed: Curve,
    order: int,
    lower: Float[Array, "layers"],
    upper: Float[Array, "layers"],
) -> list[Float[Array, "layers"]]:
    """The moments of orders 1 to `order`, between constant bounds; NaN if S is too rough.

    `fixed` is `log_sf` without its derivatives in the parameters.
    """
    tail = survey(fixed, lower.dtype)
    knots, jumps, resolved = panels(fixed, tail, order)
    last, limited = knots[-1], upper < jnp.inf

    earlier = last**0.8 * (tail.median / 2) ** 0.2
    at_earlier, at_last = log_sf(jnp.stack([earlier, last]))
    goes_on = ~tail.bounded & (at_last > -jnp.inf)
    power = jnp.where(goes_on, at_earlier - at_last, 0) / jnp.log(last / earlier)

    def fall_beyond(x: Array) -> Array:
        fall = jnp.where(goes_on, power * (jnp.log(jnp.maximum(x, last)) - jnp.log(last)), jnp.inf)
        return jnp.where(x > last, fall, 0)

    # A layer is a head up to its first knot, whole panels, and a foot or the rest of the tail.
    following = jnp.searchsorted(knots, lower, "right")
    knot = jnp.append(knots, jnp.inf)[following]
    head = jnp.minimum(knot, upper)
    head = jnp.where(head < jnp.inf, head, lower)
    foot = jnp.maximum(knots[jnp.searchsorted(knots, upper, "right") - 1], head)
    pieces = _integrate(
        lambda x: log_sf(jnp.minimum(x, last)) - fall_beyond(x),
        order,
        jnp.concatenate([lower, foot, knots[:-1]]),
        jnp.concatenate([head, jnp.where(limited, upper, foot), knots[1:]]),
        jnp.concatenate([jnp.where(head == knot, jumps[following], 0), 0 * foot, jumps[1:]]),
        knots[1],
    )
    size = lower.size
    heads, feet, wholes = (
        jax.tree.map(lambda x, part=part: x[part], pieces)
        for part in (slice(size), slice(size, 2 * size), (None, slice(2 * size, None)))
    )
    rest = _power_tail(order, foot, at_last - fall_beyond(foot), power)
    within = (knots[None, :-1] > lower[:, None]) & (knots[None, 1:] <= upper[:, None])

    def moment(k: int) -> Array:
        total = heads.moment(k, lower) + wholes.moment(k, lower[:, None], within).sum(1)
        total += feet.moment(k, lower, limited) + rest.moment(k, lower, goes_on & ~limited)
        return jnp.where(resolved, total, jnp.nan)

    return [moment(k) for k in range(1, order + 1)]


def _scaled(logs: Array) -> tuple[Array, Array]:
    """The largest of each row, as a constant, and the row's exponentials relative to it."""
    top = jax.lax.stop_gradient(logs.max(1))
    return top, jnp.exp(logs - jnp.where(top > -jnp.inf, top, 0)[:, None])


def _integrate(
    log_sf: Curve,
    order: int,
    start: Array,
    stop: Array,
    jumps: Array,
    low: Array,
) -> _Pieces:
    """Gauss's rule in log x; below `low`, where a piece may start at 0, in x itself."""
    nodes, weights = (x[None] for x in gauss_legendre(POINTS, start.dtype))
    a, b = start[:, None], stop[:, None]
    span = jnp.log1p((b - a) / a)
    gaps = jnp.where(a < low, (b - a) * nodes, a * jnp.expm1(span * nodes))
    lengths = weights * jnp.where(a < low, (b - a) / b, span * ((a + gaps) / b))
    top, heights = _scaled(log_sf(jnp.concatenate([a + gaps, beside(stop)], 1)))
    heights, before, after = heights[:, :POINTS], heights[:, -2], heights[:, -1]

    # A kink moves with the parameters and its knot does not. The sliver between the two is a
    # triangle of area 0, which only a second derivative sees.
    step = before - after - jax.lax.stop_gradient(before - after)
    sliver = -0.5 * step**2 * divide(1.0, jumps * jax.lax.stop_gradient(before))
    shares = [
        (lengths * (gaps / b) ** p * heights).sum(1) + sliver * (1 - start / stop) ** p
        for p in range(order)
    ]
    return _Pieces(start, stop, top, shares)


def _power_tail(order: int, start: Array, log_sf: Array, power: Array) -> _Pieces:
    """From `start` to inf, where S falls as x^−power: Iₚ = S·startᵖ⁺¹·B(p + 1, power − p − 1)."""
    top, height = _scaled(log_sf[:, None])
    share, shares = height[:, 0], []
    for p in range(order):
        share *= max(p, 1) / jnp.where(power > p + 1, power - p - 1, 1)
        shares.append(share)
    return _Pieces(start, start, top, shares)

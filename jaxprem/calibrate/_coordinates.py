"""Coordinates without bounds for parameters that have them, of order 1 in any unit."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..numerics import Domain

_NUDGE = 0.01  # how far inside a closed bound to start, as the bound itself is a level point


def unconstrained(domain: Domain, start: Array) -> Callable[[Array], Array]:
    """A smooth map of the real line onto `domain` that takes 0 to `start`, elementwise.

    An open bound is only approached. A closed one is a turning point of the map, so that a fit
    which wants to cross it ends at an ordinary minimum.
    """
    lower, upper = domain.lower, domain.upper
    if math.isinf(lower) and math.isinf(upper):
        scale = jnp.where(start == 0, 1, jnp.abs(start))
        return lambda t: start + scale * t
    if math.isinf(upper):
        above = _half_line(start - lower, domain.includes_lower)
        return lambda t: lower + above(t)
    if math.isinf(lower):
        below = _half_line(upper - start, domain.includes_upper)
        return lambda t: upper - below(t)

    width = upper - lower
    share = (start - lower) / width
    share = jnp.where(share == 0, _NUDGE, jnp.where(share == 1, 1 - _NUDGE, share))
    if domain.includes_lower and domain.includes_upper:
        angle = jnp.arcsin(jnp.sqrt(share))
        pace = jnp.sin(2 * angle) / 4
        return lambda t: lower + width * jnp.sin(angle + pace * t) ** 2
    if domain.includes_upper:
        down = _half_line((1 - share) / share, closed=True)
        return lambda t: lower + width / (1 + down(t))
    odds = _half_line(share / (1 - share), domain.includes_lower)
    return lambda t: lower + width * odds(t) / (1 + odds(t))


def _half_line(distance: Array, closed: bool) -> Callable[[Array], Array]:
    if not closed:
        return lambda t: distance * jnp.exp(t)
    scale = jnp.where(distance == 0, _NUDGE, distance) / math.sinh(1) ** 2
    return lambda t: scale * jnp.sinh(1 + t / 3) ** 2

"""Sign changes by Chandrupatla's method: inverse quadratic steps where safe, else bisection.

Demand is costly to compile. `find_root` would need its derivative, and one more copy of it for the
demand at the root; this loop holds a single copy and returns what it last computed.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import epsilon
from ._market import Demand

_MAX_STEPS = 200


class _State(NamedTuple):
    points: Array  # the newest end of the bracket and the other end
    values: Array
    fraction: Array  # how far from the one towards the other to look next
    root: Array
    found: Demand
    positive: Array  # whether the function was seen to be positive at `root`
    done: Array


def last_positive(
    fn: Callable[[Array], tuple[Array, Demand]], lower: Array, upper: Array
) -> tuple[Array, Demand]:
    """Where an elementwise `fn` of order 1 turns negative, and the demand that it gives there.

    The answer is on the positive side, up to rounding, even of a jump. The ends are never
    evaluated, and nothing here is differentiable.
    """
    rounding = 2 * epsilon(lower)

    def step(carry: tuple[_State, Array]) -> tuple[_State, Array]:
        old, steps = carry
        a = old.points[0] + old.fraction * (old.points[1] - old.points[0])
        fa, found = fn(a)
        same = ((fa > 0) == (old.values[0] > 0))[None]
        (c, b), (fc, fb) = (jnp.where(same, x, x[::-1]) for x in (old.points, old.values))

        span, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
        fraction = jnp.where((rise**2 < span) & ((1 - rise) ** 2 < 1 - span), quadratic, 0.5)
        least = rounding * jnp.maximum(jnp.abs(a), 1) / jnp.abs(b - a)

        positive = fa >= -rounding
        keep = ~old.done & (positive | ~old.positive)
        new = _State(
            jnp.stack([a, b]),
            jnp.stack([fa, fb]),
            jnp.clip(fraction, least, 1 - least),
            jnp.where(keep, a, old.root),
            jax.tree.map(lambda x, y: jnp.where(keep, x, y), found, old.found),
            old.positive | positive,
            old.done | ~((least < 0.5) & (jnp.abs(fa) > rounding)),
        )
        return new, steps + 1

    one, no = jnp.ones_like(lower), jnp.zeros(lower.shape, bool)
    ends, signs = jnp.stack([lower, upper]), jnp.stack([one, -one])
    first = _State(ends, signs, one / 2, lower, Demand(one, one, one, one), no, no)
    last, _ = jax.lax.while_loop(
        lambda carry: ~carry[0].done.all() & (carry[1] < _MAX_STEPS), step, (first, jnp.int32(0))
    )
    return last.root, last.found

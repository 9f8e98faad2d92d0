"""What the two horizons share. Capitals of like size form a band, which is solved on one grid."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import cond, scan

T = TypeVar("T")

FAIR = 1e-14  # a loading below this is the rounding of a mean, and counts as 0
_MAX_BANDS = 64


class Estimate(NamedTuple):
    """Probabilities, with the error that a finer grid would cure and the error that it wouldn't."""

    value: Array
    grid_error: Array
    rounding: Array


def largest_exponent(x: Array) -> float:
    """How far an exponential may tilt a law in `x`'s dtype, with room left for derivatives."""
    return 0.75 * math.log(jnp.finfo(x.dtype).max)


def form_bands(capital: Array, ratio: float) -> tuple[Array, Array, Array]:
    """Each band's largest capital, 0 if unused; each capital's band; and whether it found one."""
    capital = jax.lax.stop_gradient(capital)
    if capital.size == 1:
        return capital, jnp.zeros(1, jnp.int32), jnp.ones(1, bool)

    def next_band(ceiling: Array, _: None) -> tuple[Array, Array]:
        top = jnp.where(capital < ceiling, capital, 0).max(initial=0)
        return top / ratio, top

    start = jnp.full((), jnp.inf, capital.dtype)
    floor, tops = scan(next_band, start, length=min(capital.size + 1, _MAX_BANDS))
    band = jnp.maximum((tops[None] >= capital[:, None]).sum(1, dtype=jnp.int32) - 1, 0)
    return tops, band, capital >= floor


def solve_bands(solve: Callable[..., T], tops: Array, *others: Array) -> T:
    """`solve(top, *other)` for each band in use, stacked on a first axis."""
    first = tuple(x[0] for x in (tops, *others))
    if tops.size == 1:
        return jax.tree.map(lambda x: x[None], solve(*first))
    solve = jax.jit(solve)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, *first))

    @jax.checkpoint  # so that a gradient holds one band's grid at a time
    def if_used(band: tuple[Array, ...]) -> Any:
        return cond(band[0] > 0, lambda: solve(*band), lambda: blank)

    return jax.lax.map(if_used, (tops, *others))

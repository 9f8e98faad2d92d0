"""Roots in a bracket, differentiated implicitly."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ._special import divide, epsilon


def implicit_root(fn: Callable[[Array], Array], root: Array) -> Array:
    """Give `root`, a zero of the elementwise `fn` found by any means, its true derivatives."""
    return jax.lax.custom_root(
        fn,
        jax.lax.stop_gradient(root),
        lambda _, x: x,
        lambda linear, y: y * divide(1.0, linear(jnp.ones_like(y))),
    )


def find_root(
    fn: Callable[[Array], Array], lower: Array, upper: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """The zero of an elementwise `fn` that is negative at `lower` and positive at `upper`.

    Newton's method, with bisection whenever a step leaves the bracket or gains too little. The
    ends are never evaluated: the caller vouches for their signs. The tolerance is a few roundings
    of max(|x|, 1), so pose the problem in logs or in natural units.

    Returns:
        The root, and whether the iteration converged.
    """
    lower, upper = jnp.broadcast_arrays(lower, upper)
    first = (lower + upper) / 2 if start is None else jnp.clip(start, lower, upper)
    rounding = 4 * epsilon(first)

    def step(state: Any) -> Any:
        x, low, high, last, before, done, steps = state
        value, slope = jax.jvp(fixed, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
        newton = jnp.where(value == 0, x, x - value / slope)
        tolerance = rounding * jnp.maximum(jnp.abs(x), 1)
        brisk = jnp.abs(newton - x) <= jnp.maximum(before / 2, 64 * tolerance)
        useful = (newton >= low) & (newton <= high) & brisk & (jnp.isfinite(slope) | (value == 0))
        new = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(useful, newton, (low + high) / 2))
        move = jnp.abs(new - x)
        # A tiny Newton step that no longer shrinks is moving within the noise of `fn`.
        noise = useful & (move <= 64 * tolerance) & (move >= last / 2)
        finished = done | noise | ~(move > tolerance)
        return jnp.where(done, x, new), low, high, move, last, finished, steps + 1

    converted, constants = jax.closure_convert(fn, first)

    def fixed(x: Array) -> Array:
        return converted(x, *jax.lax.stop_gradient(constants))

    width = upper - lower
    state = (first, lower, upper, width, width, jnp.zeros(first.shape, bool), jnp.int32(0))
    root, *_, done, _ = jax.lax.while_loop(
        lambda state: ~state[5].all() & (state[6] < 200), step, jax.lax.stop_gradient(state)
    )
    return implicit_root(fn, root), done & jnp.isfinite(root)

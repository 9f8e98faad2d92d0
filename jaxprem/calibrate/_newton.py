"""Newton's method in a trust region, for likelihoods of two or three parameters.

The standard errors need the Hessian anyway, and it tells a maximum from a ridge that only levels
off: there the gradient vanishes too, but Newton's step does not. The loss is compiled once, in the
loop's body, and its derivatives in the data are traced only if they are asked for.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import epsilon, implicit_minimum

Loss = Callable[[Array, Any], Array]
"""A function of a point and data, both scaled so that its curvature is of order 1."""

_WIDEST = 3.0


class Expansion(NamedTuple):
    """A loss to second order about a point where it is level."""

    point: Array
    value: Array
    hessian: Array


class _State(NamedTuple):
    best: Expansion
    gradient: Array
    step: Array
    radius: Array
    converged: Array
    running: Array
    steps: Array


def noise(value: Array) -> Array:
    """By how much rounding may move a loss of this size."""
    return 32 * epsilon(value) * (1 + jnp.abs(value))


def _derivatives(loss: Loss, point: Array, data: Any) -> tuple[Array, Array, Array]:
    def slope(point: Array) -> tuple[Array, tuple[Array, Array]]:
        gradient, value = jax.jacfwd(lambda x: (loss(x, data),) * 2, has_aux=True)(point)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(point)
    return value, gradient, hessian


def _descend(loss: Loss, start: Array, data: Any, max_steps: Array | int) -> _State:
    eps = epsilon(start)
    tolerance = eps**0.5

    def advance(old: _State) -> _State:
        trial = old.best.point + old.step
        value, gradient, hessian = _derivatives(loss, trial, data)
        finite = jnp.isfinite(value + gradient.sum() + hessian.sum())
        accepted = finite & (value <= old.best.value + noise(value))
        best, gradient = jax.tree.map(
            functools.partial(jnp.where, accepted),
            (Expansion(trial, value, hessian), gradient),
            (old.best, old.gradient),
        )
        moved = jnp.linalg.norm(old.step)
        radius = jnp.where(accepted, jnp.clip(2 * moved, old.radius, _WIDEST), moved / 4)

        # Along each axis of curvature go to the quadratic's lowest point within the radius.
        curvatures, axes = jnp.linalg.eigh(best.hessian)
        slopes = gradient @ axes
        newton = -slopes / jnp.maximum(curvatures, eps)
        curved = curvatures > jnp.maximum(tolerance, 8 * eps * curvatures[-1])
        settled = jnp.abs(newton) <= tolerance
        level = ~curved & (jnp.abs(slopes) <= tolerance) & (curvatures >= -tolerance)
        stopped = (settled | level).all() | (radius < tolerance)
        return _State(
            best,
            gradient,
            axes @ jnp.clip(newton, -radius, radius),
            radius,
            (curved & settled).all(),
            ~stopped & (old.steps + 1 < max_steps),
            old.steps + 1,
        )

    zeros, one = jnp.zeros_like(start), jnp.ones((), start.dtype)
    unknown = Expansion(start, jnp.inf * one, jnp.outer(zeros, zeros))
    first = _State(unknown, zeros, zeros, one, jnp.array(False), jnp.array(True), jnp.int32(0))
    return jax.lax.while_loop(lambda state: state.running, advance, first)


def search(
    loss: Loss, starts: Array, data: Any, max_steps: Array | int = 100
) -> tuple[Expansion, Array]:
    """The lowest point reached from any row of `starts`, and whether it is a strict minimum.

    A minimum does not count if another start runs off to something lower.
    """
    starts, data = jax.lax.stop_gradient((starts, data))

    def run(start: Array) -> tuple[Expansion, Array]:
        last = _descend(loss, start, data, max_steps)
        # The step not yet taken squares the error for nothing.
        point = last.best.point + jnp.where(last.converged, last.step, 0)
        return last.best._replace(point=point), last.converged

    if len(starts) == 1:
        return run(starts[0])
    found, converged = jax.lax.map(run, starts)
    best = jnp.argmin(found.value - jnp.where(converged, noise(found.value), 0))
    return jax.tree.map(lambda x: x[best], (found, converged))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(loss: Loss, found: Expansion, data: Any) -> Expansion:
    """Give `found`, the minimum of `loss` for this `data`, its true derivatives in the data."""
    return found


@implicit.defjvp
def _implicit_jvp(loss: Loss, primals: Any, tangents: Any) -> tuple[Expansion, Expansion]:
    def expand(data: Any) -> Expansion:
        point = implicit_minimum(lambda x: loss(x, data), primals[0].point)
        value, _, hessian = _derivatives(loss, point, data)
        return Expansion(point, value, hessian)

    return jax.jvp(expand, primals[1:], tangents[1:])

"""Newton's method in a trust region, for a few parameters whose curvature is of order 1.

The Hessian tells a minimum from a ridge that only levels off: there the gradient vanishes too, but
Newton's step does not.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ._descent import Descent, Expansion, Loss, Method, Move, descend
from ._implicit import implicit_minimum, shortcut
from ._special import epsilon
from ._trees import select

_WIDEST = 3.0


def noise(value: Array) -> Array:
    """By how much rounding may move a loss of this size."""
    return 32 * epsilon(value) * (1 + jnp.abs(value))


class Newton(Method):
    """Its curvature is the Hessian, its memory the radius, and its error the next step."""

    def begin(self, start: Array) -> tuple[Any, Any]:
        return jnp.zeros((start.size,) * 2, start.dtype), jnp.ones((), start.dtype)

    def expand(self, loss: Loss, point: Array) -> Expansion:
        def slope(point: Array) -> tuple[Array, tuple[Array, Array]]:
            gradient, value = jax.jacfwd(lambda x: (loss(x),) * 2, has_aux=True)(point)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(point)
        return Expansion(point, value, gradient, hessian)

    def move(self, loss: Loss, old: Descent, trial: Expansion) -> Move:
        eps = epsilon(trial.point)
        small, moved = eps**0.5, jnp.linalg.norm(old.step)
        finite = jnp.isfinite(trial.value + trial.gradient.sum() + trial.curvature.sum())
        # A loss that is a difference of large terms is noisier than its size says: trust the slope.
        flatter = jnp.abs(trial.gradient).max() < jnp.abs(old.best.gradient).max() / 2
        slack = jnp.where(flatter, small, 0) + noise(trial.value)
        accepted = finite & (trial.value <= old.best.value + slack)
        best = select(accepted, trial, old.best)
        radius = jnp.where(accepted, jnp.clip(2 * moved, old.memory, _WIDEST), moved / 4)

        # Along each axis of curvature go to the quadratic's lowest point within the radius.
        curvatures, axes = jnp.linalg.eigh(best.curvature)
        slopes = best.gradient @ axes
        newton = -slopes / jnp.maximum(curvatures, eps)
        curved = curvatures > jnp.maximum(small, 8 * eps * curvatures[-1])
        level = ~curved & (jnp.abs(slopes) <= small) & (curvatures >= -small)
        stuck = ((jnp.abs(newton) <= small) | level).all() | (radius < small)
        error = jnp.where(curved, jnp.abs(newton), jnp.inf).max()
        return Move(accepted, axes @ jnp.clip(newton, -radius, radius), radius, error, stuck)


def lowest_minimum(
    loss: Any, starts: Array, data: Any, max_steps: Array | int = 100
) -> tuple[Expansion, Array]:
    """The lowest `loss(point, data)` from any row of `starts`, and whether it is a strict minimum.

    A minimum does not count if another start runs off to something lower.
    """
    starts, data = jax.lax.stop_gradient((starts, data))
    tolerance = epsilon(starts) ** 0.5

    def run(start: Array) -> tuple[Expansion, Array]:
        last = descend(Newton(), lambda x: loss(x, data), start, tolerance, max_steps - 1)
        converged = last.error <= tolerance
        # The step not yet taken squares the error for nothing.
        point = last.best.point + jnp.where(converged, last.step, 0)
        return last.best._replace(point=point), converged

    if len(starts) == 1:
        return run(starts[0])
    found, converged = jax.lax.map(run, starts)
    best = jnp.argmin(found.value - jnp.where(converged, noise(found.value), 0))
    return jax.tree.map(lambda x: x[best], (found, converged))


def implicit_expansion(loss: Any, found: Expansion, data: Any) -> Expansion:
    """Give `found`, the minimum of `loss(point, data)`, its derivatives in the data."""

    def expand(point: Array, data: Any) -> Expansion:
        def own(x: Array) -> Array:
            return loss(x, data)

        return Newton().expand(own, implicit_minimum(own, point))

    return shortcut(found, expand, found.point, data)

"""Newton's method for thousands of unknowns: each step by preconditioned conjugate gradients."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...numerics import (
    Descent,
    Expansion,
    Method,
    Move,
    descend,
    divide,
    epsilon,
    implicit_minimum,
    noise,
    shortcut,
    while_loop,
)

Linear = Callable[[Array], Array]

_LONGEST = 3.0  # the most that one step changes an unknown, all of which are like logarithms
_SHORT = 0.01  # so short a step is good, even where rounding hides its gain
_MOST_STEPS = 60
_MOST_PRODUCTS = 200


class Problem(eqx.Module):
    """A smooth loss. Its minimum is differentiable in the fields."""

    @abc.abstractmethod
    def loss(self, point: Array) -> Array: ...

    @abc.abstractmethod
    def preconditioner(self, point: Array) -> Linear:
        """A positive definite map that is near the inverse of the Hessian."""

    def minimum(self, start: Array, tolerance: Array | float) -> tuple[Array, Array]:
        """The minimiser, and whether no unknown is estimated to be off by over `tolerance`."""
        fixed, start, tolerance = jax.lax.stop_gradient((self, start, tolerance))
        method = _NewtonCG(fixed.preconditioner)
        last = descend(method, fixed.loss, start, tolerance, _MOST_STEPS)
        converged = last.error <= tolerance
        point = last.best.point + jnp.where(converged, last.step, 0)
        return shortcut(point, _implicit, point, self), converged


def _implicit(point: Array, problem: Problem) -> Array:
    near = jax.lax.stop_gradient(problem).preconditioner(jax.lax.stop_gradient(point))

    def solve(hessian: Linear, right: Array) -> Array:
        def by_gradients(hessian: Linear, right: Array) -> Array:
            size = jnp.abs(right).max()  # a tangent comes in any units
            answer, solved = _conjugate(hessian, near, divide(right, size), epsilon(right) ** 0.7)
            return jnp.where(solved, answer * size, jnp.nan)

        return jax.lax.custom_linear_solve(hessian, right, by_gradients, symmetric=True)

    return implicit_minimum(problem.loss, point, solve)


@dataclasses.dataclass
class _NewtonCG(Method):
    """Its curvature is Newton's step itself, whose largest element is its error."""

    preconditioner: Callable[[Array], Linear]

    def begin(self, start: Array) -> tuple[Any, Any]:
        return jnp.zeros_like(start), None

    def expand(self, loss: Callable[[Array], Array], point: Array) -> Expansion:
        gradient, hessian, value = jax.linearize(
            lambda x: jax.value_and_grad(loss)(x)[::-1], point, has_aux=True
        )
        step, _ = _conjugate(hessian, self.preconditioner(point), -gradient, 0.01)
        return Expansion(point, value, gradient, step)

    def move(self, loss: Callable[[Array], Array], old: Descent, trial: Expansion) -> Move:
        error, moved = jnp.abs(trial.curvature).max(), jnp.abs(old.step).max()
        lower = trial.value <= old.best.value + noise(trial.value)
        accepted = jnp.isfinite(trial.value + error) & (lower | (moved < _SHORT))
        newton = trial.curvature * (_LONGEST / jnp.maximum(error, _LONGEST))
        stuck = ~accepted & (moved < _SHORT)
        return Move(accepted, jnp.where(accepted, newton, old.step / 3), None, error, stuck)


def _conjugate(hessian: Linear, near: Linear, right: Array, rtol: float) -> tuple[Array, Array]:
    """Solve hessian(x) = right, and say whether that succeeded.

    JAX's own `cg` would head for a saddle. This one stops where the loss curves down, and takes a
    long step that way (Steihaug 1983).
    """

    def advance(state: Any) -> Any:
        x, residual, direction, size, products, _ = state
        image = hessian(direction)
        curvature = direction @ image
        convex = curvature > 0
        length = jnp.where(convex, size / curvature, 0.5 / jnp.abs(direction).max())
        residual = residual - length * image
        eased = near(residual)
        left = residual @ eased
        onward = eased + left / size * direction
        return x + length * direction, residual, onward, left, products + 1, convex

    def going(state: Any) -> Array:
        *_, size, products, convex = state
        return convex & (size > goal) & (products < _MOST_PRODUCTS)

    direction = near(right)
    goal = rtol**2 * (right @ direction)
    # 0·direction keeps a failed preconditioner's NaN, which would else read as a step of 0.
    first = 0 * direction, right, direction, right @ direction, jnp.int32(0), jnp.asarray(True)
    x, _, _, size, _, convex = while_loop(going, advance, first)
    return x, convex & (size <= goal)

"""A minimum in thousands of unknowns, by L-BFGS in coordinates where the curvature is near 1."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg

from ...numerics import LBFGS, descend, epsilon, implicit_minimum, shortcut

_MOST_STEPS = 500


class Problem(eqx.Module):
    """A smooth loss of unknowns like logarithms, whose minimum is differentiable in the fields."""

    @abc.abstractmethod
    def loss(self, point: Array) -> Array: ...

    def step(self, whitened: Array) -> Array:
        """A linear map S that makes S'·Hessian·S nearly a multiple of I, and a step of 1 long."""
        return whitened

    def minimum(self, start: Array, tolerance: Any) -> tuple[Array, Array]:
        """The minimiser, and whether no unknown is estimated to be off by over `tolerance`."""
        fixed, start, tolerance = jax.lax.stop_gradient((self, start, tolerance))
        method = LBFGS(lambda _, step: jnp.abs(fixed.step(step)).max(), first_step=0.1)

        def loss(whitened: Array) -> Array:
            return fixed.loss(start + fixed.step(whitened))

        # The method's estimate of its error is rough, so aim well below.
        aim = jnp.maximum(tolerance / 100, 100 * epsilon(start))
        last = descend(method, loss, jnp.zeros_like(start), aim, _MOST_STEPS, tolerance)
        point = start + fixed.step(last.best.point)
        return shortcut(point, _implicit, point, self), last.error <= tolerance


def _implicit(point: Array, problem: Problem) -> Array:
    point, fixed = jax.lax.stop_gradient((point, problem))

    def by_gradients(hessian: Callable[[Array], Array], right: Array) -> Array:
        return cg(hessian, right, tol=epsilon(right) ** 0.7, maxiter=_MOST_STEPS)[0]

    def solve(hessian: Callable[[Array], Array], right: Array) -> Array:
        # `cg` itself cannot be transposed in its right-hand side.
        return jax.lax.custom_linear_solve(hessian, right, by_gradients, symmetric=True)

    def loss(whitened: Array) -> Array:
        return problem.loss(point + fixed.step(whitened))

    return point + fixed.step(implicit_minimum(loss, jnp.zeros_like(point), solve))

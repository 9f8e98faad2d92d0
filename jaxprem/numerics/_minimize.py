"""The one optax driver: minimise a smooth loss, and differentiate the minimiser implicitly."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ._special import epsilon
from ._status import Result, Status, first_failure

_PATIENCE = 8


class Minimum(Result):
    """Where the driver stopped, also when it did not converge.

    Attributes:
        point: The last iterate.
        steps: The number of updates made.
    """

    point: Array
    steps: Array


class _State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    optimizer: Any
    least_value: Array
    least_slope: Array
    idle: Array  # steps since the value or the slope last reached a new low
    stuck: Array  # steps since the point last moved
    steps: Array


def minimize(
    loss: Callable[[Array], Array],
    start: Array,
    *,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: Array | float | None = None,
    max_steps: int = 1000,
) -> Minimum:
    """Minimise `loss` over a scalar or vector, both scaled by the caller to be of order 1.

    Args:
        loss: A scalar function. The minimiser is differentiable in whatever it closes over.
        start: The first iterate.
        optimizer: Any optax optimiser; L-BFGS by default.
        tolerance: Stop when no component of the gradient is larger. By default eps^0.7, or
            eps^0.45 once rounding stops all progress.
        max_steps: After this many steps the status is `NOT_CONVERGED`.
    """
    eps = epsilon(start)
    wanted, enough = (eps**0.7, eps**0.45) if tolerance is None else (tolerance, tolerance)
    converted, constants = jax.closure_convert(loss, start)
    constants, start = jax.lax.stop_gradient((constants, start))

    def fixed(point: Array) -> Array:
        value = converted(point, *constants)
        return jnp.where(jnp.isnan(value), jnp.inf, value)  # so that a line search backs away

    if optimizer is None:
        solver = optax.lbfgs(memory_size=min(2 * start.size, 16))
    else:
        solver = optax.with_extra_args_support(optimizer)

    def slope(state: _State) -> Array:
        return jnp.max(jnp.abs(state.gradient))

    def converged(state: _State) -> Array:
        return (slope(state) <= wanted) | ((state.idle >= _PATIENCE) & (slope(state) <= enough))

    def running(state: _State) -> Array:
        alive = jnp.isfinite(state.value + slope(state)) & (state.stuck <= 2 * _PATIENCE)
        return alive & ~converged(state) & (state.steps < max_steps)

    def step(old: _State) -> _State:
        updates, inner = solver.update(
            old.gradient,
            old.optimizer,
            old.point,
            value=old.value,
            grad=old.gradient,
            value_fn=fixed,
        )
        inner = optax.tree.cast_like(inner, old.optimizer)
        point = optax.apply_updates(old.point, updates)
        if optimizer is None:  # the line search has just evaluated this point
            value, gradient = inner[-1].value.astype(start.dtype), inner[-1].grad
        else:
            value, gradient = jax.value_and_grad(fixed)(point)
        steepness = jnp.max(jnp.abs(gradient))
        lower = value < old.least_value - 8 * eps * jnp.abs(value)
        return _State(
            point,
            value,
            gradient,
            inner,
            jnp.minimum(value, old.least_value),
            jnp.minimum(steepness, old.least_slope),
            jnp.where(lower | (steepness < old.least_slope), 0, old.idle + 1),
            jnp.where(jnp.all(point == old.point), old.stuck + 1, 0),
            old.steps + 1,
        )

    value, gradient = jax.value_and_grad(fixed)(start)
    zero, steepness = jnp.int32(0), jnp.max(jnp.abs(gradient))
    first = _State(start, value, gradient, solver.init(start), value, steepness, zero, zero, zero)
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integers and floats
        last = jax.lax.while_loop(running, step, first)
    failed = ~(converged(last) & jnp.isfinite(last.value))
    return Minimum(
        implicit_minimum(loss, last.point),
        last.steps,
        status=first_failure((failed, Status.NOT_CONVERGED)),
    )


def implicit_minimum(loss: Callable[[Array], Array], point: Array) -> Array:
    """Give `point`, a stationary point of `loss` found by any means, its true derivatives."""

    def solve(hessian_times: Callable[[Array], Array], y: Array) -> Array:
        hessian = jax.jacfwd(hessian_times)(jnp.zeros_like(y))
        return y / hessian.reshape(y.shape) if y.size == 1 else jnp.linalg.solve(hessian, y)

    return jax.lax.custom_root(jax.grad(loss), jax.lax.stop_gradient(point), lambda _, x: x, solve)

"""A smooth loss minimised by any optax optimiser, and the minimiser differentiated implicitly."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ._descent import Descent, Expansion, Loss, Method, Move, descend
from ._implicit import implicit_minimum
from ._lbfgs import LBFGS
from ._loops import reached, varying
from ._special import epsilon
from ._status import Result, Status, first_failure
from ._trees import constant

_MOST_STILL = 16


class Minimum(Result):
    """Where the driver stopped, also when it did not converge.

    Attributes:
        point: The last iterate.
        steps: The number of updates made.
    """

    point: Array
    steps: Array


@dataclasses.dataclass
class Optax(Method):
    """A user's optimiser, whose every step is taken. Its error is the largest slope."""

    optimizer: optax.GradientTransformation

    def begin(self, start: Array) -> tuple[Any, Any]:
        return None, (self.optimizer.init(start), jnp.int32(0))

    def move(self, loss: Loss, old: Descent, trial: Expansion) -> Move:
        (inner, still), (point, value, gradient, _) = old.memory, trial

        def backing_away(point: Array) -> Array:  # for an optimiser with a line search
            return jnp.nan_to_num(loss(point), nan=jnp.inf, posinf=jnp.inf, neginf=-jnp.inf)

        step, learnt = optax.with_extra_args_support(self.optimizer).update(
            gradient, inner, point, value=value, grad=gradient, value_fn=backing_away
        )
        still = jnp.where(jnp.all(point == old.best.point), still + 1, 0)
        error = jnp.abs(gradient).max()
        stuck = ~jnp.isfinite(value + error) | (still > _MOST_STILL)
        memory = optax.tree.cast_like(learnt, inner), still
        return Move(jnp.asarray(True), step.astype(point.dtype), memory, error, stuck)


def minimize(
    loss: Loss,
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
        tolerance: Stop when no slope is larger; at that scale, it is the point's relative error.
            By default eps^0.7, or eps^0.45 once rounding stops all progress.
        max_steps: After this many steps the status is `NOT_CONVERGED`.
    """
    eps, start = epsilon(start), jax.lax.stop_gradient(start)
    start = varying(start, reached(lambda: loss(start)))  # or `shard_map` would sum the slopes
    wanted, enough = (eps**0.7, eps**0.45) if tolerance is None else (tolerance, tolerance)
    method = LBFGS() if optimizer is None else Optax(optimizer)
    last = descend(method, constant(loss, start), start, wanted, max_steps, enough)
    arrived = last.error <= jnp.where(last.steps < max_steps, enough, wanted)
    status = first_failure((~(arrived & jnp.isfinite(last.best.value)), Status.NOT_CONVERGED))
    return Minimum(implicit_minimum(loss, last.best.point), last.steps, status=status)

"""The one driver of every minimisation. A method says what to measure and where to go next."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._loops import while_loop
from ._special import epsilon
from ._trees import select

Loss = Callable[[Array], Array]

_PATIENCE = 8


class Expansion(NamedTuple):
    """A loss about a point. The curvature is in the method's own form, or None."""

    point: Array
    value: Array
    gradient: Array
    curvature: Any = None


class Move(NamedTuple):
    """A method's verdict on a trial.

    Attributes:
        accepted: Whether the trial replaces the best point.
        step: From the best point, after that, to the next trial.
        memory: The method's own.
        error: How far an accepted trial is from the minimum, by the method's measure.
        stuck: Whether it is no use to go on.
    """

    accepted: Array
    step: Array
    memory: Any
    error: Array
    stuck: Array


class Descent(NamedTuple):
    """Where a descent is: its best point, its last `Move`, and how many steps were accepted."""

    best: Expansion
    step: Array
    memory: Any
    error: Array
    steps: Array


class Method(abc.ABC):
    """The parts of a descent."""

    @abc.abstractmethod
    def begin(self, start: Array) -> tuple[Any, Any]:
        """A blank curvature, and the first memory."""

    def expand(self, loss: Loss, point: Array) -> Expansion:
        """What the method needs to know of a trial."""
        return Expansion(point, *jax.value_and_grad(loss)(point))

    @abc.abstractmethod
    def move(self, loss: Loss, old: Descent, trial: Expansion) -> Move:
        """Judge a trial. The first is the start, when `old.steps` is −1 and its value inf."""


def descend(
    method: Method,
    loss: Loss,
    start: Array,
    tolerance: Array | float,
    max_steps: Array | int,
    enough: Array | float = 0.0,
) -> Descent:
    """Try points until the error is within `tolerance`, or within `enough` and progress has ended.

    Steps and rejected trials share one loop, so the loss is compiled once, and no scenario of a
    batch waits for another's line search. Nothing here is differentiable: see `implicit_minimum`.
    """
    eps = epsilon(start)

    def advance(state: Any) -> Any:
        old, least, idle, _ = state
        trial = method.expand(loss, old.best.point + old.step)
        move = method.move(loss, old, trial)
        # Progress is a new low of the value, beyond its rounding, or of the error.
        marks = jnp.stack([trial.value + 8 * eps * jnp.abs(trial.value), move.error])
        taken = (
            trial,
            move.error,
            old.steps + 1,
            jnp.minimum(marks.at[0].set(trial.value), least),
            jnp.where((marks < least).any(), 0, idle + 1),
        )
        best, error, steps, least, idle = select(
            move.accepted, taken, (old.best, old.error, old.steps, least, idle)
        )
        arrived = (error <= tolerance) | ((idle >= _PATIENCE) & (error <= enough))
        going = ~(arrived | move.stuck) & (steps < max_steps)
        return Descent(best, move.step, move.memory, error, steps), least, idle, going

    zeros, unknown = jnp.zeros_like(start), jnp.full(2, jnp.inf, start.dtype)
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integers and floats
        curvature, memory = method.begin(start)
        best = Expansion(start, unknown[0], zeros, curvature)
        first = Descent(best, zeros, memory, unknown[0], jnp.int32(-1))
        state = first, unknown, jnp.int32(0), jnp.asarray(True)
        return while_loop(lambda state: state[-1], advance, state)[0]

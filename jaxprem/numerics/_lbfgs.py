"""Optax's L-BFGS direction, with a line search for a loss that is rough, or NaN in places.

Optax's own line search is a loop within the loop, and would compile the loss three times.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from ._descent import Descent, Expansion, Loss, Method, Move
from ._special import divide, epsilon
from ._trees import select

_LONGEST = 2.0  # the most that one trial adds to a step
_TRIALS = 50


class Line(NamedTuple):
    """The multiple of a direction to try, between ones known to be too short and too long."""

    direction: Array
    length: Array
    short: Array
    long: Array
    blocked: Array  # whether the loss is undefined at `long`
    trials: Array


class Memory(NamedTuple):
    """Optax's state, the line being searched, and the first gradient."""

    inner: Any
    line: Line
    opening: Array


@dataclasses.dataclass
class LBFGS(Method):
    """Its error is the largest slope, unless `distance` is given.

    Attributes:
        distance: The size of a step from a point. With it the loss may be in any unit: the first
            step has the size `first_step`, and the error is that of the next.
        resolution: A line search ends when it is left with less room.
        free: Which coordinates may move.
    """

    distance: Callable[[Array, Array], Array] | None = None
    first_step: Array | float = 1.0
    resolution: Array | float = 0.0
    free: Array | bool = True

    def begin(self, start: Array) -> tuple[Any, Any]:
        zeros = jnp.zeros_like(start)
        return None, Memory(_solver(start).init(start), _line_along(zeros), zeros)

    def expand(self, loss: Loss, point: Array) -> Expansion:
        trial = super().expand(loss, point)
        return trial._replace(gradient=jnp.where(self.free, trial.gradient, 0))

    def move(self, loss: Loss, old: Descent, trial: Expansion) -> Move:
        (inner, line, opening), (point, value, gradient, _) = old.memory, trial
        best, begun, eps = old.best, old.steps >= 0, epsilon(point)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        opening = jnp.where(begun, opening, gradient)

        # Wolfe's conditions, judged by slopes where the change in value is lost in noise.
        before, after = (jnp.vdot(x, line.direction) for x in (best.gradient, gradient))
        size = jnp.abs(best.value) + (self.distance is None)
        level = (value <= best.value + eps**0.5 * size) & (after <= -0.8 * before)
        falls = finite & ((value < best.value + 1e-4 * line.length * before) | level)
        accepted = ~begun | (falls & (after >= 0.9 * before))

        scale = jnp.abs(opening).max() / self.first_step
        scaled = gradient if self.distance is None else divide(gradient, scale)
        update, learnt = _solver(point).update(scaled, inner, point)
        if self.distance is None:
            error = jnp.abs(gradient).max()
        else:
            error = jnp.where(begun | ~gradient.any(), self.distance(point, -update), jnp.inf)

        reach = jnp.abs(line.direction).max()
        line = _narrowed(line, falls, finite, before / (before - after), _LONGEST / reach)
        room = (line.long - line.short) * reach > jnp.maximum(self.resolution, eps)
        fresh = optax.tree.cast_like(learnt, inner), _line_along(-update)
        inner, line = select(accepted, fresh, (inner, line))
        stuck = jnp.where(accepted, ~finite, ~room | (line.trials >= _TRIALS))
        step = line.length * line.direction
        return Move(accepted, step, Memory(inner, line, opening), error, stuck)


def _solver(point: Array) -> optax.GradientTransformation:
    return optax.scale_by_lbfgs(min(2 * point.size + 1, 20))


def _line_along(direction: Array) -> Line:
    length = jnp.minimum(1, _LONGEST / jnp.abs(direction).max())
    zero = jnp.zeros_like(length)
    return Line(direction, length, zero, zero + jnp.inf, jnp.array(False), jnp.int32(0))


def _narrowed(line: Line, falls: Array, finite: Array, secant: Array, stride: Array) -> Line:
    """The next trial: further while none was too long, then by the secant, then by halves."""
    short = jnp.where(falls, line.length, line.short)
    long = jnp.where(falls, line.long, line.length)
    share = jnp.where((short == 0) & (secant > 0), jnp.clip(secant, 0.1, 0.5), 0.5)
    further = short + jnp.minimum(9 * short, stride)
    length = jnp.where(long < jnp.inf, short + share * (long - short), further)
    blocked = jnp.where(falls, line.blocked, ~finite)
    return Line(line.direction, length, short, long, blocked, line.trials + 1)

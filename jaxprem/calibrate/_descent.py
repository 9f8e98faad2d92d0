"""Optax's L-BFGS for a loss that is costly to compile, rough, or NaN in places.

The line search shares the loop of the steps, so the loss is compiled once: optax's own would
compile a solver three times. Progress is measured in the parameters and not in the gradient, whose
size means nothing for a loss in unknown units.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..numerics import divide, epsilon
from ._coordinates import Coordinates

_LONGEST = 2.0  # the most that one trial adds to a step
_TRIALS = 50
_PATIENCE = 8
_CYCLES = 10


class Descent(NamedTuple):
    """Where the search ended.

    Attributes:
        error: An estimate of the distance from there to the minimum.
        felt: For each coordinate, whether the loss had a slope in it when a round began.
        brink: The last point before the loss became undefined, if that stopped a round; else NaN.
    """

    point: Array
    value: Array
    error: Array
    felt: Array
    brink: Array
    steps: Array


def descend(
    loss: Callable[[Array], Array],
    start: Array,
    coordinates: Coordinates,
    tolerance: Array | float,
    max_steps: Array | int,
) -> Descent:
    """Minimise in all fields together and then in each alone, until that moves none of them.

    Alone, a field shows a slope that was lost in the rounding of a much steeper one. It starts
    just off its value, where having no slope marks a plateau and not a minimum. One that has run
    to the end of its range moves only alone, as its vanishing curvature would mislead the rest.
    """
    owners, rounds = coordinates.owners(), len(coordinates.names) + 1
    fine = jnp.clip(jnp.asarray(tolerance**2, start.dtype), epsilon(start), tolerance)

    def advance(state: tuple[Descent, Array, Array]) -> tuple[Descent, Array, Array]:
        old, moved, number = state
        together, own = number % rounds == 0, owners == number % rounds - 1
        ended = coordinates.at_end(old.point, old.point)
        new = _round(
            loss,
            jnp.where(own, old.point + tolerance / 4, old.point),
            (together & ~ended) | own,
            coordinates,
            tolerance / 2,
            jnp.where(together, fine, tolerance / 4),
            max_steps - old.steps,
        )
        shift = coordinates.distance(old.point, new.point - old.point)
        kept = together | ((shift > tolerance) & new.felt.any())
        alone = jnp.where(new.felt.any(), jnp.maximum(old.error, new.error), jnp.inf)
        found = Descent(
            jnp.where(kept, new.point, old.point),
            jnp.where(kept, new.value, old.value),
            jnp.where(together, new.error, alone),
            old.felt | new.felt,
            jnp.where(jnp.isnan(new.brink), old.brink, new.brink),
            old.steps + new.steps,
        )
        arrived = (coordinates.at_end(found.point, found.point) & ~ended).any()
        moved = jnp.where(together, 0, jnp.maximum(moved, shift))
        return found, jnp.where(arrived, jnp.inf, moved), number + 1

    def running(state: tuple[Descent, Array, Array]) -> Array:
        found, moved, number = state
        # Close to the minimum, a round can stall on its own stale curvature. A fresh one finishes.
        close = (found.error > tolerance) & (found.error**2 < tolerance)
        allowed = (number < _CYCLES * rounds) & (found.steps < max_steps)
        again = ((moved > tolerance) | close) & allowed
        return (number == 0) | (number % rounds > 0) | again

    zero, count = jnp.zeros((), start.dtype), jnp.int32(0)
    first = Descent(start, zero, zero, jnp.zeros(start.shape, bool), start * jnp.nan, count)
    found, moved, _ = jax.lax.while_loop(running, advance, (first, zero, count))
    error = jnp.where(found.steps < max_steps, jnp.maximum(found.error, moved), jnp.inf)
    return found._replace(error=error)


class _Iterate(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    direction: Array
    memory: Any
    least: Array  # the lowest value and the shortest direction so far
    idle: Array  # steps since either was lowered
    steps: Array


class _Line(NamedTuple):
    """The multiple of the direction to try, between ones known to be too short and too long."""

    length: Array
    short: Array
    long: Array
    blocked: Array  # whether the loss is undefined at `long`
    trials: Array


class _State(NamedTuple):
    at: _Iterate
    line: _Line
    opening: Array  # the first gradient, which sets the scale of all
    running: Array


def _round(
    loss: Callable[[Array], Array],
    start: Array,
    free: Array,
    coordinates: Coordinates,
    first_step: Array | float,
    resolution: Array,
    max_steps: Array,
) -> Descent:
    solver, eps = optax.scale_by_lbfgs(min(max(2 * start.size, 5), 20)), epsilon(start)
    zero, count = jnp.zeros((), start.dtype), jnp.int32(0)

    def line_along(direction: Array) -> _Line:
        length = jnp.minimum(1, _LONGEST / jnp.abs(direction).max())
        return _Line(length, zero, zero + jnp.inf, jnp.array(False), count)

    def advance(state: _State) -> _State:
        old, line, begun = state.at, state.line, state.at.steps >= 0
        point = old.point + line.length * old.direction
        value, gradient = jax.value_and_grad(loss)(point)
        gradient = jnp.where(free, gradient, 0)
        finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        opening = jnp.where(begun, state.opening, gradient)
        scale = jnp.abs(opening).max() / first_step

        # Wolfe's conditions, judged by slopes where the change in value is lost in noise.
        before, after = old.gradient @ old.direction, gradient @ old.direction
        level = (value <= old.value + eps**0.5 * jnp.abs(old.value)) & (after <= -0.8 * before)
        falls = finite & ((value < old.value + 1e-4 * line.length * before) | level)
        accepted = ~begun | (falls & (after >= 0.9 * before))

        update, memory = solver.update(divide(gradient, scale), old.memory, point)
        marks = jnp.stack([value + 8 * eps * jnp.abs(value), coordinates.distance(point, -update)])
        idle = jnp.where((marks < old.least).any(), 0, old.idle + 1)
        least = jnp.minimum(marks.at[0].set(value), old.least)
        memory = optax.tree.cast_like(memory, old.memory)
        new = _Iterate(point, value, gradient, -update, memory, least, idle, old.steps + 1)
        unsettled = jnp.where(begun, marks[1] > resolution, gradient.any())
        going = finite & unsettled & (idle < _PATIENCE)

        size = jnp.abs(old.direction).max()
        line = _narrowed(line, falls, finite, before / (before - after), _LONGEST / size)
        searching = ((line.long - line.short) * size > resolution) & (line.trials < _TRIALS)
        return jax.tree.map(
            functools.partial(jnp.where, accepted),
            _State(new, line_along(update), opening, going & (new.steps < max_steps)),
            _State(old, line, opening, searching),
        )

    zeros, unknown = jnp.zeros_like(start), jnp.full(2, jnp.inf, start.dtype)
    at = _Iterate(start, zero, zeros, zeros, solver.init(start), unknown, count, count - 1)
    with jax.numpy_dtype_promotion("standard"):  # optax mixes integers and floats
        first = _State(at, line_along(zeros), zeros, jnp.array(True))
        at, line, opening, _ = jax.lax.while_loop(lambda state: state.running, advance, first)
    # If the loss fell unabated for a long way, or until it was undefined, no minimum is in sight.
    endless = line.blocked | (line.short * jnp.abs(at.direction).max() > 1)
    error = coordinates.distance(at.point, jnp.maximum(line.short, 1) * at.direction)
    error = jnp.where(endless | ~jnp.isfinite(at.value), jnp.inf, error)
    brink = jnp.where(line.blocked, at.point + line.short * at.direction, jnp.nan)
    return Descent(at.point, at.value, error, opening != 0, brink, at.steps)


def _narrowed(line: _Line, falls: Array, finite: Array, secant: Array, stride: Array) -> _Line:
    """The next trial: further while none was too long, then by the secant, then by halves."""
    short = jnp.where(falls, line.length, line.short)
    long = jnp.where(falls, line.long, line.length)
    share = jnp.where((short == 0) & (secant > 0), jnp.clip(secant, 0.1, 0.5), 0.5)
    further = short + jnp.minimum(9 * short, stride)
    length = jnp.where(long < jnp.inf, short + share * (long - short), further)
    return _Line(length, short, long, jnp.where(falls, line.blocked, ~finite), line.trials + 1)

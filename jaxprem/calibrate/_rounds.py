"""Rounds of L-BFGS over a model's fields, which end only where no field can gain alone.

Progress is measured in the parameters and not in the gradient, whose size means nothing for a loss
in unknown units.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..numerics import LBFGS, descend, epsilon, while_loop
from ._coordinates import Coordinates

_CYCLES = 10


class Outcome(NamedTuple):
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


def in_rounds(
    loss: Callable[[Array], Array],
    start: Array,
    coordinates: Coordinates,
    tolerance: Array | float,
    max_steps: Array | int,
) -> Outcome:
    """Minimise in all fields together and then in each alone, until that moves none of them.

    Alone, a field shows a slope that was lost in the rounding of a much steeper one. It starts
    just off its value, where having no slope marks a plateau and not a minimum. One that has run
    to the end of its range moves only alone, as its vanishing curvature would mislead the rest.
    """
    owners, rounds = coordinates.owners(), len(coordinates.names) + 1
    fine = jnp.clip(jnp.asarray(tolerance**2, start.dtype), epsilon(start), tolerance)

    def advance(state: tuple[Outcome, Array, Array]) -> tuple[Outcome, Array, Array]:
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
        found = Outcome(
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

    def running(state: tuple[Outcome, Array, Array]) -> Array:
        found, moved, number = state
        # Close to the minimum, a round can stall on its own stale curvature. A fresh one finishes.
        close = (found.error > tolerance) & (found.error**2 < tolerance)
        allowed = (number < _CYCLES * rounds) & (found.steps < max_steps)
        again = ((moved > tolerance) | close) & allowed
        return (number == 0) | (number % rounds > 0) | again

    zero, count = jnp.zeros((), start.dtype), jnp.int32(0)
    first = Outcome(start, zero, zero, jnp.zeros(start.shape, bool), start * jnp.nan, count)
    found, moved, _ = while_loop(running, advance, (first, zero, count))
    error = jnp.where(found.steps < max_steps, jnp.maximum(found.error, moved), jnp.inf)
    return found._replace(error=error)


def _round(
    loss: Callable[[Array], Array],
    start: Array,
    free: Array,
    coordinates: Coordinates,
    first_step: Array | float,
    resolution: Array,
    max_steps: Array,
) -> Outcome:
    method = LBFGS(coordinates.distance, first_step, resolution, free)
    last = descend(method, loss, start, resolution, max_steps, enough=jnp.inf)
    (point, value, *_), (_, line, opening) = last.best, last.memory
    # If the loss fell unabated for a long way, or until it was undefined, no minimum is in sight.
    endless = line.blocked | (line.short * jnp.abs(line.direction).max() > 1)
    error = coordinates.distance(point, jnp.maximum(line.short, 1) * line.direction)
    error = jnp.where(endless | ~jnp.isfinite(value), jnp.inf, error)
    brink = jnp.where(line.blocked, point + line.short * line.direction, jnp.nan)
    return Outcome(point, value, error, opening != 0, brink, last.steps)

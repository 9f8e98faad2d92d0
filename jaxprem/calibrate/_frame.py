"""Where the losses lie and how widely they spread, as their likelihood sees it.

A loss censored far below the others says almost nothing, and neither does one just above a far
deductible; yet each would stretch a plain standard deviation. So the frame is that of the normal
law that fits the logs best, with −z²/2 for its log S(z) above the centre c and 0 below:

    n·spread² = Σ (x − c)² + Σ (u − c)₊² − Σ (d − c)₊²,

over the n uncensored losses x, the limits u that were reached and the deductibles d. That is
convex in c, and without thresholds it gives the mean and variance of the logs.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ..numerics import epsilon, find_root
from ._claims import Terms
from ._likelihood import average


class Frame(NamedTuple):
    """The extent of the log losses about their centre."""

    spread: Scalar
    bottom: Scalar  # the least that is not censored
    top: Scalar  # the largest
    log_mean: Scalar  # the log of the losses' mean


def standardized(
    terms: Terms, half_gap: Callable[[Array, Array], Array] | None
) -> tuple[Terms, Frame, Scalar]:
    """The terms for one loss in units of the centre, their frame, and the log of that unit.

    With a family's `half_gap`, two losses stand for all those that are not censored.
    """
    recorded, weights = terms.exact
    # Logs of ratios keep their digits in any unit of money.
    first = jax.lax.stop_gradient(recorded[jnp.argmax(weights) if weights.ndim else 0])
    logs = jnp.log(recorded / first)
    mean = average(logs, weights)
    thresholds = terms.per_loss(first).rough().thresholds
    centre, frame = _frame(*jax.lax.stop_gradient((logs, weights, mean, thresholds)))
    unit = first * jnp.exp(centre)
    if half_gap is not None:
        gap = half_gap(logs - mean, weights)
        pair = first * jnp.exp(mean + jnp.stack([-gap, gap]))
        terms = terms._replace(exact=(pair, terms.observed / 2))
    return terms.per_loss(unit), frame, jnp.log(unit)


def _frame(
    logs: Array, weights: Array, mean: Array, thresholds: list[tuple[Array, Array]]
) -> tuple[Array, Frame]:
    if weights.ndim:
        logs = jnp.where(weights > 0, logs, mean)
    bottom, top, centre = logs.min(), logs.max(), mean
    marks = [(jnp.log(jnp.where(signed == 0, 0, x)), signed) for x, signed in thresholds]

    def beyond(fn: Callable[[Array], Array], centre: Array) -> Array | float:
        return sum((signed * fn(jnp.maximum(y - centre, 0))).sum() for y, signed in marks)

    if marks:
        top = jnp.stack([top, *(y.max() for y, _ in marks)]).max()
        centre, _ = find_root(lambda c: c - mean - beyond(lambda z: z, c), bottom, top, mean)
    spread = jnp.sqrt(average((logs - centre) ** 2, weights) + beyond(jnp.square, centre))
    spread = jnp.where(spread > 100 * epsilon(spread), spread, 1)
    total = average(jnp.exp(logs - centre), weights) + beyond(jnp.expm1, centre)
    log_mean = jnp.fmax(jnp.log(total), bottom - centre)
    return centre, Frame(spread, bottom - centre, top - centre, log_mean)

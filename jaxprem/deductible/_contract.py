"""The best deductible and premium together.

The best ratio as a function of the deductible can have many peaks: with a handling cost it jumps
at every atom of the severity. So it is scanned, and the highest point is refined by zooming in.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Scalar

from ..distributions import split
from ..numerics import (
    POSITIVE,
    Status,
    divide,
    first_failure,
    implicit_root,
    kernel,
    scan,
    select,
    shortcut,
)
from ._laws import landmarks, safe_log, slack, spread
from ._market import market_of
from ._model import Model, Solution
from ._solve import Optimum, optimum

_ROW = 16  # deductibles solved at once
_ATOMS = 1024
_EVEN = 64


class Contract(Solution):
    """A `Solution` at the best deductible.

    Attributes:
        deductible: The deductible whose best premium gives the highest ruin ratio or, if ruin is
            certain at every one, the highest drift.
    """

    deductible: Scalar


@kernel(tolerance=POSITIVE)
def best_contract(model: Model, *, tolerance: float | None = None) -> Contract:
    """The deductible and premium that make ruin least likely. The deductible may well be 0.

    The model's own `deductible` plays no part. The search covers the whole range of losses below
    the limit, and the best deductible is differentiated implicitly. `tolerance` is as for `solve`.
    """
    corners = jnp.sort(jnp.append(jnp.zeros(1, model.limit.dtype), model.severity.atoms()[0]))
    tried, heights, best = _explore(*jax.lax.stop_gradient((model, corners, tolerance)))
    top, index, open_ended = _choose(tried[:-1], heights[:-1], jax.lax.stop_gradient(corners))
    corner = corners[index] == top
    peak = shortcut(tried[-1, 0], _stationary, model, tried[-1, 0], corner)
    deductible = jnp.where(corner, corners[index], peak)
    status = first_failure(
        (heights.max() == jnp.inf, Status.UNBOUNDED),
        (open_ended & (model.liability == 0), Status.UNBOUNDED),
        (best.status != Status.OK, best.status),
        (open_ended, Status.NOT_CONVERGED),
    )
    fields = shortcut(best, _optimum_at, model, deductible).fields()
    return Contract(**fields, deductible=deductible, status=status)


def _optimum_at(model: Model, deductible: Array, tolerance: Any = None) -> Optimum:
    model = eqx.tree_at(lambda m: m.deductible, model, deductible)
    return optimum(model, market_of(model, tolerance))


def _height(model: Model, deductible: Array, best: Optimum) -> Array:
    """Ranks deductibles: by ratio where it is positive, and below all those by profit."""
    viable = best.both.drift[0] > 0
    height = jnp.where(
        viable, best.both.ruin_ratio[1], jnp.log(best.profit) - safe_log(model.liability)
    )
    boundless = (best.status == Status.UNBOUNDED) & ~best.hopeless
    height = jnp.where(best.status == Status.OK, height, jnp.where(boundless, jnp.inf, -jnp.inf))
    return jnp.where(deductible < model.limit, height, -jnp.inf)


def _candidates(model: Model) -> Array:
    """Rows of deductibles: 0 first, then atoms, quantiles and an even spread in logs."""
    law = split(model.severity)
    marks = [landmarks(part) for _, part in law.parts]
    largest = jnp.concatenate([law.values, *(x[-15:-14] for x in marks)]).max()
    fractions = np.append(np.geomspace(1e-8, 0.5, _EVEN - 8), 1 - np.geomspace(0.4, 0.01, 8))
    even = jnp.minimum(largest, model.limit) * jnp.asarray(fractions, largest.dtype)
    points = jnp.concatenate([spread(law.values, _ATOMS), even, *marks])
    points = jnp.minimum(points, model.limit)
    return jnp.pad(points, (1 + (-points.size - 1) % _ROW, 0)).reshape(-1, _ROW)


def _around_best(tried: Array, heights: Array) -> tuple[Array, Array]:
    """The best deductible between its neighbours, and their heights. An end repeats the best."""
    tried, heights = tried.ravel(), heights.ravel()
    best = jnp.argmax(heights)
    # Closer neighbours would differ from the best by rounding alone.
    gap = tried[best] * slack(tried)
    below, above = tried < tried[best] - gap, tried > tried[best] + gap
    left = jnp.where(below.any(), jnp.argmax(jnp.where(below, tried, -1)), best)
    right = jnp.where(above.any(), jnp.argmin(jnp.where(above, tried, jnp.inf)), best)
    index = jnp.stack([left, best, right])
    return tried[index], heights[index].at[2].min(jnp.where(above.any(), jnp.inf, -jnp.inf))


def _choose(tried: Array, heights: Array, corners: Array) -> tuple[Array, Array, Array]:
    """The best deductible, the next corner's index, and whether a neighbour is out of reach."""
    (low, top, high), (left, peak, right) = _around_best(tried, heights)
    # On a plateau, such as without fixed costs, prefer no deductible to one picked by rounding.
    top = jnp.where(heights[0, 0] >= peak - slack(peak) * jnp.abs(peak), 0, top)
    index = jnp.searchsorted(corners, top)
    corner = corners[index] == top
    rise, fall = (peak - left) * (high - top), (peak - right) * (top - low)
    shift = divide(rise * (high - top) - fall * (top - low), 2 * (rise + fall))  # a parabola's peak
    top = jnp.where(corner | ~jnp.isfinite(shift), top, top + shift)
    return top, index, ~corner & ~(jnp.isfinite(left) & jnp.isfinite(right))


def _explore(model: Model, corners: Array, tolerance: Any) -> tuple[Array, Array, Optimum]:
    """Rows of deductibles and heights, and the optimum in the last row, which repeats the best.

    The scan, the zoom and that last row share a loop, so that the solver is compiled once.
    """
    listed = _candidates(model)
    rows = len(listed) + (6 if corners.dtype == jnp.float64 else 2)
    steps = jnp.arange(_ROW // 2 + 1, dtype=corners.dtype) / (_ROW // 2 + 1)

    def zoom(tried: Array, heights: Array) -> Array:
        (low, top, high), _ = _around_best(tried, heights)
        cuts = jnp.stack([low + (top - low) * steps, top + (high - top) * steps])
        atom = corners[jnp.searchsorted(corners, cuts[:, 1:], "right") - 1]
        return jnp.where(atom > cuts[:, :-1], atom, cuts[:, 1:]).ravel()

    def visit(state: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], Optimum]:
        tried, heights = state
        row = jnp.where(i < len(listed), tried[i], zoom(tried, heights))
        row = jnp.where(i < rows - 1, row, _choose(tried, heights, corners)[0])
        optima = jax.vmap(_optimum_at, (None, 0, None))(model, row, tolerance)
        found = jax.vmap(_height, (None, 0, 0))(model, row, optima)
        return (tried.at[i].set(row), heights.at[i].set(found)), optima

    tried = jnp.pad(listed, ((0, rows - len(listed)), (0, 0)), constant_values=jnp.nan)
    state, optima = scan(visit, (tried, jnp.full_like(tried, -jnp.inf)), jnp.arange(rows))
    return *state, jax.tree.map(lambda x: x[-1, 0], optima)


def _stationary(model: Model, deductible: Array, corner: Array) -> Array:
    """A peak of `_height`, moving with the model. At a corner its slope may be NaN, and is cut."""
    model = select(corner, jax.lax.stop_gradient(model), model)
    return implicit_root(jax.jacfwd(lambda k: _height(model, k, _optimum_at(model, k))), deductible)

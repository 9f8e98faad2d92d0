"""Waits and claims as weights on a uniform grid.

A function that is linear within cells is integrated exactly by weights made from each cell's mean
survival probability. No density and no moment is used, so either may be infinite. Atoms are placed
one by one, which keeps the derivatives in their positions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..distributions import Constant, Distribution, Empirical, split
from ..numerics import divide, epsilon, gauss_constants
from ._grid import BLOCK, COARSENINGS, Grid
from ._model import Model
from ._process import payout_interest

MARGIN, OVERHANG = 2, 6
"""Nodes before the start and after the end, for interpolation. Together they fill whole vectors."""
_FIRST_CELL_POINTS = 24


class Waits(NamedTuple):
    """For each cell of age, the probability of a claim in it, split between the cell's two ends."""

    survival: Array  # to the cell's start
    early: Array  # from the density
    late: Array
    atoms: tuple[Array, Array, Array] | None  # early, late, and where in the cell the first lies
    tail: Array  # the chance of outlasting the last cell, and so each later one, once in it


class Lattice(NamedTuple):
    """A model on several grids, each from the horizon back to the start, one after another.

    A coarser grid has as many nodes and ages as the finest, and so reaches further than it needs
    to. In return one loop, compiled once, solves them all.
    """

    level: np.ndarray  # for each time, which grid it belongs to
    number: np.ndarray  # and its number there
    knot: np.ndarray  # and the row of `claims` at or before it
    blend: np.ndarray  # and how far it is from there to the next
    times: Array
    start: Array | float  # the value of `paid` at node `MARGIN`
    step: Array  # by level, as are `spacing` and `waits`
    spacing: Array
    waits: Waits
    claims: Array  # the probability of moving k nodes, at every `BLOCK`th time and the last


def discretise(
    model: Model,
    grid: Grid,
    width: Array,
    start: Array | float = 0.0,
    coarsenings: Sequence[int] = COARSENINGS,
) -> Lattice:
    """The model on `grid` over [start, start + width], and on coarser grids."""
    counts = [grid.steps // c for c in coarsenings]
    level = np.repeat(np.arange(len(counts)), np.add(counts, 1))
    index = np.concatenate([np.arange(count, -1, -1) for count in counts])
    top = np.array(counts)[level]
    knots, since = (index % BLOCK == 0) | (index == top), index % BLOCK
    scale = np.asarray(coarsenings, width.dtype)
    step, spacing = _time_step(model, grid.steps), width / grid.nodes
    times = jnp.minimum(step * (scale[level] * index).astype(width.dtype), model.horizon)
    deflation = jnp.exp((payout_interest(model) - model.inflation) * times[knots])
    return Lattice(
        level=level,
        number=index,
        knot=np.cumsum(knots) - knots,
        blend=np.where(knots, 0, since / np.clip(top - index + since, 1, BLOCK)),
        times=times,
        start=start,
        step=step * scale,
        spacing=spacing * scale,
        waits=jax.vmap(lambda step: _waits(model.waiting, step, grid.ages))(step * scale),
        claims=_claims(
            model.severity,
            spacing * scale[level[knots]] * deflation,
            grid.nodes + MARGIN + OVERHANG,
        ),
    )


def _time_step(model: Model, steps: int) -> Array:
    """Discrete waits put kinks in time, so the shortest is made a whole number of steps."""
    even = model.horizon / steps
    if not isinstance(model.waiting, Constant | Empirical):
        return even
    points, _ = model.waiting.atoms()
    shortest = jnp.where(points > 0, points, 2 * model.horizon).min()
    whole = COARSENINGS[-1] * jnp.floor(shortest / (COARSENINGS[-1] * even) + 1e-4)
    aligned = (whole > 0) & (shortest < model.horizon)
    return jnp.where(aligned, jnp.maximum(shortest / jnp.maximum(whole, 1), even / 2), even)


def _waits(law: Distribution, step: Array, count: int) -> Waits:
    points = np.concatenate([np.arange(count + 1), _cell_points(count)]).astype(step.dtype)
    survival = split(law).smooth_sf(step * points)
    survival = jnp.where(survival > epsilon(step) ** 2, survival, 0)
    edges, means = survival[: count + 1], _cell_means(survival[count + 1 :])
    early, late, atoms = edges[:-1] - means, means - edges[1:], None
    if law.atoms()[0].size:
        left, right, first = _wait_atoms(law, step, count)
        edges += jax.lax.cumsum(left + right, reverse=True)
        atoms = left[:-1], right[:-1], first[:-1]
    return Waits(edges[:-1], early, late, atoms, divide(edges[-1], edges[-2]))


def _wait_atoms(law: Distribution, step: Array, count: int) -> tuple[Array, Array, Array]:
    """The `atoms` of `Waits`, with one more cell for all later ones."""
    points, masses = law.atoms()
    place = jnp.minimum(points / step, count + 1)
    cell = jnp.clip(jnp.ceil(place * (1 - 8 * epsilon(step))) - 1, 0, count)
    index, share, zeros = cell.astype(jnp.int32), place - cell, jnp.zeros(count + 1, step.dtype)
    return (
        zeros.at[index].add(masses * (1 - share)),
        zeros.at[index].add(masses * share),
        (zeros + 1).at[index].min(jnp.where(masses > 0, share, 1)),
    )


def _claims(law: Distribution, widths: Array, count: int) -> Array:
    points = jnp.asarray(_cell_points(count), widths.dtype)
    survival = split(law).smooth_sf(jnp.outer(widths, points))
    masses = law.atoms()[1]
    total = jnp.broadcast_to(1 - masses.sum(), (widths.size, 1))
    weights = -jnp.diff(_cell_means(survival), prepend=total)
    return weights + _claim_atoms(law, widths, count) if masses.size else weights


def _claim_atoms(law: Distribution, widths: Array, count: int) -> Array:
    """Atoms spread by a quadratic spline, whose error is the same wherever in a cell they lie."""
    points, masses = law.atoms()

    def spread(width: Array) -> Array:
        place = jnp.minimum(points / width, count + 2)
        nearest = jnp.floor(place + 0.5)
        offset = place - nearest
        below = jnp.where(nearest > 0, (0.5 - offset) ** 2 / 2, 0)  # a claim never adds capital
        shares = jnp.stack([below, 1 - 2 * below - offset, below + offset], 1) * masses[:, None]
        sums = jnp.zeros((count + 3, 3), width.dtype).at[nearest.astype(jnp.int32)].add(shares)
        return sums[1 : count + 1, 0] + sums[:count, 1] + jnp.pad(sums[: count - 1, 2], (1, 0))

    return jax.lax.map(jax.checkpoint(spread), widths)


def _first_cell() -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in x^(1/5), for a distribution that is singular at 0 or fits in one cell."""
    roots, weights = gauss_constants(_FIRST_CELL_POINTS)
    return roots**5, 5 * roots**4 * weights


def _cell_points(count: int) -> np.ndarray:
    """Quadrature points in `count` unit cells: many in the first, Gauss's two in the others."""
    return np.concatenate(
        [_first_cell()[0], *(np.arange(1, count) + x for x in gauss_constants(2)[0])]
    )


def _cell_means(values: Array) -> Array:
    """Each cell's mean, from values at `_cell_points` on the last axis."""
    first = values[..., :_FIRST_CELL_POINTS] @ jnp.asarray(_first_cell()[1], values.dtype)
    left, right = jnp.split(values[..., _FIRST_CELL_POINTS:], 2, axis=-1)
    return jnp.concatenate([first[..., None], (left + right) / 2], axis=-1)

"""What a grid misses of a user's own utility.

A kink or a narrow peak can lie alike between the points of all three grids, and then their
differences do not show it. So the utility is probed far more finely, and the model is solved once
more with the utility raised, near each capital, by what the grid misses there. The rise in the
value is the error that this may cause.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import elementwise

_PROBES = 64  # in each cell


class Roughness(NamedTuple):
    """The most by which g leaves the recursion's parabolas, in and beside each cell of capital."""

    lowest: Scalar
    cell: Scalar
    heights: Float[Array, "cells"]

    def __call__(self, capital: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        lowest, cell, heights = jax.lax.stop_gradient(self)
        place = jnp.clip((capital - lowest) / cell, 0, heights.size - 1)
        return heights[place.astype(jnp.int32)]


def bend_of(now: Array, halfway: Array, later: Array) -> tuple[Array, Array]:
    """How much faster a parabola through these grows at first than at last, and if that was capped.

    Beyond the cap it would overshoot a steep utility.
    """
    bend, cap = 4 * (2 * halfway - now - later), 2 * jnp.abs(later - now)
    return jnp.where(bend > cap, cap, bend), bend > cap


def probe(
    utility: Callable[[Array], Array], capitals: Float[Array, "times 2"], cells: int
) -> Roughness:
    """From the highest and the lowest capital on the finest grid, by time."""
    utility, capitals = jax.lax.stop_gradient((utility, jnp.maximum(capitals, 0)))
    lowest, stride = capitals.min(), jnp.abs(jnp.diff(capitals, axis=0)).max()
    cell = jnp.maximum((capitals.max() - lowest) / cells, stride)
    points = np.arange((cells + 1) * _PROBES + 1, dtype=cell.dtype) / _PROBES
    values = elementwise(utility, jnp.minimum(lowest + cell * points, capitals.max()))
    # A kink at the end of one cell is in the middle of another, so they start every half cell.
    starts = np.arange(2 * cells)[:, None] * (_PROBES // 2)
    values, x = values[starts + np.arange(_PROBES + 1)], points[None, : _PROBES + 1]
    now, halfway, later = (values[:, k : k + 1] for k in (0, _PROBES // 2, _PROBES))
    parabola = now + x * (later - now) + x * (1 - x) * bend_of(now, halfway, later)[0] / 2
    missed = jnp.pad(jnp.abs(values - parabola).max(1).reshape(cells, 2).max(1), 1)
    return Roughness(lowest, cell, jnp.stack([missed[:-2], missed[1:-1], missed[2:]]).max(0))

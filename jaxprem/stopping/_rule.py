"""The waiting rule, as a table over time and the claims paid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import ANYTHING, Numbers, epsilon, kernel, while_loop
from ._grid import Grid
from ._lattice import MARGIN, discretise
from ._model import Model
from ._process import Extent, paid
from ._recursion import best_waits

MAX_TABLE = 2**27


class Rule(NamedTuple):
    """The best waits of `model`, by claims left, time and node."""

    model: Model
    waits: Array
    times: Array
    start: Array
    spacing: Array

    def wait(self, capital: Array, time: Array, claims_left: Array) -> Array:
        """The wait in one state; NaN if the table does not hold it."""
        layers, rows, columns = self.waits.shape
        place = (paid(self.model, capital, time) - self.start) / self.spacing + MARGIN
        row = jnp.clip(jnp.floor(time / self.times[1]).astype(jnp.int32), 0, rows - 2)
        column = jnp.clip(jnp.floor(place).astype(jnp.int32), 0, columns - 2)
        layer = jnp.clip(claims_left.astype(jnp.int32), 0, layers - 1)
        corners = jax.lax.dynamic_slice(self.waits, (layer, row, column), (1, 2, 2))[0]

        length = self.times[row + 1] - self.times[row]
        along = (time - self.times[row]) / jnp.where(length > 0, length, 1)
        shares = jnp.stack([along, place - column.astype(place.dtype)])
        # Between two distinct plans, such as stopping now or never, their mean is neither.
        around = jnp.maximum(row - 1, 0), jnp.maximum(column - 1, 0)
        spread = jnp.ptp(jax.lax.dynamic_slice(self.waits, (layer, *around), (1, 4, 4)))
        sudden = jnp.minimum(self.times[-1] / 8, 0.75 * spread)
        jumps = jnp.ptp(corners) > jnp.maximum(sudden, 4 * self.times[1])
        down, across = jnp.where(jumps, jnp.round(shares), shares)
        wait = jnp.stack([1 - down, down]) @ corners @ jnp.stack([1 - across, across])

        left = self.model.horizon - time
        wait = jnp.where((place >= 0) & (place <= columns - 1), jnp.minimum(wait, left), jnp.nan)
        return jnp.where((capital < 0) | (left <= 0), 0, wait)


def tabulate(model: Model, grid: Grid, extent: Extent, lowest: Array, highest: Array) -> Rule:
    """The rule for states whose `paid` lies from `lowest` to `highest`."""
    grid = grid._replace(nodes=2 * grid.nodes)  # the range is up to twice the value's
    cells = grid.nodes * grid.steps * ((grid.max_claims or 0) + 1)
    if cells > MAX_TABLE:
        raise ValueError(
            f"the rule for {grid.max_claims} claims needs a table of {cells:,} cells; the limit is "
            f"{MAX_TABLE:,}: pass smaller nodes, steps or max_claims to `solve`"
        )
    width = jnp.minimum(extent.ceiling, highest + extent.reach) - lowest
    lattice = discretise(model, grid, width, lowest, (1,))
    times = lattice.times[::-1]
    waits = best_waits(model, lattice, grid.max_claims)[:, ::-1] * lattice.step[0]
    waits = jnp.minimum(waits, model.horizon - times[None, :, None])
    if lattice.waits.atoms is not None:  # to stop before a claim that is due, and not with it
        waits *= 1 - max(32 * epsilon(waits), 1e-9)
    return Rule(model, waits, times, lowest, lattice.spacing[0])


@kernel(capital=ANYTHING, time=ANYTHING, claims_left=ANYTHING)
def best_wait(
    model: Model,
    extent: Extent,
    solved: Array,
    capital: Numbers,
    time: Numbers,
    claims_left: Numbers,
    grid: Grid,
) -> Array:
    """`Solution.wait`. A state may lie anywhere, so each band of `paid` in use gets its table."""
    states = jnp.broadcast_arrays(*map(jnp.asarray, (capital, time, claims_left)))
    capital, time, claims_left = (x.ravel() for x in states)
    known = solved & (time >= 0) & (capital < jnp.inf)
    known &= (claims_left >= 0) & (claims_left <= (grid.max_claims or 0))
    over = (capital < 0) | (time >= model.horizon)
    live = known & ~over
    capital, time = jnp.where(live, capital, model.capital), jnp.where(live, time, 0)

    # The states on the edge of band 0, the start among them, belong to it despite rounding.
    bands = jnp.floor(paid(model, capital, time) / extent.width + 1e-5)
    bands = jnp.minimum(bands, jnp.ceil(extent.ceiling / extent.width) - 1)

    def answer(state: tuple[Array, Array]) -> tuple[Array, Array]:
        waits, open_ = state
        band = jnp.where(open_.any(), jnp.where(open_, bands, jnp.inf).min(), 0)
        rule = tabulate(model, grid, extent, band * extent.width, (band + 1) * extent.width)
        own = open_ & (bands == band)
        return jnp.where(own, jax.vmap(rule.wait)(capital, time, claims_left), waits), open_ & ~own

    state = jnp.where(known & over, 0, jnp.full_like(time, jnp.nan)), live & jnp.isfinite(bands)
    if time.size == 1:  # without a loop, reverse mode works too
        state = answer(state)
    elif time.size:
        state = while_loop(lambda state: state[1].any(), answer, state)
    return state[0].reshape(states[0].shape)

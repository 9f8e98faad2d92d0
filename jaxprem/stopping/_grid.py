"""The size of the grid, the extrapolation over three of them, and its refinement."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ..distributions import Exponential
from ..numerics import Result, Status, as_count, choose_size, concrete
from ._model import LARGEST, SPANS, Model

R = TypeVar("R", bound=Result)

COARSENINGS = (1, 2, 4)
RICHARDSON = (4 / 3, -1 / 3)
RAISED = len(COARSENINGS)
"""The level that repeats the middle grid, with a user's utility raised by its `Roughness`."""
BLOCK = 8
"""Claims are re-valued for inflation once in this many steps, and interpolated between."""
BANDS = 4
"""The ages come in this many equal bands, and a step skips those that cannot yet occur."""
MAX_CLAIMS = 10_000
MAX_WORK = 2**34
MAX_REFINED_WORK = 2**31


class Grid(NamedTuple):
    """The static sizes of a solve."""

    nodes: int  # cells of money
    steps: int  # cells of time
    ages: int  # cells of the time since the last claim
    max_claims: int | None

    @property
    def work(self) -> int:
        """The number of cell updates, with a convolution counted as 16 ages."""
        return self.nodes * self.steps * (self.ages + 16) * ((self.max_claims or 0) + 1)

    def doubled(self) -> "Grid":
        """The next finer grid, as far as the limits allow."""
        nodes, steps = (n if 2 * n > LARGEST else 2 * n for n in (self.nodes, self.steps))
        ages = 1 if self.ages == 1 else self.ages * steps // self.steps
        finer = Grid(nodes, steps, ages, self.max_claims)
        return finer if finer.work <= MAX_REFINED_WORK else self


def choose_grid(model: Model, max_claims: int | None, nodes: int | None, steps: int | None) -> Grid:
    """The first grid to try. Raises `ValueError` past the limits."""
    if max_claims is not None:
        max_claims = as_count("max_claims", max_claims, 0, MAX_CLAIMS)
    nodes, steps = choose_size(model, "nodes", nodes), choose_size(model, "steps", steps)
    for name, size, unit in (("nodes", nodes, 32), ("steps", steps, 16)):
        if size % unit:
            raise ValueError(f"{name} must be a multiple of {unit}, got {size}")
    ages = 1  # exponential waits have no memory
    if not isinstance(model.waiting, Exponential):
        span = SPANS if steps <= 128 else choose_size(model, "span")
        ages = min(max(BANDS * math.ceil(steps * span / SPANS / BANDS), 128), steps)
    return affordable(Grid(nodes, steps, ages, max_claims))


def affordable(grid: Grid) -> Grid:
    """`grid`, or `ValueError` if it would take minutes."""
    if grid.work > MAX_WORK:
        raise ValueError(
            f"nodes = {grid.nodes}, steps = {grid.steps} and max_claims = {grid.max_claims} need "
            f"{grid.work:.1e} cell updates; the limit is {MAX_WORK:.1e}: pass smaller ones"
        )
    return grid


def refined(run: Callable[[Grid], R], grid: Grid) -> R:
    """`run` on ever finer grids, while its result is known to be `TOO_SMALL`."""
    while True:
        result, finer = run(grid), grid.doubled()
        status = concrete(result.status)
        if status is None or int(status) != Status.TOO_SMALL or finer == grid:
            return result
        grid = finer


def extrapolate(fine: Array, middle: Array, coarse: Array) -> tuple[Array, Array]:
    """Richardson's limit of a second-order method, and an estimate of its error.

    The estimate is the change from the limit of the coarser pair, which is exact if the order is
    only one. A share of the correction itself guards against their agreeing by chance. A change
    larger than the correction shows that the order is not two, and gets a safety factor.
    """
    correction = (fine - middle) / 3
    limit, rougher = fine + correction, middle + (middle - coarse) / 3
    change, size = jnp.abs(limit - rougher), jnp.abs(correction)
    return limit, jnp.where(change > size, 3 * change, change) + size / 8

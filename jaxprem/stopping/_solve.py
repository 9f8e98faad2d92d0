"""The value of stopping at the best time, extrapolated from three grids."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import (
    POSITIVE,
    Result,
    Status,
    as_count,
    concrete,
    diagnostic,
    epsilon,
    first_failure,
    kernel,
)
from ._compiler import in_blocks
from ._grid import (
    COARSENINGS,
    MAX_CLAIMS,
    RAISED,
    RICHARDSON,
    Grid,
    affordable,
    choose_grid,
    extrapolate,
    refined,
)
from ._lattice import discretise
from ._model import Model, States
from ._process import NEGLIGIBLE, Extent, survey
from ._recursion import starting_options
from ._rule import best_wait
from ._utility import Continued, is_known_smooth


class Solution(Result):
    """The value of the best stopping rule. The rule itself is `wait`.

    Attributes:
        value: The expected utility at stopping, γ(a, 0).
        error: An estimate of the value's absolute error. It is kept under `TOO_SMALL`.
        values_by_claims: The values with at most 0, 1, ..., `max_claims` claims, or None if
            claims are unlimited.
        model: The model that was solved.
    """

    value: Scalar
    values_by_claims: Float[Array, "claims"] | None
    _grid: Grid = eqx.field(static=True)
    error: Scalar = diagnostic()
    model: Model = diagnostic()
    _extent: Extent = diagnostic()

    @property
    def nodes(self) -> int:
        """The number of cells of money in the finest grid."""
        return self._grid.nodes

    @property
    def steps(self) -> int:
        """The number of cells of time in the finest grid."""
        return self._grid.steps

    def wait(
        self, capital: States, time: States, claims_left: States | None = None
    ) -> Float[Array, "*states"]:
        """How long to wait, just after a claim, before stopping unless another claim comes.

        The stopping region is where this is 0. Each call repeats the backward pass, so pass arrays,
        which broadcast, instead of looping. Reverse mode needs scalars; forward mode takes any.

        Args:
            capital: The capital then. Below 0 the insurer is ruined, and the wait is 0.
            time: The time then, from 0. At the horizon and after it, the wait is 0.
            claims_left: How many more claims are allowed, by default `max_claims`.
        """
        grid = self._grid
        if claims_left is None:
            claims_left = grid.max_claims or 0
        elif (known := concrete(claims_left)) is not None:
            most = MAX_CLAIMS if grid.max_claims is None else grid.max_claims
            counts = [as_count("claims_left", n, 0, most) for n in np.unique(known)]
            if grid.max_claims is None:
                grid = affordable(grid._replace(max_claims=max(counts, default=0)))
        elif grid.max_claims is None:
            raise ValueError("claims_left can be traced only if `solve` was given max_claims")
        return best_wait(self.model, self._extent, self.ok, capital, time, claims_left, grid)


def solve(
    model: Model,
    max_claims: int | None = None,
    *,
    tolerance: float = 1e-3,
    nodes: int | None = None,
    steps: int | None = None,
) -> Solution:
    """Find the best rule for when to stop, and its value: the paper's (10), or (4) with a bound.

    The grid is chosen from the model and, outside `jit` and `vmap`, doubled until it meets the
    tolerance. Inside them it is 256 by 256, which serves for some sixty claims.

    Args:
        model: The risk process.
        max_claims: Stop at this claim at the latest, K ≤ 10,000. By default there is no bound.
        tolerance: The largest `error`, relative to the value, that is `OK`. Past it the status is
            `TOO_SMALL`, or `NOT_CONVERGED` if rounding is the cause.
        nodes: The number of cells of money, a multiple of 32 up to 4,096.
        steps: The number of cells of time, a multiple of 16 up to 4,096. If either is given, the
            grid is not refined.

    Raises:
        ValueError: If the model expects more than about 2,000 claims, or a size is past its limit.
    """
    grid = choose_grid(model, max_claims, nodes, steps)
    if nodes is not None or steps is not None:
        return _solve(model, tolerance, grid)
    return refined(lambda grid: _solve(model, tolerance, grid), grid)


@kernel(tolerance=POSITIVE)
def _solve(model: Model, tolerance: Array | float, grid: Grid) -> Solution:
    values, error, rounding, extent = in_blocks(functools.partial(_estimate, grid))(model)
    value, by_claims = values[-1], None if grid.max_claims is None else values
    status = first_failure(
        (~jnp.isfinite(value) | (rounding > tolerance * value), Status.NOT_CONVERGED),
        (~(error <= tolerance * value), Status.TOO_SMALL),
    )
    return Solution(value, by_claims, grid, error, model, extent, status=status)


def _estimate(grid: Grid, model: Model) -> tuple[Float[Array, "claims"], Scalar, Scalar, Extent]:
    """The values by claims left, the last one's error and rounding, and the extent."""
    scales = survey(model)
    smooth = is_known_smooth(model.utility)
    levels = COARSENINGS if smooth else (*COARSENINGS, COARSENINGS[1])
    lattice = discretise(model, grid, scales.extent.width, coarsenings=levels)
    options, by_level = starting_options(model, lattice, grid.max_claims, RICHARDSON)
    _, errors = extrapolate(*by_level.T[:RAISED])
    if not smooth:
        errors += 1.25 * jnp.abs(by_level[:, RAISED] - by_level[:, 1])
    at_once = Continued.of(model.utility, options.dtype)(model.capital)
    values = at_once + jnp.where(options > 0, options, 0 * options)
    value = values[-1]

    rounding = (8 * epsilon(value) * (scales.arrivals + 1) + 3 * NEGLIGIBLE) * value
    error = errors[-1] + rounding + scales.unseen(lattice.spacing[0]) * value
    if 1 < grid.ages < grid.steps:
        error += scales.arrivals * lattice.waits.survival[0, -1] * value
    return values, jax.lax.stop_gradient(error), rounding, scales.extent

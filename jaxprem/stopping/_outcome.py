"""When and how the process ends under the best rule.

A small reward for stopping at time t changes the value by the probability of stopping then, since
the rule's own change is of second order. So one reverse pass through the recursion gives the whole
distribution: it is the forward equation of the stopped process.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import (
    POSITIVE,
    Result,
    Status,
    diagnostic,
    divide,
    first_failure,
    kernel,
    varying,
    varying_axes,
)
from ._grid import Grid, extrapolate, refined
from ._lattice import Lattice, discretise
from ._model import Model
from ._process import NEGLIGIBLE
from ._recursion import starting_options
from ._solve import Solution


class Outcome(Result):
    """How the process ends, by stopping or by ruin.

    Attributes:
        ruin_probability: The probability of ruin before stopping.
        expected_time: The expected time until stopping or ruin, whichever comes first.
        times: The times of the grid, from 0 to the horizon.
        stop_pmf: The probability of stopping at each of them. An event between two times is
            shared between them.
        ruin_pmf: The same for ruin. Together the two sum to 1.
        error: An estimate of the absolute error of `ruin_probability`.
        time_error: The same for `expected_time`.
    """

    ruin_probability: Scalar
    expected_time: Scalar
    times: Float[Array, "times"]
    stop_pmf: Float[Array, "times"]
    ruin_pmf: Float[Array, "times"]
    error: Scalar = diagnostic()
    time_error: Scalar = diagnostic()


def outcome(model: Model, solution: Solution, *, tolerance: float = 1e-2) -> Outcome:
    """The probability of ruin and the distribution of the stopping time, under the best rule.

    Args:
        model: The risk process.
        solution: From `solve`, for this same model; otherwise the status is `INVALID_INPUT`. To
            try one model's rule on another, use `simulate`.
        tolerance: The largest relative error of the distribution that is `OK`: `error` as a share
            of all the probability, and `time_error` as a share of the horizon. The solution's grid
            is doubled to meet it, outside `jit` and `vmap`.
    """
    return refined(lambda grid: _outcome(model, solution, tolerance, grid), solution._grid)


@kernel(tolerance=POSITIVE)
def _outcome(model: Model, solution: Solution, tolerance: Array | float, grid: Grid) -> Outcome:
    lattice = discretise(model, grid, solution._extent.width)
    endings = _endings(model, lattice, grid)
    by_time = jnp.stack([endings[1], endings.sum(0) * lattice.times], 1)
    (ruin, time), errors = extrapolate(*jax.ops.segment_sum(by_time, lattice.level, 3))
    finest = endings[:, grid.steps :: -1]
    error, time_error = jax.lax.stop_gradient(errors + NEGLIGIBLE * jnp.array([2, 0], ruin.dtype))
    ruin, time = jnp.clip(ruin, 0, 1), jnp.clip(time, 0, model.horizon)
    stops, ruins = jnp.where(finest > 0, finest, 0)
    accurate = (error <= tolerance) & (time_error <= tolerance * model.horizon)
    return Outcome(
        ruin_probability=ruin,
        expected_time=time,
        times=lattice.times[grid.steps :: -1],
        stop_pmf=stops * divide(1 - ruin, stops.sum()),
        ruin_pmf=ruins * divide(ruin, ruins.sum()),
        error=error,
        time_error=time_error,
        status=first_failure(
            (~solution.ok, solution.status),
            (~_same(model, solution.model), Status.INVALID_INPUT),
            (~accurate, Status.TOO_SMALL),
        ),
    )


def _endings(model: Model, lattice: Lattice, grid: Grid) -> Array:
    """The probabilities of stopping and of ruin, by time."""

    def value(rewards: Array) -> Array:
        options = starting_options(model, lattice, grid.max_claims, (1, 1, 1), rewards).mixed[-1]
        return rewards[0, lattice.number == 0].sum() + options

    none = jnp.zeros((2, lattice.times.size), lattice.times.dtype)
    return jax.grad(value)(varying(none, varying_axes((model, lattice))))


def _same(model: Model, other: Model) -> Array:
    ours, theirs = jax.tree.leaves(model), jax.tree.leaves(other)
    parts: list[object] = [
        jax.tree.structure((m.waiting, m.severity, m.utility)) for m in (model, other)
    ]
    if parts[0] != parts[1] or [x.shape for x in ours] != [x.shape for x in theirs]:
        return jnp.asarray(False)
    return jnp.stack([(x == y).all() for x, y in zip(ours, theirs, strict=True)]).all()

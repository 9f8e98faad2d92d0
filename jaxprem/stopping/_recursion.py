"""The dynamic programme, in one pass backward in time. It is the paper's operator (9):

    γ_j(u, t) = max over r of  (1 − F(r))·g(u(r)) + ∫₀^r C_{j−1}(u(s), t + s) dF(s)
    C_j(u, t) = p·∫ γ_j(u − x·e^{βt}, t) dH(x) + (1 − p)·γ_j(u, t)

Along a line of constant `paid`, let the option E(t, y) be what the best wait gains over stopping
at time t, for a last claim at t − y, times 1 − F(y). With the jump J = C − g that a claim causes,

    E(t, y) = max(0, ∫ over one step of [(1 − F)·dg + J·dF] + E(t + Δ, y + Δ)),   γ = g + E(t, 0).

That replaces the search over r. Exponential waits need only the age y = 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..numerics import scan
from ._adjoint import mixed_options
from ._ages import steps_to_wait
from ._decision import weigh
from ._grid import RAISED
from ._lattice import MARGIN, OVERHANG, Lattice
from ._model import Model
from ._pass import History, jumps_by_time, run_for_reverse_mode
from ._process import paid, payout_interest
from ._roughness import probe
from ._step import Clock, Moment, Problem
from ._utility import Continued


class Solved(NamedTuple):
    """γ − g at the start, for each number of claims left, or for one if claims are unlimited."""

    mixed: Float[Array, "claims"]
    by_level: Float[Array, "claims levels"]  # without derivatives


def starting_options(
    model: Model,
    lattice: Lattice,
    max_claims: int | None,
    mix: Sequence[float],
    rewards: Float[Array, "2 times"] | None = None,
) -> Solved:
    """Solve on each level of the lattice, and `mix` the first few by these weights.

    The two rows of `rewards` are added to the payoffs of stopping and of ruin. The value's
    derivatives in them are the probabilities of those events.
    """
    stage, starts = _stage(model, lattice, rewards), np.flatnonzero(lattice.number == 0)
    if max_claims is None:
        mixed, options = mixed_options(tuple(zip(starts.tolist(), mix, strict=False)), *stage)
        return Solved(mixed[None], jax.lax.stop_gradient(options[None, starts]))
    options = _by_claims(*stage, max_claims, False)[0][:, starts]
    mixed = options[:, : len(mix)] @ np.array(mix, options.dtype)
    return Solved(mixed, jax.lax.stop_gradient(options))


def best_waits(
    model: Model, lattice: Lattice, max_claims: int | None
) -> Float[Array, "claims times nodes"]:
    """The wait after a claim, in steps. It is NaN throughout if the value is not finite."""
    stage = _stage(model, lattice, None)
    if max_claims is None:
        options, trail = run_for_reverse_mode(*stage, None, True)
        options, courses = options[None, :, MARGIN], trail.course[None]
    else:
        options, courses = _by_claims(*stage, max_claims, True)
    return jnp.where(jnp.isfinite(options[:, -1]).all(), steps_to_wait(courses), jnp.nan)


def _by_claims(
    problem: Problem, clocks: Clock, moments: Moment, max_claims: int, with_courses: bool
) -> tuple[Float[Array, "claims times"], Array]:
    """The options at the starting node, and the courses, with 0, 1, ... claims left."""

    def one_more(jumps: History, forbidden: Array) -> tuple[History, tuple]:
        barred = clocks._replace(last=clocks.last | forbidden)
        options, trail = run_for_reverse_mode(problem, barred, moments, jumps, with_courses)
        found = options[:, MARGIN], trail.course if with_courses else None
        return jumps_by_time(problem, clocks, moments, options), found

    none = jnp.zeros((clocks.last.size, problem.nodes), problem.tail.dtype)
    return scan(jax.checkpoint(one_more), none, jnp.arange(max_claims + 1) == 0)[1]


def _stage(model: Model, lattice: Lattice, rewards: Array | None) -> tuple[Problem, Clock, Moment]:
    """What a pass takes."""
    last, dtype = np.diff(lattice.level, prepend=-1) > 0, lattice.times.dtype

    def with_half_step(x: Array) -> Array:
        return jnp.stack([x, jnp.where(last, x, (x + jnp.roll(x, 1)) / 2)], 1)

    times, spacing = with_half_step(lattice.times), lattice.spacing[lattice.level, None]
    ceiling = (paid(model, 0.0, times) - lattice.start) / spacing + MARGIN
    unit, utility = (
        spacing * jnp.exp(payout_interest(model) * times),
        Continued.of(model.utility, dtype),
    )
    steps, raised = int(lattice.number[0]), None
    if lattice.level[-1] == RAISED:
        nodes = lattice.claims.shape[1] - MARGIN - OVERHANG
        ends = ceiling[: steps + 1, :1] - np.array([[MARGIN, MARGIN + nodes]], dtype)
        roughness = probe(model.utility, unit[: steps + 1, :1] * ends, min(nodes, steps))
        utility = utility._replace(roughness=roughness)
        raised = with_half_step(jnp.asarray(lattice.level == RAISED, dtype))
    moments = Moment(
        jax.lax.optimization_barrier(ceiling),  # so that all its readers round it alike
        unit,
        raised,
        *((None, None) if rewards is None else map(with_half_step, rewards)),
    )
    pairs = np.stack([lattice.knot, np.maximum(lattice.knot - 1, 0)], 1)
    level, number, knots = (
        jnp.asarray(x, jnp.uint32) for x in (lattice.level, lattice.number, pairs)
    )
    clocks = Clock(level, number, knots, jnp.asarray(lattice.blend, dtype), jnp.asarray(last))
    waits = lattice.waits
    # With many ages the last is almost never reached, and its derivative is not worth its cost.
    tail = waits.tail if waits.early.shape[1] == 1 else jax.lax.stop_gradient(waits.tail)
    problem = Problem(utility, model.acceptance, weigh(waits), tail, lattice.claims, steps)
    return problem, clocks, moments

"""The dynamic programme, in one pass backward in time.

    γ_j(u, t) = max over r of  (1 − F(r))·g(u(r)) + ∫₀^r C_{j−1}(u(s), t + s) dF(s)
    C_j(u, t) = p·∫ γ_j(u − x·e^{βt}, t) dH(x) + (1 − p)·γ_j(u, t)

Along a line of constant `paid`, let the option E(t, y) be what the best wait gains over stopping
at time t, for a last claim at t − y, times 1 − F(y). With the jump J = C − g that a claim causes,

    E(t, y) = max(0, ∫ over one step of [(1 − F)·dg + J·dF] + E(t + Δ, y + Δ)),   γ = g + E(t, 0).

That replaces the search over r. Exponential waits need only the age y = 0.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import elementwise, epsilon
from ._claim import Ceiling, Law, after_claim, claim_law, locate
from ._decision import Terms, Weights, best_option, choose, weigh
from ._grid import BLOCK
from ._lattice import MARGIN, Lattice
from ._model import Model
from ._process import paid, payout_interest

_STORED_CELLS = 2**24
"""A pass with more cells runs in chunks, and reverse mode stores only their starts."""
_CHUNK = 64


class Solved(NamedTuple):
    """The answer for each number of claims left, or for one if claims are unlimited."""

    option: Array  # γ − g at the start, by level
    waits: Array | None  # in steps, by time and node


class _Moment(NamedTuple):
    """What the recursion needs to know of one time, and of the step that follows it."""

    ceiling: Array  # in nodes, now and half a step later
    unit: Array  # the money in a cell, at the same two times
    rewards: Array | None  # for stopping at those two times, and for ruin now
    last: Array  # whether one must stop now
    level: Array
    knot: Array
    blend: Array  # how far it is to the next knot
    jump: Array | None  # J with one claim fewer, if claims are limited


class _Payoffs(NamedTuple):
    """By node, g at one time and its course over the step that follows."""

    now: Array
    growth: Array
    bend: Array
    barred: Array  # whether waiting is ruled out


class _State(NamedTuple):
    jump: Array
    trend: Array  # the last change of `jump`
    option: Array  # by age and node, as is `wait`
    wait: Array | None


def backward(
    model: Model,
    lattice: Lattice,
    max_claims: int | None,
    rewards: Array | None = None,
    with_waits: bool = False,
) -> Solved:
    """Solve on each level of the lattice.

    Two rows of `rewards`, by time, are added to the payoffs of stopping and of ruin. The value's
    derivatives in them are the probabilities of those events.
    """
    last = np.diff(lattice.level, prepend=-1) > 0

    def with_half_step(x: Array) -> Array:
        return jnp.stack([x, jnp.where(last, x, (x + jnp.roll(x, 1)) / 2)], 1)

    times, spacing = with_half_step(lattice.times), lattice.spacing[lattice.level, None]
    if rewards is not None:
        rewards = jnp.column_stack([with_half_step(rewards[0]), rewards[1]])
    ceiling = (paid(model, 0.0, times) - lattice.start) / spacing + MARGIN
    moments = _Moment(
        ceiling=jax.lax.optimization_barrier(ceiling),
        unit=spacing * jnp.exp(payout_interest(model) * times),
        rewards=rewards,
        last=jnp.asarray(last),
        level=jnp.asarray(lattice.level, jnp.uint32),
        knot=jnp.asarray(lattice.knot),
        blend=jnp.asarray(lattice.number % BLOCK / BLOCK, times.dtype),
        jump=None,
    )

    def one_more(jumps: Array | None, forbidden: Array) -> tuple[Array | None, Solved]:
        layer = moments._replace(jump=jumps, last=moments.last | forbidden)
        options, waits, jumps = _pass(model, lattice, layer, with_waits)
        return jumps, Solved(options[lattice.number == 0], waits)

    if max_claims is None:
        return jax.tree.map(lambda x: x[None], one_more(None, jnp.bool(False))[1])
    none = jnp.zeros((last.size, lattice.claims.shape[1]), times.dtype)
    return jax.lax.scan(jax.checkpoint(one_more), none, jnp.arange(max_claims + 1) == 0)[1]


def _pass(model: Model, lattice: Lattice, moments: _Moment, with_waits: bool) -> Any:
    """What `_step` yields at each time."""
    utility = continued_utility(model.utility, lattice.times.dtype)
    count, ages, nodes = moments.last.size, lattice.waits.early.shape[1], lattice.claims.shape[1]
    # With many ages the last is almost never reached, and its derivative is not worth its cost.
    tails = lattice.waits.tail if ages == 1 else jax.lax.stop_gradient(lattice.waits.tail)
    step = functools.partial(_step, model.acceptance, (weigh(lattice.waits), tails))
    knots = claim_law(lattice.claims)

    def run(carry: tuple[_State, Array], moments: _Moment) -> tuple[tuple[_State, Array], Any]:
        def between(table: Array) -> Array:
            share = moments.blend.astype(table.dtype).reshape(-1, *[1] * (table.ndim - 1))
            return (1 - share) * table[moments.knot] + share * table[moments.knot - 1]

        payoffs = _payoffs(utility, moments, carry[1])
        inputs = moments, payoffs, locate(moments.ceiling[:, 0]), jax.tree.map(between, knots)
        state, found = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), carry[0], inputs)
        return (state, payoffs.now[-1]), found

    zeros = jnp.zeros((ages, nodes), lattice.times.dtype)
    carry = _State(zeros[0], zeros[0], zeros, zeros if with_waits else None), zeros[0]
    if count * (ages + 16) * nodes <= _STORED_CELLS:
        return run(carry, moments)[1]
    chunks = np.minimum(np.arange(-(-count // _CHUNK) * _CHUNK), count - 1).reshape(-1, _CHUNK)
    _, found = jax.lax.scan(jax.checkpoint(run), carry, jax.tree.map(lambda x: x[chunks], moments))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def _payoffs(utility: Callable[[Array], Array], moments: _Moment, after: Array) -> _Payoffs:
    """For a run of moments, given g one step after the first of them."""
    nodes = jnp.arange(after.size, dtype=after.dtype)
    room = moments.ceiling[..., None] - nodes[None, None]
    payoffs = utility(moments.unit[..., None] * jnp.where(room < -3, -3, room))
    if moments.rewards is not None:
        payoffs += moments.rewards[:, :2, None]
    now, halfway = payoffs[:, 0], payoffs[:, 1]
    later = jnp.concatenate([after[None], now[:-1]])
    growth, bend = later - now, 4 * (2 * halfway - now - later)
    steepest = 2 * jnp.abs(growth)  # beyond this the parabola would overshoot a steep utility
    sunk = (room[:, 0] < 0) & (moments.ceiling[:, 1:] < moments.ceiling[:, :1])
    bend = jnp.where(bend > steepest, steepest, bend)
    return _Payoffs(now, growth, bend, sunk | moments.last[:, None])


def _step(
    acceptance: Array,
    by_level: tuple[Weights, Array],
    later: _State,
    inputs: tuple[_Moment, _Payoffs, Ceiling, Law],
) -> tuple[_State, tuple[Array, Array | None, Array | None]]:
    """One step back. Yields the starting node's option, and the waits and J if they are needed."""
    moment, payoffs, ceiling, law = inputs
    weights, tail = jax.tree.map(lambda x: x[moment.level], by_level)
    ages = later.option.shape[0]
    older = _one_age_on(later.option) * jnp.where(np.arange(ages) == ages - 1, tail, 1)[:, None]

    def terms(jump: Array) -> Terms:
        return Terms(payoffs.growth, payoffs.bend, jump, later.jump)

    def jump_for(option: Array) -> Array:
        value = payoffs.now + option - (0 if moment.rewards is None else moment.rewards[2])
        change = after_claim(value, ceiling, law) - value
        # A few roundings are charged to each claim, so that a tie is settled by stopping.
        return acceptance * change + option - 4 * epsilon(value) * payoffs.now

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def improve(jump: Array, _: None) -> tuple[Array, None]:
        return jump_for(best_option(youngest, terms(jump), next_option, payoffs.barred)[0]), None

    jump = moment.jump
    if jump is None:  # J depends on itself, through the claims within this step
        youngest = jax.tree.map(lambda x: x[:, :1], weights)
        next_option = older if ages == 1 else later.option[1:2]
        jump, _ = jax.lax.scan(improve, later.jump + later.trend, length=2)
    option, wait = best_option(weights, terms(jump), older, payoffs.barred), later.wait
    if wait is not None:
        _, share, goes_on = choose(weights, terms(jump), older, payoffs.barred)
        wait = jnp.where(goes_on, 1 + _one_age_on(wait), share)
    state = _State(jump, jnp.where(moment.last, 0, jump - later.jump), option, wait)
    own_jump = None if moment.jump is None else jump_for(option[0])
    return state, (option[0, MARGIN], None if wait is None else wait[0], own_jump)


def _one_age_on(table: Array) -> Array:
    """Each row's successor, and the last row again. XLA vectorises a gather but not a `roll`."""
    ages = table.shape[0]
    return table if ages == 1 else table[np.minimum(np.arange(ages) + 1, ages - 1)]


def continued_utility(
    utility: Callable[[Array], Array], dtype: jnp.dtype
) -> Callable[[Array], Array]:
    """g, turned about its value at 0 so that it can be interpolated up to there."""
    zero = jnp.zeros((), dtype)
    at_zero = elementwise(utility, zero)
    slope = jax.jvp(lambda u: elementwise(utility, u), (zero,), (zero + 1,))[1]

    def continued(capital: Array) -> Array:
        steep = (capital == 0) & ~jnp.isfinite(slope)
        value = elementwise(utility, jnp.where(steep, 1, jnp.where(capital < 0, -capital, capital)))
        return jnp.where(steep, at_zero, jnp.where(capital < 0, 2 * at_zero - value, value))

    return continued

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
from ._claim import after_claim, at_ceiling, spectra
from ._grid import BLOCK
from ._lattice import MARGIN, Lattice, Waits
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


class _Step(NamedTuple):
    """By node, what happens over one step."""

    growth: Array  # of g
    bend: Array  # how much faster g grows at the start than at the end
    late_jump: Array  # J at the end
    barred: Array  # whether waiting is ruled out


class _State(NamedTuple):
    payoff: Array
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
    moments = _Moment(
        ceiling=(paid(model, 0.0, times) - lattice.start) / spacing + MARGIN,
        unit=spacing * jnp.exp(payout_interest(model) * times),
        rewards=rewards,
        last=jnp.asarray(last),
        level=jnp.asarray(lattice.level),
        knot=jnp.asarray(lattice.knot),
        blend=jnp.asarray(lattice.index % BLOCK / BLOCK, times.dtype),
        jump=None,
    )

    def one_more(jumps: Array | None, forbidden: Array) -> tuple[Array | None, Solved]:
        layer = moments._replace(jump=jumps, last=moments.last | forbidden)
        options, waits, jumps = _pass(model, lattice, layer, with_waits)
        return jumps, Solved(options[lattice.index == 0], waits)

    if max_claims is None:
        return jax.tree.map(lambda x: x[None], one_more(None, jnp.bool(False))[1])
    none = jnp.zeros((last.size, lattice.claims.shape[1]), times.dtype)
    return jax.lax.scan(jax.checkpoint(one_more), none, jnp.arange(max_claims + 1) == 0)[1]


def _pass(model: Model, lattice: Lattice, moments: _Moment, with_waits: bool) -> Any:
    """What `_step` yields at each time."""
    utility = continued_utility(model.utility, lattice.times.dtype)
    step = functools.partial(_step, utility, model.acceptance)
    knots = spectra(lattice.claims), at_ceiling(lattice.claims)

    def run(state: _State, moments: _Moment) -> tuple[_State, Any]:
        def between(table: Array) -> Array:
            share = moments.blend.astype(table.dtype).reshape(-1, *[1] * (table.ndim - 1))
            return (1 - share) * table[moments.knot] + share * table[moments.knot - 1]

        waits = jax.tree.map(lambda x: x[moments.level], lattice.waits)
        inputs = moments, waits, jax.tree.map(between, knots)
        return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), state, inputs)

    count, ages, nodes = moments.last.size, lattice.waits.early.shape[1], lattice.claims.shape[1]
    zeros = jnp.zeros((ages, nodes), lattice.times.dtype)
    state = _State(zeros[0], zeros[0], zeros[0], zeros, zeros if with_waits else None)
    if count * (ages + 8) * nodes <= _STORED_CELLS:
        return run(state, moments)[1]
    chunks = np.minimum(np.arange(-(-count // _CHUNK) * _CHUNK), count - 1).reshape(-1, _CHUNK)
    _, found = jax.lax.scan(jax.checkpoint(run), state, jax.tree.map(lambda x: x[chunks], moments))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def _step(
    utility: Callable[[Array], Array],
    acceptance: Array,
    later: _State,
    inputs: tuple[_Moment, Waits, tuple[Array, Array]],
) -> tuple[_State, tuple[Array, Array | None, Array | None]]:
    """One step back. Yields the starting node's option, and the waits and J if they are needed."""
    now, waits, claims = inputs
    nodes = jnp.arange(later.payoff.size, dtype=later.payoff.dtype)
    payoffs = utility(now.unit[:, None] * jnp.maximum(now.ceiling[:, None] - nodes[None], -3))
    payoff, halfway = payoffs if now.rewards is None else payoffs + now.rewards[:2, None]
    growth, bend = later.payoff - payoff, 4 * (2 * halfway - payoff - later.payoff)
    steepest = 2 * jnp.abs(growth)  # beyond this the parabola would overshoot a steep utility
    sunk = (nodes > now.ceiling[0]) & (now.ceiling[1] < now.ceiling[0])
    over = _Step(growth, jnp.where(bend > steepest, steepest, bend), later.jump, sunk | now.last)
    older = jnp.concatenate([later.option[1:], waits.tail * later.option[-1:]])

    def jump_for(option: Array) -> Array:
        value = payoff + option - (0 if now.rewards is None else now.rewards[2])
        change = after_claim(value, now.ceiling[0], *claims) - value
        # A few roundings are charged to each claim, so that a tie is settled by stopping.
        return acceptance * change + option - 4 * epsilon(payoff) * payoff

    def improve(jump: Array, _: None) -> tuple[Array, None]:
        youngest = jax.tree.map(lambda x: x[:1] if x.ndim else x, waits)
        return jump_for(_decide(youngest, over, jump, older[:1])[0][0]), None

    jump = now.jump
    if jump is None:  # J depends on itself, through the claims within this step
        jump, _ = jax.lax.scan(improve, later.jump + later.trend, length=2)
    option, share, goes_on = _decide(waits, over, jump, older)
    wait = later.wait
    if wait is not None:
        wait = jnp.where(goes_on, 1 + jnp.concatenate([wait[1:], wait[-1:]]), share)
    state = _State(payoff, jump, jnp.where(now.last, 0, jump - later.jump), option, wait)
    own_jump = None if now.jump is None else jump_for(option[0])
    return state, (option[0, MARGIN], None if wait is None else wait[0], own_jump)


def _decide(waits: Waits, over: _Step, jump: Array, later: Array) -> tuple[Array, Array, Array]:
    """By age and node: the option; the share of the step to wait; whether to go on after it."""
    survival, early, late = (x[:, None] for x in (waits.survival, waits.early, waits.late))
    growth, bend, late_jump, barred, jump = (x[None] for x in (*over, jump))
    gain = early * jump + late * late_jump + (survival - early) * growth
    # Within the step the density, J and the growth of g are linear, so the gain is a parabola.
    mass = early + late
    tilt = jnp.maximum(jnp.minimum(3 * (early - late), mass), -mass)
    slowing = (
        mass * growth + (survival - early) * bend + (mass + tilt) * jump - (mass - tilt) * late_jump
    )
    onward, limit = gain + later, jnp.ones((), gain.dtype)
    if waits.atoms is not None:  # one may stop just before an atom
        early, late, limit = (x[:, None] for x in waits.atoms)
        onward += early * (jump - growth) + late * late_jump
    within = _peak(gain, slowing, limit)
    goes_on = onward > within
    option = jnp.where(goes_on, onward, within)
    waiting = (option > 0) & ~barred
    share = jnp.where(waiting, _summit(gain, slowing, limit), 0)
    return jnp.where(waiting, option, 0), share, waiting & goes_on


def _summit(gain: Array, slowing: Array, limit: Array) -> Array:
    """The x in (0, limit] at which x·gain + x(1 − x)·slowing/2 peaks, or else the limit."""
    rise = gain + slowing / 2
    inside = (rise > 0) & (rise < limit * slowing)
    return jnp.where(inside, rise / jnp.where(inside, slowing, 1), limit)


@jax.custom_jvp
def _peak(gain: Array, slowing: Array, limit: Array) -> Array:
    """The height there. By the envelope theorem, its derivative needs none of the summit's."""
    x = _summit(gain, slowing, limit)
    return x * (gain + (1 - x) * slowing / 2)


@_peak.defjvp
def _peak_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (gain, slowing, _), (d_gain, d_slowing, d_limit), x = primals, tangents, _summit(*primals)
    slope = gain + (0.5 - x) * slowing
    return _peak(*primals), x * d_gain + x * (1 - x) / 2 * d_slowing + slope * d_limit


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

"""The dynamic programme, in one pass backward in time.

    γ_j(u, t) = max over r of  (1 − F(r))·g(u(r)) + ∫₀^r C_{j−1}(u(s), t + s) dF(s)
    C_j(u, t) = p·∫ γ_j(u − x·e^{βt}, t) dH(x) + (1 − p)·γ_j(u, t)

Along a line of constant `paid`, let the option E(t, y) be what the best wait gains over stopping
at time t, for a last claim at t − y, times 1 − F(y). With the jump J = C − g that a claim causes,

    E(t, y) = max(0, ∫ over one step of [(1 − F)·dg + J·dF] + E(t + Δ, y + Δ)),   γ = g + E(t, 0).

That replaces the search over r. Exponential waits need only the age y = 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import divide, elementwise, epsilon
from ._claim import after_claim, at_ceiling, spectra
from ._grid import BLOCK
from ._lattice import MARGIN, Lattice, Waits
from ._model import Model
from ._process import paid, payout_interest

_STORED_CELLS = 2**22
"""Reverse mode recomputes, instead of storing, a pass with more cells than this."""


class Solved(NamedTuple):
    """For each number of claims left (one entry if unlimited), the answer on one lattice."""

    option: Array  # γ − g at the start
    waits: Array | None  # by time and node, in steps


class _Moment(NamedTuple):
    """What the recursion needs to know of one time, and of the step that follows it."""

    ceiling: Array  # in nodes; at the time, and half a step later
    unit: Array  # the money in a cell, at the same two times
    rewards: Array | None  # for stopping at the same two times, and for ruin
    blend: Array  # how far it lies through its block
    jump: Array | None  # J with one claim fewer, if claims are limited


class _Step(NamedTuple):
    """By node, what happens over one step."""

    growth: Array  # of g
    bend: Array  # how much faster g grows at the start than at the end
    late_jump: Array  # J at the end
    sunk: Array  # whether capital has drifted below 0


class _State(NamedTuple):
    payoff: Array
    jump: Array
    trend: Array  # the last change of `jump`
    option: Array
    wait: Array | None


def backward(
    model: Model,
    lattice: Lattice,
    max_claims: int | None,
    rewards: Array | None = None,
    with_waits: bool = False,
) -> Solved:
    """Solve on one lattice.

    Two rows of `rewards`, by time, are added to the payoffs of stopping and of ruin. The value's
    derivatives in them are the probabilities of those events.
    """
    ends = jnp.append(lattice.times[1:], lattice.times[-1])
    times = jnp.stack([lattice.times, (lattice.times + ends) / 2], 1)
    if rewards is not None:
        stop, ruin = rewards
        rewards = jnp.stack([stop, (stop + jnp.append(stop[1:], stop[-1])) / 2, ruin], 1)
    moments = _Moment(
        ceiling=(paid(model, 0.0, times) - lattice.start) / lattice.spacing + MARGIN,
        unit=lattice.spacing * jnp.exp(payout_interest(model) * times),
        rewards=rewards,
        blend=(jnp.arange(ends.size) % BLOCK).astype(ends.dtype) / BLOCK,
        jump=None,
    )
    if max_claims is None:
        solved, _ = _sweep(model, lattice, moments, with_waits, jnp.asarray(True))
        return jax.tree.map(lambda x: x[None], solved)

    def one_more(jumps: Array, allowed: Array) -> tuple[Array, Solved]:
        solved, jumps = _sweep(model, lattice, moments._replace(jump=jumps), with_waits, allowed)
        return jumps, solved

    none = jnp.zeros((ends.size, lattice.claims.shape[1]), ends.dtype)
    return jax.lax.scan(jax.checkpoint(one_more), none, jnp.arange(max_claims + 1) > 0)[1]


def _sweep(
    model: Model, lattice: Lattice, moments: _Moment, with_waits: bool, may_wait: Array
) -> tuple[Solved, Array]:
    """One pass from the horizon to the start. Also returns J, if claims are limited."""
    waits, utility = lattice.waits, continued_utility(model.utility, lattice.step.dtype)
    nodes = jnp.arange(lattice.claims.shape[1], dtype=lattice.step.dtype)
    youngest = jax.tree.map(lambda x: x[:1] if x.ndim else x, waits)
    tail = divide(waits.beyond, waits.survival[-1])  # past the last age the hazard stays the same

    def payoff_at(now: _Moment, half: int) -> Array:
        payoff = utility(now.unit[half] * jnp.maximum(now.ceiling[half] - nodes, -3))
        return payoff if now.rewards is None else payoff + now.rewards[half]

    def jump_at(now: _Moment, claims: tuple[Array, Array], payoff: Array, option: Array) -> Array:
        value = payoff + option if now.rewards is None else payoff + option - now.rewards[2]
        change = after_claim(value, now.ceiling[0], *claims) - value
        # A few roundings are charged to each claim, so that a tie is settled by stopping.
        return model.acceptance * change + option - 4 * epsilon(payoff) * payoff

    def step(later: _State, now: _Moment, claims: tuple[Array, Array]) -> tuple[_State, Any]:
        payoff = payoff_at(now, 0)
        growth = later.payoff - payoff
        bend = 4 * (2 * payoff_at(now, 1) - payoff - later.payoff)
        steepest = 2 * jnp.abs(growth)  # beyond this the parabola would overshoot a steep utility
        bend = jnp.where(bend > steepest, steepest, bend)
        sunk = (nodes > now.ceiling[0]) & (now.ceiling[1] < now.ceiling[0])
        over = _Step(growth, bend, later.jump, sunk | ~may_wait)
        older = jnp.concatenate([later.option[1:], tail * later.option[-1:]])

        def improve(jump: Array, _: None) -> tuple[Array, None]:
            return jump_at(
                now, claims, payoff, _decide(youngest, over, jump, older[:1])[0][0]
            ), None

        jump = now.jump
        if jump is None:  # J depends on itself, through the claims within this step
            jump, _ = jax.lax.scan(improve, later.jump + later.trend, length=2)
        option, share, goes_on = _decide(waits, over, jump, older)
        wait = later.wait
        if wait is not None:
            wait = jnp.where(goes_on, 1 + jnp.concatenate([wait[1:], wait[-1:]]), share)
        state = _State(payoff, jump, jump - later.jump, option, wait)
        own = None if now.jump is None else jump_at(now, claims, payoff, option[0])
        return state, (None if wait is None else wait[0], own)

    def block(later: _State, inputs: tuple[Any, Any, _Moment]) -> tuple[_State, Any]:
        first, last, times = inputs

        def within(later: _State, now: _Moment) -> tuple[_State, Any]:
            claims = jax.tree.map(lambda a, b: a + now.blend.astype(a.dtype) * (b - a), first, last)
            return step(later, now, claims)

        return jax.lax.scan(within, later, times, reverse=True)

    knots = spectra(lattice.claims), at_ceiling(lattice.claims)
    end, last_claims = jax.tree.map(lambda x: x[-1], (moments, knots))
    payoff, zeros = payoff_at(end, 0), jnp.zeros((waits.survival.size, nodes.size), nodes.dtype)
    own = jump_at(end, last_claims, payoff, zeros[0])
    jump = own if end.jump is None else end.jump
    state = _State(payoff, jump, zeros[0], zeros, zeros if with_waits else None)
    inputs = (
        jax.tree.map(lambda x: x[:-1], knots),
        jax.tree.map(lambda x: x[1:], knots),
        jax.tree.map(lambda x: x[:-1].reshape(-1, BLOCK, *x.shape[1:]), moments),
    )
    large = (zeros.size + 16 * nodes.size) * lattice.times.size > _STORED_CELLS
    state, tables = jax.lax.scan(
        jax.checkpoint(block) if large else block, state, inputs, reverse=True
    )
    last = zeros[0] if with_waits else None, None if end.jump is None else own
    table, jumps = jax.tree.map(lambda x, y: jnp.vstack([x.reshape(-1, y.size), y]), tables, last)
    return Solved(state.option[0, MARGIN], table), jumps


def _decide(waits: Waits, over: _Step, jump: Array, later: Array) -> tuple[Array, Array, Array]:
    """By age and node: the option; the share of the step to wait; whether to go on after it."""
    survival, early, late = (x[:, None] for x in (waits.survival, waits.early, waits.late))
    growth, bend, late_jump, sunk, jump = (x[None] for x in (*over, jump))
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
    waiting = (option > 0) & ~sunk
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

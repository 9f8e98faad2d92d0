"""The numerical search for the two best premiums: of the drift, and of the ruin ratio.

With a share s of the market buying, of mean frequency α, elasticity H and outflow F, the slope of
the drift in log p has the sign of

    1 − H + F·y₁/p,

and the ratio's adds (F/α)·μ/(Nsp). Adding that only where μ > 0 leaves the drift's peak as the
second root when ruin is certain. Arrays have these two goals on their first axis.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import divide, epsilon, in_moving, last_positive
from ._grid import Grid, grid_of
from ._laws import depth, reach, safe_log, slack
from ._market import Demand, Market, demand, has_buyers

_PEAKS = 8  # how many of the grid's peaks are refined


class Peaks(NamedTuple):
    """The best premiums for the two goals."""

    premiums: Array
    found: Demand
    corner: Array  # on a step or kink of demand, where the slope need not be 0
    runaway: Array  # as good or better where the last buyers leave


def slopes(market: Market, premiums: Array, found: Demand, floor: Array | None) -> Array:
    """Numbers of order 1 that are positive where each goal gains from a higher premium.

    They turn negative where the share that buys falls below `floor`, or to nothing.
    """
    some = has_buyers(found)
    for_ratio = jnp.arange(2).reshape((2,) + (1,) * (premiums.ndim - 1)) == 1
    # The exponent stops where the overhead has already eaten the whole premium.
    most = jax.lax.stop_gradient(jnp.minimum(-jnp.log(market.overhead), 1.25 * depth(premiums)))
    exponent = -jnp.where(some, found.log_share, 0) - jnp.log(premiums)
    burden = market.overhead * jnp.exp(jnp.minimum(exponent, most))
    surplus = 1 - found.frequency * market.cost / premiums - burden
    safety = jnp.where(for_ratio & (surplus > 0), surplus, 0)
    slope = 1 - found.elasticity + found.outflow * market.cost / premiums
    slope = (slope + divide(found.outflow, found.frequency) * safety) / (1 + found.elasticity)
    if floor is not None:
        room = found.log_share - safe_log(floor)
        slope = jnp.where((floor > 0) & (room < slope), room, slope)
    return jnp.where(some, slope, -1)


def scores(market: Market, premiums: Array, found: Demand, floor: Array | None) -> Array:
    """The profit per member of the market, and a multiple of the ratio; −inf out of bounds."""
    share, margin = jnp.exp(found.log_share), premiums - found.frequency * market.cost
    both = jnp.stack([share * margin, (margin - market.overhead / share) / found.frequency])
    allowed = has_buyers(found) & (found.frequency > 0)
    if floor is not None:
        allowed &= share >= floor * (1 - slack(share) * (1 + found.elasticity))
    return jnp.where(allowed[None], both, -jnp.inf)


def search(market: Market, floor: Array | None) -> Peaks:
    """The best premiums that keep the share `floor`, with their implicit derivatives."""
    fixed, fixed_floor = jax.lax.stop_gradient((market, floor))

    def climb(lower: Array, upper: Array) -> tuple[Array, Demand]:
        def slope(log_premiums: Array) -> tuple[Array, Demand]:
            found = demand(fixed, jnp.exp(log_premiums))
            return slopes(fixed, jnp.exp(log_premiums), found, fixed_floor), found

        roots, found = last_positive(slope, lower, upper, Demand(*[lower] * 4))
        return jnp.exp(roots), found

    if market.unimodal:
        end, never = jnp.full(2, reach(market.cost), market.cost.dtype), jnp.zeros(2, bool)
        return Peaks(*_follow(market, floor, *climb(-end, end), never, never), never, never)

    grid = grid_of(market)
    heights = scores(fixed, jax.lax.stop_gradient(grid.premiums), grid.found, fixed_floor)
    # Any other point wins only if the search missed a peak, and is then found to be `stalled`.
    handicap = jnp.where(grid.corner[None], 0, market.tolerance * jnp.abs(heights))
    candidates, ranks = (grid.premiums, grid.found), heights - jax.lax.stop_gradient(handicap)
    if market.smooth:
        tops = climb(*_brackets(fixed, fixed_floor, grid, heights))
        tops = jax.tree.map(jnp.ravel, tops)
        reached = scores(fixed, tops[0], tops[1], fixed_floor)
        own = jnp.repeat(jnp.eye(2, dtype=bool), _PEAKS, axis=1)
        ranks = jnp.hstack([ranks, jnp.where(own, reached, -jnp.inf)])
        candidates = jax.tree.map(jnp.append, candidates, tops)

    best = ranks.max(1)
    last = jnp.where(has_buyers(grid.found), jnp.arange(grid.corner.size), 0).max()
    runaway = ~grid.corner[last] & (heights[:, last] >= best - 16 * slack(best) * jnp.abs(best))
    goal = jnp.where(best[1] > 0, jnp.arange(2), 0)  # if ruin is certain, the drift decides
    chosen = ranks.argmax(1)[goal]
    corner = jnp.append(grid.corner, False)[jnp.minimum(chosen, grid.corner.size)]
    corner &= best[goal] > -jnp.inf
    premiums, found = jax.tree.map(lambda x: x[chosen], candidates)
    kink = ~corner & _on_a_kink(fixed, jax.lax.stop_gradient(premiums), fixed_floor)
    moving = _follow(market, floor, premiums, found, corner, kink)
    return Peaks(*moving, corner | kink, runaway[goal] & market.smooth)


def _astride(market: Market, premiums: Array) -> tuple[Array, Demand]:
    """Premiums just below and above these, on a last axis, and the demand there."""
    sides = premiums[:, None] * (
        1 + epsilon(premiums) ** 0.6 * jnp.array([[-1, 1]], premiums.dtype)
    )
    return sides, demand(market, sides)


def _on_a_kink(market: Market, premiums: Array, floor: Array | None) -> Array:
    """Whether each goal peaks where a user's price has a kink: its slope jumps across 0."""
    if not market.prices.own:
        return jnp.zeros(2, bool)
    sides, found = _astride(market, premiums)
    left, right = slopes(market, sides, found, floor).T
    lost, width = -jnp.diff(found.log_share)[:, 0], jnp.diff(jnp.log(sides))[:, 0]
    unbroken = lost <= 2 * width * found.elasticity.max(1)
    return unbroken & (left > 0) & (right < 0) & (left - right > epsilon(left) ** 0.3)


@jax.custom_jvp
def _follow(
    market: Market, floor: Array | None, premiums: Array, found: Demand, corner: Array, kink: Array
) -> tuple[Array, Demand]:
    """Peaks and their demand, moving with the market: slopes stay 0, and corners stay corners.

    Unlike `implicit_root`, one linearisation serves both, so that the tails are compiled once.
    """
    return premiums, found


def _follow_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    peaks, _ = _follow(*primals)
    arguments, start, moves = in_moving(lambda *x: x, primals, tangents)

    def conditions(values: tuple[Array, ...], shift: Array) -> tuple[Array, Demand]:
        market, floor, given, _, corner, kink = arguments(*values)
        premiums = peaks * (1 + shift)
        found = demand(market, premiums)
        level = slopes(market, premiums, found, floor)
        if market.prices.own:  # at a kink, the two branches of demand go on meeting
            level = jnp.where(kink, jnp.diff(_astride(market, premiums)[1].log_share)[:, 0], level)
        return jnp.where(corner, given / premiums, level), found

    still = jnp.zeros_like(peaks)
    (_, found), linear = jax.linearize(conditions, start, still)
    push, direct = linear(moves, still)
    resistance, by_premium = linear(jax.tree.map(jnp.zeros_like, start), still + 1)
    shift = push * divide(-1.0, resistance)
    change = Demand(*(x + y * shift for x, y in zip(direct, by_premium, strict=True)))
    return (peaks, found), (peaks * shift, change)


_follow.defjvp(_follow_jvp, symbolic_zeros=True)


def _brackets(
    market: Market, floor: Array | None, grid: Grid, heights: Array
) -> tuple[Array, Array]:
    """The logs of the ends of the highest intervals that hold a peak, for each goal."""
    points = jax.lax.stop_gradient(grid.premiums)
    rising = slopes(market, points[None], Demand(*(x[None] for x in grid.found)), floor) > 0
    holds = rising[:, :-1] & ~rising[:, 1:] & ~grid.narrow[None]
    height = jnp.maximum(jnp.maximum(heights[:, :-1], heights[:, 1:]), -jnp.finfo(points.dtype).max)
    ranked, first = jax.lax.top_k(jnp.where(holds, height, -jnp.inf), _PEAKS)
    lower, upper = (
        jnp.where(ranked > -jnp.inf, jnp.log(points[first + side]), reach(points))
        for side in (0, 1)
    )
    return lower, upper


def stalled(market: Market, peaks: Peaks, floor: Array | None) -> Array:
    """For each goal, whether the search ended somewhere that is no peak."""
    slope = slopes(*jax.lax.stop_gradient((market, peaks.premiums, peaks.found, floor)))
    return ~peaks.corner & ~(jnp.abs(slope) <= market.tolerance)


def at_the_edge(premiums: Array, found: Demand) -> Array:
    """Whether a premium is as high, or its buyers as few, as the dtype allows."""
    return (found.log_share < 1 - depth(premiums)) | (premiums > math.exp(reach(premiums) - 1))

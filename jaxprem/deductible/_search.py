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

from ..numerics import divide, last_positive, perturbed
from ._laws import accuracy, depth, reach, safe_log, slack, spread
from ._market import Demand, Market, demand, has_buyers
from ._prices import Loaded

_PEAKS = 4  # how many of the grid's peaks are refined
_GRID_ATOMS = 16
_MAX_TERMS = 2**27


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


class Grid(NamedTuple):
    """Rising premiums between which demand is smooth and plain. Only they carry derivatives."""

    premiums: Array
    corner: Array
    found: Demand

    @property
    def narrow(self) -> Array:
        """For each interval, whether it only spans a corner."""
        return self.premiums[1:] < self.premiums[:-1] * (1 + 8 * slack(self.premiums))


def grid_of(market: Market) -> Grid:
    """The prices of landmark customers, and both sides of every corner of demand."""
    corners = market.steps
    if isinstance(market.prices, Loaded) and market.aversion.parts:
        # If ω(0) > 0, the first customers to leave are profitable: that kink can be the peak.
        alphas = market.frequency.values
        corners = jnp.append(corners, market.prices(alphas, jnp.zeros_like(alphas)))
    corners = jnp.append(corners, corners * (1 + 4 * slack(corners)))

    fixed = jax.lax.stop_gradient(market)
    alphas, betas = (spread(law.values, _GRID_ATOMS) for law in (fixed.frequency, fixed.aversion))
    types = [(a, b) for a in fixed.frequency_marks for b in fixed.aversion_marks]
    types += [(a[:, None], betas[None]) for a in fixed.frequency_marks]
    types += [(alphas[:, None], b[None]) for b in fixed.aversion_marks]
    ends = jnp.exp(jnp.array([-1, 1], corners.dtype) * reach(corners))
    premiums = jnp.concatenate([corners, ends, *(fixed.prices(*pair).ravel() for pair in types)])
    if premiums.size * market.terms > _MAX_TERMS:
        raise ValueError(
            f"this market needs {premiums.size * market.terms:,} tail probabilities; the limit is "
            f"{_MAX_TERMS:,}. Thin out the values of frequency or risk_aversion"
        )
    order = jnp.argsort(premiums)
    premiums = jnp.clip(premiums[order], ends[0], ends[1])
    return Grid(premiums, order < corners.size, demand(fixed, jax.lax.stop_gradient(premiums)))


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
        return Peaks(*_follow(market, floor, *climb(-end, end), never), never, never)

    grid = grid_of(market)
    heights = scores(fixed, jax.lax.stop_gradient(grid.premiums), grid.found, fixed_floor)
    candidates, ranks = (grid.premiums, grid.found), jnp.where(grid.corner[None], heights, -jnp.inf)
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
    corner = (chosen < grid.corner.size) & (best[goal] > -jnp.inf)
    premiums, found = jax.tree.map(lambda x: x[chosen], candidates)
    moving = _follow(market, floor, premiums, found, corner)
    return Peaks(*moving, corner, runaway[goal] & market.smooth)


@jax.custom_jvp
def _follow(
    market: Market, floor: Array | None, premiums: Array, found: Demand, corner: Array
) -> tuple[Array, Demand]:
    """Peaks and their demand, moving with the market: slopes stay 0, and corners stay corners."""
    return premiums, found


def _follow_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    peaks, _ = _follow(*primals)
    (leaves, structure), moves = jax.tree.flatten(primals), perturbed(tangents)

    def conditions(moved: dict[int, Array], shift: Array) -> tuple[Array, Demand]:
        arguments = jax.tree.unflatten(structure, [moved.get(i, x) for i, x in enumerate(leaves)])
        market, floor, given, _, corner = arguments
        premiums = peaks * (1 + shift)
        found = demand(market, premiums)
        return jnp.where(corner, given / premiums, slopes(market, premiums, found, floor)), found

    # One linearisation serves the root and the demand there, so its tails are compiled once.
    start, still = {i: leaves[i] for i in moves}, jnp.zeros_like(peaks)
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
    return ~peaks.corner & ~(jnp.abs(slope) <= accuracy(slope))


def at_the_edge(premiums: Array, found: Demand) -> Array:
    """Whether a premium is as high, or its buyers as few, as the dtype allows."""
    return (found.log_share < 1 - depth(premiums)) | (premiums > math.exp(reach(premiums) - 1))

"""The best premium on a curve with no formula for it, whose profit may have several peaks.

The curve is charted once for each solve, most densely where it bends. For each cost the chart
shows the two highest peaks of G(k)·(k − cost), and a root search then finds their tops.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ..numerics import epsilon, find_root, implicit_root, scan

Curve = Callable[[Array], Array]
_WIDEST = 1e3  # of the charted premiums, if there is no ceiling
_CELLS, _ROUNDS, _SPLITS = 383, 20, 32  # which makes 1,024 premiums


class Peaks(NamedTuple):
    """The highest peak of the profit and the next, in either order. They may be one."""

    premiums: Float[Array, "2"]
    sales: Float[Array, "2"]

    def best(self, cost: Scalar) -> tuple[Scalar, Scalar]:
        """k and G(k) at the higher."""
        first, second = self.sales * (self.premiums - cost)
        return tuple(jnp.where(second > first, x[1], x[0]) for x in self)  # type: ignore[return-value]

    def blend(self, cost: Scalar, width: Scalar) -> tuple[Scalar, Scalar]:
        """G and kG, with the jump between the peaks spread over this `width` of costs.

        Steps of time and grids of prices can resolve that, and so their derivatives see the jump
        move. The profit's excess over the higher peak's has integral 0, and G is minus its slope.
        """
        profits = self.sales * (self.premiums - cost)
        ordered = jax.tree.map(lambda x: jnp.where(profits[1] > profits[0], x[::-1], x), self)
        (premium, other), (sales, others) = ordered
        ahead, gap = (
            sales * (premium - cost) - others * (other - cost),
            jnp.abs(sales - others) * width,
        )
        ahead = jnp.where(ahead < 0, 0, ahead)  # a fused multiply-add can round a tie either way
        near = ahead < 36 * gap
        lead = jnp.where(near, ahead, 0) / jnp.where(near, gap, 1)
        weight = jnp.where(near, jax.nn.sigmoid(-lead), 0)
        share = weight * (1 - lead * (1 - weight) / 2)  # of the lower peak
        excess = -(jnp.log1p(-weight) + lead * weight) / 2
        written = premium * sales + share * (other * others - premium * sales)
        return sales + share * (others - sales), written + gap * (excess + share * lead)


def two_highest(heights: Float[Array, "points"], peak: Bool[Array, "points"]) -> Array:
    """The places of the two highest of the points that are peaks; or of the only one, twice."""
    heights = jnp.where(peak, heights, -jnp.inf)
    best = jnp.argmax(heights)
    others = jnp.where(jnp.arange(heights.size) == best, -jnp.inf, heights)
    rival = jnp.argmax(others)
    return jnp.stack([best, jnp.where(others[rival] > -jnp.inf, rival, best)])


class Chart(NamedTuple):
    """A curve at rising premiums, from its floor to its ceiling."""

    premiums: Float[Array, "points"]
    sales: Float[Array, "points"]

    def rough(self, cost: Scalar, lower: Scalar) -> tuple[Scalar, Scalar]:
        """k and G(k) at the best point from `lower` up. k is inf if the profit never falls."""
        profits = jnp.where(self.premiums < lower, -jnp.inf, _profit(*self, cost))
        best = jnp.argmax(profits)
        endless = (best == profits.size - 1) & (profits[best] > 0) & self._is_open()
        return jnp.where(endless, jnp.inf, self.premiums[best]), self.sales[best]

    def _is_open(self) -> Array:
        return self.premiums[-1] == self.premiums[0] + _WIDEST

    def peaks(self, curve: Curve, cost: Scalar, lower: Scalar, upper: Scalar) -> Peaks:
        """The two highest peaks. `lower` may have risen since the chart was made."""
        floor, least, price = jax.lax.stop_gradient((lower, curve(lower), cost))
        raised = self.premiums <= floor
        premiums = jnp.where(raised, floor, self.premiums)
        profits = _profit(premiums, jnp.where(raised, least, self.sales), price)
        padded = jnp.pad(profits, 1, constant_values=-jnp.inf)
        rises = (profits > padded[:-2]) | raised
        falls = (profits >= padded[2:]) & ~jnp.pad(raised[1:], (0, 1))
        places = two_highest(profits, rises & falls)
        around = (premiums[jnp.clip(places + i, 0, premiums.size - 1)] for i in (-1, 0, 1))
        top, rising = _top(curve, cost, *around)
        top = jnp.where((places == premiums.size - 1) & rising, upper, top)
        top = jnp.where(raised[places] & ~rising, lower, top)
        return Peaks(top, curve(top))

    def missed(self, curve: Curve, costs: Array, profits: Array, floors: Array) -> Array:
        """By how much any of 7,000 premiums between the chart's beats each of these `profits`."""
        between = _between(self.premiums[:-1], self.premiums[1:], np.arange(0.57, 7) / 7.13).ravel()
        others = _profit(between[None], curve(between)[None], costs[:, None])
        most = jnp.where(between[None] < floors[:, None], -jnp.inf, others).max(1)
        return jnp.maximum(most - profits, 0)


def chart(curve: Curve, lower: Scalar, upper: Scalar, unit: Scalar) -> Chart:
    """Chart a curve, halving its least straight cells. Sales far below `unit` hardly matter.

    Nothing that it is given may carry a derivative.
    """
    last = jnp.where(upper < jnp.inf, upper, lower + _WIDEST)
    width = jnp.minimum(last - lower, _WIDEST)
    shares = jnp.linspace(0, width / (width + 1.5), _CELLS + 1, dtype=lower.dtype)
    edges = jnp.minimum(lower + 1.5 * shares / (1 - shares), last).at[-1].set(last)

    def cells(left: Array, right: Array) -> Float[Array, "3 cells"]:
        """Each cell's ends, and how far the profit within it may pass that at its ends."""
        shares = np.linspace(0, 1, 5)
        sales = curve(_between(left, right, shares))
        bend = jnp.abs(sales - _between(sales[0], sales[-1], shares)).max(0)
        most, length = sales.max(0), right - left
        error = bend * (1 + left) + jnp.abs(sales[-1] - sales[0]) * length / 4
        error = jnp.minimum(error, 100 * most * length) / (most + unit)
        ends = jnp.isnan(sales).any(0) & ~jnp.isnan(sales).all(0)  # where a formula ceases to hold
        error = jnp.where(jnp.isfinite(error), error, jnp.where(ends, length, 0))
        return jnp.stack([left, right, jnp.where(length > 8 * epsilon(left) * right, error, 0)])

    def split(known: Array, free: Array) -> tuple[Array, None]:
        _, worst = jax.lax.top_k(known[2].astype(jnp.float32), _SPLITS)
        left, right, _ = known[:, worst]
        middle = (left + right) / 2
        halves = cells(jnp.append(left, middle), jnp.append(middle, right))
        return known.at[:, jnp.append(worst, free)].set(halves), None

    added = _CELLS + np.arange(_ROUNDS * _SPLITS, dtype=np.int32).reshape(_ROUNDS, _SPLITS)
    first = jnp.pad(cells(edges[:-1], edges[1:]), ((0, 0), (0, added.size)), constant_values=-1)
    premiums = jnp.append(jnp.sort(scan(split, first, added)[0][0]), last)
    return Chart(premiums, curve(premiums))


def _between(start: Array, end: Array, shares: np.ndarray) -> Array:
    return start[None] + (end - start)[None] * shares.astype(start.dtype)[:, None]


def _profit(premium: Array, sales: Array, cost: Array) -> Array:
    profit = sales * (premium - cost)
    return jnp.where(jnp.isnan(profit), -jnp.inf, profit)


def _top(curve: Curve, cost: Scalar, left: Array, near: Array, right: Array) -> tuple[Array, Array]:
    """The top of the profit beside `near`, and whether the profit rises at `near`."""
    eps, price = epsilon(cost), jax.lax.stop_gradient(cost)

    def decline(premium: Array, cost: Scalar) -> tuple[Array, Array]:
        """Minus the slope of the profit, which is positive too where demand has ended; and G."""
        sales, slope = jax.jvp(curve, (premium,), (jnp.ones_like(premium),))
        return jnp.where(sales > 0, -sales - slope * (premium - cost), 1), sales

    slope, sales = jax.lax.stop_gradient(decline(near, price))
    rising, height = slope < 0, sales * (near - price) - 64 * eps * sales * (near + jnp.abs(price))

    def beyond(premium: Array) -> Array:  # a curve that drops at once has no slope to show it
        slope, sales = decline(premium, price)
        dropped = rising & (slope < 0) & (sales * (premium - price) < height)
        return jnp.where(dropped, 1, slope)

    ends = jnp.where(rising, near, left), jnp.where(rising, right, near)
    root = jax.lax.stop_gradient(find_root(beyond, *ends)[0])
    nudge = 16 * eps * jnp.maximum(root, 1)
    sides = jnp.stack([jnp.maximum(root - nudge, left), root, root + nudge])
    slopes, (before, at, after) = jax.lax.stop_gradient(decline(sides, price))
    flat = jnp.abs(slopes[1]) <= 8 * eps**0.5 * at
    corner = (jnp.abs(before - after) <= eps**0.5 * at) & (slopes[0] * slopes[2] < 0)

    def condition(premium: Array) -> Array:
        """0 at a smooth top. At a corner the two sides meet, and move it when they move."""
        slopes, sales = decline(jnp.stack([premium - nudge, premium, premium + nudge]), cost)
        return jnp.where(flat, slopes[1], sales[2] - sales[0])

    moving = implicit_root(condition, jnp.where(flat | corner, root, 1))
    return jnp.where(flat | corner, moving, sides[0]), rising

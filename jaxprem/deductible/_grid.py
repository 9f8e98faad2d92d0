"""Where to look for the best premium in a market whose profit may have many peaks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._laws import reach, slack, spread
from ._market import Demand, Market, demand

_TRACED_ATOMS = 16  # that are paired with every landmark of the other type
_SAMPLED_ATOMS = 1024  # that are paired with the few landmarks of its `_SHOULDER`
_SHOULDER = slice(6, 13, 3)  # from where its first customers leave to its median
_FINER = 32
_MAX_TERMS = 2**27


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
    fixed = jax.lax.stop_gradient(market)
    types = [(a, b) for a in fixed.frequency_marks for b in fixed.aversion_marks]
    types += [] if market.prices.own else _lines(fixed, _TRACED_ATOMS, slice(None))
    if max(fixed.frequency.values.size, fixed.aversion.values.size) > _TRACED_ATOMS:
        types += _lines(fixed, _SAMPLED_ATOMS, _SHOULDER)
    points, corner = _corners(market)
    ends = jnp.exp(jnp.array([-1, 1], points.dtype) * reach(points))
    others = jnp.concatenate([ends, *(fixed.prices(*pair).ravel() for pair in types)])
    premiums = jnp.concatenate([points, points * (1 + 4 * slack(points)), others])
    if premiums.size * market.terms > _MAX_TERMS:
        raise ValueError(
            f"this market needs {premiums.size * market.terms:,} tail probabilities; the limit is "
            f"{_MAX_TERMS:,}. Thin out the values of frequency or risk_aversion"
        )
    order, corner = jnp.argsort(premiums), jnp.pad(jnp.tile(corner, 2), (0, others.size))
    premiums = jnp.clip(premiums[order], ends[0], ends[1])
    return Grid(premiums, corner[order], demand(fixed, jax.lax.stop_gradient(premiums)))


def _lines(market: Market, atoms: int, part: slice) -> list[tuple[Array, Array]]:
    """Customers (α, β) with an atom of one type in each row and landmarks of the other along it."""
    alphas, betas = (spread(law.values, atoms) for law in (market.frequency, market.aversion))
    lines = [(a[None, part], betas[:, None]) for a in market.frequency_marks]
    return lines + [(alphas[:, None], b[None, part]) for b in market.aversion_marks]


def _corners(market: Market) -> tuple[Array, Array]:
    """Prices that move with the market, and whether demand has a step or a kink at each."""
    points, corner = market.steps, jnp.ones(market.steps.size, bool)
    if not market.prices.own:
        return points, corner
    # A user's price may turn anywhere, and where it is level many customers leave at once.
    for pair in _lines(jax.lax.stop_gradient(market), _TRACED_ATOMS, slice(None)):
        prices = market.prices(*(_finer(x) if x.shape[1] > 1 else x for x in pair))
        level = jnp.pad(prices[:, :-1] == prices[:, 1:], ((0, 0), (1, 1)))
        points, corner = (
            jnp.append(points, prices),
            jnp.append(corner, level[:, 1:] | level[:, :-1]),
        )
    if market.aversion.parts:  # if ω(0) > 0, the first customers to leave are profitable
        first = market.prices(market.frequency.values, jnp.zeros_like(market.frequency.values))
        points, corner = jnp.append(points, first), jnp.append(corner, first > 0)
    return points, corner


def _finer(marks: Array) -> Array:
    """A row of landmarks, with many points between each and the next."""
    places = jnp.arange((marks.size - 1) * _FINER + 1, dtype=marks.dtype) / _FINER
    return jnp.exp(jnp.interp(places, places[::_FINER], jnp.log(marks[0])))[None]

"""Demand from a table. Each of its straight pieces has a best premium in closed form."""

from collections.abc import Iterable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import NON_NEGATIVE, Real, divide, elementwise, epsilon, parameter
from ._demand import Demand, Premiums
from ._peaks import Peaks, two_highest


class TabulatedDemand(Demand):
    """G by straight lines between the rows of a table.

    Below the first price it keeps the first rate. Above the last price nobody buys.

    Attributes:
        prices: At least two relative premiums, rising.
        rates: G ≥ 0 at each, for a unit of time.
    """

    always_finite: ClassVar[bool] = True
    prices: Float[Real, "rows"] = parameter(NON_NEGATIVE, ndim=1)
    rates: Float[Real, "rows"] = parameter(NON_NEGATIVE, ndim=1)

    def relations(self) -> Iterable[tuple[Array, str]]:
        if not self.prices.size == self.rates.size >= 2:
            raise ValueError(
                "TabulatedDemand needs one rate for each of at least 2 prices, "
                f"got {self.prices.size} prices and {self.rates.size} rates"
            )
        yield (jnp.diff(self.prices) > 0).all(), "prices must rise, got {prices}"

    def rate(self, premium: Premiums) -> Premiums:
        return jnp.where(premium > self.prices[-1], 0, jnp.interp(premium, self.prices, self.rates))

    def best_premium(self, cost: Premiums, lower: Array, upper: Array) -> Premiums:
        return elementwise(lambda c, *ends: self._peaks(c, *ends).best(c)[0], cost, lower, upper)

    def _peaks(self, cost: Scalar, lower: Scalar, upper: Scalar) -> Peaks:
        # Two more pieces hold the curve beyond the table, and a steep one joins it to the last.
        end = self.prices[-1:] * (1 + 64 * epsilon(cost))
        prices = jnp.concatenate([-jnp.ones_like(end), self.prices, end, end + lower + 1])
        rates = jnp.pad(jnp.append(self.rates[:1], self.rates), (0, 2))
        pieces = jnp.stack([prices[:-1], prices[1:], rates[:-1], rates[1:]])

        fixed = jax.lax.stop_gradient((pieces, cost, lower, upper))
        (starts, ends, *_), price, low, high = fixed
        premium, sales = _best_on(*fixed)
        # A top at the end of a piece is a peak only if the piece beside it has its own top there.
        passes_on = (premium == ends) & (ends <= high)
        falls_back = (premium == starts) & (starts > low) & ~jnp.pad(passes_on[:-1], (1, 0))
        peak = (ends > low) & (starts <= high) & ~passes_on.at[-1].set(False) & ~falls_back
        chosen = two_highest(sales * (premium - price), peak)
        return Peaks(*_best_on(pieces[:, chosen], cost, lower, upper))


def _best_on(
    pieces: Float[Array, "4 pieces"], cost: Scalar, lower: Scalar, upper: Scalar
) -> tuple[Array, Array]:
    """The best k on each piece within the bounds, and G there."""
    start, end, first, last = pieces
    slope = (last - first) / (end - start)
    low, high = jnp.where(lower > start, lower, start), jnp.where(upper < end, upper, end)
    top = (start + cost - divide(first, slope)) / 2
    # Where G does not fall the profit has no top, and the better end is best.
    gains = first + slope * (low + high - start - cost) > 0
    at_low, at_high = (
        jnp.where(slope < 0, *x) for x in ((top <= low, ~gains), (top >= high, gains))
    )
    premium = jnp.where(at_low, low, jnp.where(at_high, high, top))
    # At a row the rate is read off, which keeps the steep piece out of the derivatives.
    on_start, on_end = at_low & (lower <= start), ~at_low & at_high & (upper >= end)
    sales = first + slope * (premium - start)
    return premium, jnp.where(on_start, first, jnp.where(on_end, last, sales))

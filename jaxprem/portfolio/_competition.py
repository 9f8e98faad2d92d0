"""The book's price against the market, which is taken to charge what the book does today.

A price is fixed for `term` periods, so policies end at the rate κ = 1/term, and demand G(k) counts
renewals as well as new business. Demand is the line through today's point:

    G(1) = κ + growth        G′(1) = elasticity × G(1)
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from .. import competition as model
from ..numerics import NON_NEGATIVE, POSITIVE, REAL, Domain, kernel
from ._book import Number
from ._indication import EXPENSE_RATIOS
from ._stress import Decision

_FEWEST_RENEWALS = 0.01  # however fast a book shrinks


class Strategy(Decision):
    """The best price, as a multiple of today's. `advice` is 1 to raise it, −1 to cut it, or 0.

    Attributes:
        prices: The price at 21 equally spaced times, up to the horizon.
        size: The book's size at the horizon, over today's.
        value: The expected change in wealth by then.
        withdrawal: Whether the book shrinks throughout.
        growth: Whether it grows at some time.
        loss_leading: Whether it is at some time sold below its losses and expenses.
    """

    prices: Float[Array, " times"]
    size: Scalar
    value: Scalar
    withdrawal: Bool[Array, ""]
    growth: Bool[Array, ""]
    loss_leading: Bool[Array, ""]


@kernel(
    losses=POSITIVE,
    loss_ratio=POSITIVE,
    elasticity=Domain(upper=0),
    term=POSITIVE,
    growth=REAL,
    max_cut=Domain(upper=1, includes_upper=True),
    max_rise=NON_NEGATIVE,
    expense_ratio=EXPENSE_RATIOS,
    horizon=POSITIVE,
    dividend_rate=NON_NEGATIVE,
    market_drift=REAL,
)
def competition(
    losses: Number,
    loss_ratio: Number,
    elasticity: Number = -2,
    term: Number = 1,
    growth: Number = 0,
    max_cut: Number = 0.2,
    max_rise: Number = 0.2,
    expense_ratio: Number = 0,
    horizon: Number = 5,
    dividend_rate: Number = 0.05,
    market_drift: Number = 0,
) -> Strategy:
    """The competition model of a book.

    Args:
        losses: Its expected losses in a period.
        loss_ratio: Those over its premiums.
        elasticity: Of the business written, in its price; below 0.
        term: The periods for which a price is fixed.
        growth: The rate at which the book grows at today's price.
        max_cut: The most by which the price may fall, as a share. It may be negative.
        max_rise: The most by which it may rise.
        expense_ratio: Expenses, as a share of the premium.
        horizon: The periods to plan over.
        dividend_rate: The share of wealth paid out in a period.
        market_drift: The growth of the market's premium in a period.
    """
    ending, kept = 1 / term, 1 - expense_ratio
    sales = jnp.maximum(ending + growth, _FEWEST_RENEWALS * ending)
    market = model.LogNormalMarket(kept * losses / loss_ratio, market_drift)
    book = model.Model(
        model.LinearDemand(-sales * elasticity, 1 - 1 / elasticity),
        loss_ratio / kept,
        ending,
        dividend_rate,
        horizon,
        market,
        1 - max_cut,
        1 + max_rise,
    )
    best = model.solve(book, book.horizon * jnp.linspace(0, 1, 21, dtype=book.horizon.dtype))
    return Strategy(
        jnp.sign(best.relative_premium[0] - 1).astype(jnp.int32),
        best.income[0] / kept,
        book.loss_ratio * market.price * best.exposure[0],
        best.relative_premium,
        best.exposure[-1],
        best.value,
        best.withdrawal,
        best.growth,
        best.loss_leading,
        status=best.status,
    )

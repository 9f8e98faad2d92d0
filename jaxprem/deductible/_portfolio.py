"""The portfolio at any premium p, and what one customer would pay.

With n buyers of mean frequency α, and y₁, y₂ the moments of the insurer's cost of a loss:

    μ = n(p − α·y₁) − L        σ² = n·α·y₂
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Numbers,
    Result,
    Status,
    divide,
    first_failure,
    kernel,
)
from ._laws import depth
from ._market import Demand, Market, demand, has_buyers, imprecise, market_of
from ._model import Model, cover_of
from ._prices import times


class Portfolio(Result):
    """The business that a premium attracts. Each field has the premium's shape.

    Attributes:
        premium: The premium p.
        customers: The expected number of buyers, n.
        claim_frequency: Their mean yearly number of losses, from the ground up; 0 if nobody buys.
        drift: The reserve's expected yearly change, μ.
        variance: The variance of that change, σ².
        ruin_ratio: μ/σ². If nobody buys it is −inf, or 0 without fixed costs.
    """

    premium: Float[Array, "*premiums"]
    customers: Float[Array, "*premiums"]
    claim_frequency: Float[Array, "*premiums"]
    drift: Float[Array, "*premiums"]
    variance: Float[Array, "*premiums"]
    ruin_ratio: Float[Array, "*premiums"]


def portfolio_of(model: Model, market: Market, premiums: Array, found: Demand) -> Portfolio:
    """The `Portfolio` in plain money, from the demand at premiums in the market's unit."""
    some = has_buyers(found)
    customers = jnp.where(some, model.size * jnp.exp(found.log_share), 0)
    frequency = jnp.where(some, found.frequency, 0)
    margin = premiums - frequency * market.cost
    # Dividing by σ² itself would overflow in the derivative long before it does in the value.
    exponent = -jnp.log(model.size) - jnp.where(some, found.log_share, 0) - market.log_square
    risky = (frequency > 0) & (exponent < 1.25 * depth(exponent))
    burden = model.liability * jnp.exp(jnp.where(risky, exponent, 0))
    ratio = divide(margin * (market.unit * jnp.exp(-market.log_square)) - burden, frequency)
    empty = found.log_share <= -depth(exponent)
    return Portfolio(
        premiums * market.unit,
        customers,
        frequency,
        customers * margin * market.unit - model.liability,
        customers * frequency * jnp.exp(market.log_square),
        jnp.where(risky | (model.liability == 0), ratio, -jnp.inf),
        status=first_failure(
            (market.status != Status.OK, market.status),
            (~empty & (~some | imprecise(market, premiums, found)), Status.NOT_CONVERGED),
        ),
    )


@kernel(premium=NON_NEGATIVE, tolerance=POSITIVE)
def portfolio(
    model: Model, premium: Float[Numbers, "*premiums"], *, tolerance: float | None = None
) -> Portfolio:
    """Who buys at each premium, and what that does to the reserve.

    The status is `UNBOUNDED` if the variance, or the price of some customers, is infinite.
    `tolerance` is as for `solve`.
    """
    market = market_of(model, tolerance)
    premiums = jnp.asarray(premium) / market.unit
    return portfolio_of(model, market, premiums, demand(market, premiums))


def objective(model: Model, premium: Float[Numbers, "*premiums"]) -> Float[Array, "*premiums"]:
    """The ruin ratio μ/σ² at each premium; NaN where `portfolio` fails.

    The paper's (4.1).
    """
    return portfolio(model, premium).ruin_ratio


@kernel(frequency=NON_NEGATIVE, risk_aversion=NON_NEGATIVE)
def reservation_price(
    model: Model, frequency: Float[Numbers, "*#types"], risk_aversion: Float[Numbers, "*#types"]
) -> Float[Array, "*types"]:
    """The most that a customer of this type pays for the model's contract. It may be inf.

    The two arguments broadcast. The price is NaN where `ExponentialPrinciple`'s series falls short.
    """
    alpha, beta = jnp.broadcast_arrays(jnp.asarray(frequency), jnp.asarray(risk_aversion))
    cover = cover_of(model)
    prices = model.principle._prices(cover)
    price = prices(alpha, beta) * cover.unit
    if (exact_to := prices.exact_to()) is not None:
        price = jnp.where(beta > exact_to, jnp.nan, price)
    return jnp.where(alpha == 0, 0, jnp.where(beta > prices.infinite_from(), jnp.inf, price))


class PresentValues(Result):
    """A customer's expected discounted income.

    Attributes:
        uninsured: (r·w₀ − α·E[Z])/(d − r).
        insured: (r·w₀ − p − α·E[Z − X])/(d − r).
    """

    uninsured: Float[Array, "*batch"]
    insured: Float[Array, "*batch"]


@kernel(premium=NON_NEGATIVE, frequency=NON_NEGATIVE, wealth=REAL, discount_rate=POSITIVE)
def present_values(
    model: Model,
    premium: Float[Numbers, "*#batch"],
    frequency: Float[Numbers, "*#batch"],
    wealth: Float[Numbers, "*#batch"],
    discount_rate: Float[Numbers, "*#batch"],
) -> PresentValues:
    """What going without and with the contract is worth to a customer who is neutral to risk.

    For the wealth of the paper's (2.1) and (2.2).

    Args:
        model: Gives the contract, the losses and the interest rate r.
        premium: p. All four numbers broadcast.
        frequency: Her own α.
        wealth: Her wealth w₀.
        discount_rate: d. Unless it is above r, the status is `INVALID_INPUT`.
    """
    numbers = premium, frequency, wealth, discount_rate
    p, alpha, w, d = jnp.broadcast_arrays(*map(jnp.asarray, numbers))
    loss, gap = model.severity.mean(), d - model.interest
    paid = model.severity.excess_moment(1, model.deductible, model.limit)
    income = model.interest * w - times(alpha, loss)
    return PresentValues(
        divide(income, gap),
        divide(income + alpha * paid - p, gap),
        status=first_failure((gap <= 0, Status.INVALID_INPUT), (loss == jnp.inf, Status.UNBOUNDED)),
    )

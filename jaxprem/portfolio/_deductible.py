"""The premium of the book's average policy, when customers know what the rating does not.

A customer's claim rate α is gamma, with only the shape s that is left after rating. She buys if
α·x₁(1 + θ) is at least the premium, where θ is the mark-up that her risk aversion allows. In units
of the gamma's scale, let z be the least α that buys today, and h the hazard. The buyers' mean is
then s + z·h(z), so the book has its own loss ratio where

    z / (s + z·h(z)) = premium / (expected losses × (1 + θ))

That fixes z. The losses then fix the scale, and the number of policies the size of the market.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from .. import deductible as model
from .. import ruin
from ..distributions import Constant, Distribution, Gamma
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Domain,
    Result,
    Status,
    bisect,
    divide,
    first_failure,
    implicit_root,
    kernel,
)
from ._book import Number
from ._indication import EXPENSE_RATIOS
from ._stress import Decision

_POINTS = 81
_NARROWEST = 400  # a shape: no rating is sure of a policy to better than 5%


class Offer(Decision):
    """The best premiums for a policy of average size, within the change allowed.

    `advice` is 1 if the most profitable lies above today's, −1 if below, and otherwise 0.

    Attributes:
        today: Today's premium, less the share of losses that a higher deductible takes away.
        profitable: The `premium`, `customers`, `claim_frequency`, `drift` and `ruin_ratio` at the
            most profitable premium.
        safest: The same where ruin is least likely or, if it is certain, slowest.
        curve: The same at evenly spaced premiums.
        elasticity: That of the number of customers, at today's premium and terms.
        payment: The mean payment for a loss.
        market_size: The number of potential customers that gives the book its size.
        risk_aversion: The customers' β that gives them their mark-up.
    """

    today: Scalar
    profitable: dict[str, Scalar]
    safest: dict[str, Scalar]
    curve: dict[str, Float[Array, " points"]]
    elasticity: Scalar
    payment: Scalar
    market_size: Scalar
    risk_aversion: Scalar


@kernel(
    income=POSITIVE,
    losses=POSITIVE,
    policies=POSITIVE,
    hidden_shape=POSITIVE,
    markup=POSITIVE,
    deductible=NON_NEGATIVE,
    current_deductible=NON_NEGATIVE,
    limit=POSITIVE_OR_INFINITE,
    max_cut=Domain(0, 1, includes_lower=True),
    max_rise=NON_NEGATIVE,
    market_scale=POSITIVE,
    fixed_cost=NON_NEGATIVE,
    handling_cost=NON_NEGATIVE,
    expense_ratio=EXPENSE_RATIOS,
    interest=POSITIVE,
)
def deductible(
    severity: Distribution,
    income: Number,
    losses: Number,
    policies: Number,
    hidden_shape: Number,
    markup: Number,
    deductible: Number = 0,
    current_deductible: Number = 0,
    limit: Number = math.inf,
    max_cut: Number = 0.2,
    max_rise: Number = 0.2,
    market_scale: Number = 1,
    fixed_cost: Number = 0,
    handling_cost: Number = 0,
    expense_ratio: Number = 0,
    interest: Number = 0.02,
) -> Offer:
    """The deductible model of a book.

    The status is `INVALID_INPUT` if at this `markup` nobody would pay today's premium.

    Args:
        severity: The size of a loss, from the ground up.
        income: The book's premiums in a period.
        losses: Its expected losses.
        policies: Its number of policies.
        hidden_shape: That of its `claim_rates`.
        markup: The share by which a customer will pay more than she expects to claim today.
        deductible: The deductible to price.
        current_deductible: Today's.
        limit: The largest ground-up loss covered.
        max_cut: The most by which the premium may fall, as a share.
        max_rise: The most by which it may rise.
        market_scale: The market's size over that which gives the book its own.
        fixed_cost: The book's fixed costs in a period.
        handling_cost: The cost of handling a claim.
        expense_ratio: Other expenses, as a share of the premium.
        interest: The interest rate.
    """
    terms = jnp.stack([jnp.asarray(current_deductible), jnp.asarray(deductible)])
    first, second = (severity.excess_moment(k, terms, limit) for k in (1, 2))
    price, cost = jnp.divide(income, policies), jnp.divide(losses, policies)
    shape, ratio = jnp.minimum(hidden_shape, _NARROWEST), price / (cost * (1 + markup))
    least = _least_buyer(shape, ratio)
    log_share, mean = _buyers(shape, least)
    size, aversion = policies / jnp.exp(log_share), 2 * first[0] * markup / (interest * second[0])
    market = model.Model(
        size * market_scale,
        fixed_cost,
        interest,
        severity,
        Gamma(shape, mean * first[0] / cost),
        Constant(aversion),
        deductible,
        limit,
        handling_cost,
    )
    today = price * first[1] / first[0]
    changes = jnp.linspace(-max_cut, max_rise, _POINTS)
    sold = model.portfolio(market, today * (1 + changes))
    drift = sold.drift - expense_ratio * sold.premium * sold.customers
    curve = {name: getattr(sold, name) for name in ("premium", "customers", "claim_frequency")}
    curve |= {"drift": drift, "ruin_ratio": divide(drift, sold.variance)}
    profitable = _at_peak(drift, curve)
    safest = _at_peak(jnp.where(drift.max() > 0, curve["ruin_ratio"], drift), curve)
    customers = size * market_scale * jnp.exp(log_share)
    return Offer(
        jnp.sign(jnp.round(profitable["premium"] / today - 1, 6)).astype(jnp.int32),
        customers * price,
        customers * (mean / market.frequency.rate) * first[0],  # type: ignore[attr-defined]
        today,
        profitable,
        safest,
        curve,
        shape - mean,
        first[1],
        size,
        aversion,
        status=first_failure(
            (ratio >= 1, Status.INVALID_INPUT), (~sold.ok.all(), sold.status.max())
        ),
    )


def _buyers(shape: Array, least: Array) -> tuple[Array, Array]:
    """The log of the share of a standard gamma above `least`, and its mean there."""
    law = Gamma(shape, jnp.ones_like(shape))
    log_share = law.log_sf(least)
    return log_share, shape + least * jnp.exp(law.log_prob(least) - log_share)


def _least_buyer(shape: Array, ratio: Array) -> Array:
    """The z of this module's equation. The buyers' mean lies between s and z + s + 1."""

    def excess(log_least: Array) -> Array:
        return log_least - jnp.log(_buyers(shape, jnp.exp(log_least))[1] * ratio)

    lower, upper = jnp.log(shape * ratio), jnp.log((shape + 1) * ratio / (1 - ratio))
    return jnp.exp(implicit_root(excess, bisect(lambda x: excess(x) < 0, lower, upper, 48)[0]))


def _at_peak(heights: Array, curve: dict[str, Array]) -> dict[str, Array]:
    """The curve where `heights` peak, by a parabola through the three highest.

    `deductible.solve` knows neither bounds on the premium nor expenses that go with it.
    """
    middle = jnp.clip(heights.argmax(), 1, heights.size - 2)
    near = middle + jnp.arange(-1, 2, dtype=middle.dtype)
    before, at, after = heights[near]
    bend = 2 * at - before - after
    x = jnp.where(bend > 0, divide(after - before, 2 * bend), jnp.sign(after - before))
    x = jnp.clip(x, -1, 1)
    weights = jnp.stack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
    return {name: weights @ values[near] for name, values in curve.items()}


class Safety(Result):
    """The exact risk of ruin. A part that could not be found is NaN.

    Attributes:
        probability: The chance of ever losing the capital.
        error: An estimate of its absolute error.
        capital: The capital that holds that chance to the level wanted.
    """

    probability: Scalar
    error: Scalar
    capital: Scalar


def safety(
    severity: Distribution,
    claim_rate: Number,
    income: Number,
    capital: Number,
    level: Number,
    **terms: Any,
) -> Safety:
    """`ruin.probability` at `capital` and `ruin.capital` at `level`, which both take `terms`."""
    exact = ruin.probability(severity, claim_rate, income, capital, **terms)
    needed = ruin.capital(severity, claim_rate, income, level, **terms)
    status = jnp.where(exact.ok, needed.status, exact.status)
    return Safety(exact.probability, exact.error, needed.capital, status=status)

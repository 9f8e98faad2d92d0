"""The optimal premium: the peak of the ruin ratio if any premium gives a positive drift.

Two markets have closed forms. With g the price for a unit of frequency, and y₁ the cost of a loss:

    α ~ Exponential(b), β fixed:   c = g/b       p̃ = c·g/(g − y₁)   p* = c·W(Nc/L)
    α fixed, β ~ Exponential(ν):   c = ∂R/∂β/ν   p̃ = α·y₁ + c       p* = α·x₁ + c·log(Nc/L)

In both, p* exceeds p̃ exactly when the drift at p̃ is positive.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..distributions import Exponential
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    Status,
    divide,
    first_failure,
    kernel,
    lambert_w_exp,
)
from ._laws import depth, reach, slack
from ._market import Demand, Market, demand, market_of
from ._model import Model, Solution
from ._portfolio import Portfolio, portfolio_of
from ._search import at_the_edge, search, stalled


@kernel(min_customers=NON_NEGATIVE, tolerance=POSITIVE)
def solve(
    model: Model, min_customers: Float[Numbers, ""] | None = None, *, tolerance: float | None = None
) -> Solution:
    """The premium that makes ruin least likely or, if it is certain, slowest.

    The paper's Theorems 6 and 7; `drift_premium` solves its (4.2).

    The status is `UNBOUNDED`, with an infinite premium, if every premium is beaten by a higher one:
    a moment is infinite, there are no fixed costs to cover, or every premium loses money.
    It is `NOT_CONVERGED` if the best premium keeps too small a share for the dtype to hold.

    Args:
        model: The market and the contract.
        min_customers: Consider only premiums that keep this many buyers, for `drift_premium` and
            `ruin_certain` too. More than the market can give is `INVALID_INPUT`.
        tolerance: The largest estimated relative error that counts as `OK`. By default 1e-6, or
            1e-3 in float32.
    """
    if min_customers is not None and jnp.ndim(min_customers):  # type: ignore[arg-type]
        raise ValueError("min_customers must be one number; for many use jax.vmap")
    floor = None if min_customers is None else jnp.asarray(min_customers) / model.size
    best = optimum(model, market_of(model, tolerance), floor)
    return Solution(**best.fields(), status=best.status)


class Optimum(NamedTuple):
    """The portfolios at the most profitable and at the best premium, and why there may be none."""

    both: Portfolio
    profit: Array  # the largest μ + L
    hopeless: Array  # no premium makes a profit that the dtype can hold
    drift_status: Array  # of the first portfolio alone
    status: Array

    def fields(self) -> dict[str, Any]:
        """The fields of a `Solution`, but for its status."""
        names = "premium", "customers", "claim_frequency", "drift", "ruin_ratio"
        return {name: getattr(self.both, name)[1] for name in names} | {
            "drift_premium": self.both.premium[0],
            "ruin_certain": self.both.drift[0] <= 0,
        }


def optimum(model: Model, market: Market, floor: Array | None = None) -> Optimum:
    """The `Optimum` among premiums that keep the share `floor` of the market."""
    exact = _closed_form(model, market) if floor is None else None
    if exact is not None:
        never = jnp.zeros(2, bool)
        return judge(model, market, exact, demand(market, exact), never, never)
    peaks = search(market, floor)
    failed = stalled(market, peaks, floor)
    return judge(model, market, peaks.premiums, peaks.found, failed, peaks.runaway, floor)


def _closed_form(model: Model, market: Market) -> Array | None:
    if not market.unimodal:
        return None
    frequency, aversion, one = market.frequency, market.aversion, jnp.ones_like(market.cost)
    farthest, log_overhead = math.exp(reach(one)), jnp.log(model.liability / model.size)
    if isinstance(frequency.whole, Exponential):
        price = market.prices(one, aversion.values[0])
        c, margin = price / frequency.whole.rate, 1 - market.cost / price
        profitable = jnp.where(margin > 0, divide(c, margin), farthest)
        safe = c * lambert_w_exp(jnp.log(c * market.unit) - log_overhead)
    elif isinstance(aversion.whole, Exponential):
        alpha = frequency.values[0]
        c = market.prices.loading(alpha, one) / aversion.whole.rate
        profitable = alpha * market.cost + c
        safe = alpha * market.prices.mean + c * (jnp.log(c * market.unit) - log_overhead)
    else:
        return None
    return jnp.where(jnp.array([False, True]) & (safe > profitable), safe, profitable)


def judge(
    model: Model,
    market: Market,
    premiums: Array,
    found: Demand,
    failed: Array,
    runaway: Array,
    floor: Array | None = None,
) -> Optimum:
    """The `Optimum` at two premiums. `failed` and `runaway` tell how each one's search ended."""
    both = portfolio_of(model, market, premiums, found)
    margin = premiums[0] - found.frequency[0] * market.cost
    profit = jnp.exp(found.log_share[0]) * margin
    total = model.size * profit * market.unit

    model, market = jax.lax.stop_gradient((model, market))  # the rest only decides the status
    free = jnp.asarray(True) if floor is None else floor == 0
    edge = at_the_edge(premiums, found) | (runaway & free)
    heavy = market.prices.outgrows(model.risk_aversion) & (model.frequency.mean() > 0)
    nothing = (margin <= slack(margin) * premiums[0]) | (
        edge[0] & (profit < math.exp(-reach(margin)))
    )
    usable = market.status == Status.OK
    hopeless = usable & free & nothing & ~heavy

    impossible = unmet = jnp.asarray(False)
    if floor is not None:
        impossible = floor >= 1 if market.smooth else floor > market.step_share[0] + slack(floor)
        unmet = jnp.any(jnp.exp(found.log_share) < floor * (1 - market.tolerance))
    drift_status = first_failure(
        (~usable, market.status),
        (impossible, Status.INVALID_INPUT),
        (hopeless & _pays_at_last(model, market), Status.NOT_CONVERGED),
        (free & (hopeless | heavy | edge[0]), Status.UNBOUNDED),
        (failed[0] | unmet | ~both.ok[0], Status.NOT_CONVERGED),
    )
    # The ratio's derivative in the moments must fit in the dtype too.
    smallest = jnp.minimum(jnp.minimum(market.unit, jnp.exp(market.log_square)), 1)
    overflows = ~(jnp.abs(both.ruin_ratio[1]) < smallest * math.exp(1.2 * depth(margin)))
    endless = (model.liability == 0) & (edge[1] | _rises_for_ever(model, market))
    status = first_failure(
        (drift_status != Status.OK, drift_status),
        (free & endless, Status.UNBOUNDED),
        (failed[1] | edge[1] | ~both.ok[1] | overflows, Status.NOT_CONVERGED),
    )
    return Optimum(both, total, hopeless, drift_status, status)


def _pays_at_last(model: Model, market: Market) -> Array:
    """Whether some premium is known to make a profit, however few may buy at it."""
    prices, light = market.prices, model.frequency.tail_index() == jnp.inf
    loading = prices.loading(jnp.ones_like(market.cost), market.aversion.largest_atom)
    # The excess of a light tail's mean over its threshold is outgrown by any margin.
    unhandled = (loading > 0) & (market.cost == prices.mean)
    margin = prices.mean + loading > market.cost if prices.proportional else unhandled
    keen = _ever_keener(market) & (prices.slope > 0) & (model.frequency.mean() > 0)
    return keen | (market.frequency.continuous & light & margin)


def _ever_keener(market: Market) -> Array:
    """Whether risk aversion is known to raise some customers' prices without bound."""
    return market.aversion.continuous & (not market.prices.own)


def _rises_for_ever(model: Model, market: Market) -> Array:
    """Whether p/α(p), all that matters without fixed costs, is known to peak only at infinity."""
    light = (model.frequency.tail_index() == jnp.inf) & market.prices.proportional
    return jnp.where(market.frequency.continuous, light, _ever_keener(market)) | market.unimodal

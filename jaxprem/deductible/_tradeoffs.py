"""The range of premiums worth considering: where profit starts, peaks and gives way to safety."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ..numerics import (
    POSITIVE,
    Result,
    Status,
    as_count,
    diagnostic,
    find_root,
    first_failure,
    infinite_if_unbounded,
    kernel,
)
from ._grid import grid_of
from ._laws import reach, safe_log, slack
from ._market import Demand, demand, has_buyers, imprecise, market_of
from ._model import Model
from ._portfolio import Portfolio, portfolio_of
from ._search import at_the_edge
from ._solve import optimum

MAX_POINTS = 100_000


@kernel(tolerance=POSITIVE)
def frontier(model: Model, points: int = 33, *, tolerance: float | None = None) -> Portfolio:
    """Portfolios at evenly spaced premiums, from the most profitable to the safest.

    Along them customers never rise and the ruin ratio never falls: a premium that is less safe
    than a lower one is replaced by it. If ruin is certain, all are the same. The status and
    `tolerance` are `solve`'s, one for the whole frontier.
    """
    points = as_count("points", points, 2, MAX_POINTS)
    market = market_of(model, tolerance)
    best = optimum(model, market)
    first, last = best.both.premium / market.unit
    premiums = first + (last - first) * jnp.linspace(0, 1, points, dtype=first.dtype)
    if not market.smooth:  # up to the next step, a higher premium loses nobody
        premiums = market.steps[jnp.searchsorted(market.steps * (1 + slack(first)), premiums)]
    along = portfolio_of(model, market, premiums, demand(market, premiums))
    if not market.unimodal:
        ratio = jax.lax.stop_gradient(along.ruin_ratio)
        safest = jax.lax.cummax(jnp.where(ratio < jax.lax.cummax(ratio), 0, jnp.arange(points)))
        along = jax.tree.map(lambda x: x[safest], along)
    status = first_failure(
        (best.status != Status.OK, best.status), (~along.ok.all(), Status.NOT_CONVERGED)
    )
    return Portfolio(**vars(along) | {"status": status})


class _Amount(Result):
    value: Array = infinite_if_unbounded()
    hopeless: Array = diagnostic()


def largest_liability(model: Model) -> Scalar:
    """The fixed costs a year from which ruin is certain: the largest profit, μ(p̃) + L.

    It is 0 if every premium loses money, inf if profit or a moment has no bound, and NaN on any
    other failure. The model's own `liability` plays no part.
    """
    amount = _largest_liability(model)
    return jnp.where(amount.hopeless & (amount.status != Status.INVALID_INPUT), 0, amount.value)


@kernel()
def _largest_liability(model: Model) -> _Amount:
    market = market_of(model)
    # Under costs that nothing can cover, both goals lead to the most profitable premium.
    crushing = jnp.exp(jnp.full_like(market.overhead, reach(market.overhead)))
    best = optimum(model, market._replace(overhead=crushing))
    return _Amount(best.profit, best.hopeless, status=best.drift_status)


def break_even_premium(model: Model) -> Scalar:
    """The lowest premium that pays for its own buyers' claims and their handling, p = α(p)·y₁.

    The paper's (5.4) in its Example 9.

    It leaves the fixed costs out. It is inf if there is none, and NaN on any other failure.
    """
    return _break_even_premium(model).value


@kernel()
def _break_even_premium(model: Model) -> _Amount:
    market = market_of(model)

    def margin(log_premium: Array, found: Demand) -> Array:
        return log_premium - safe_log(found.frequency * market.cost)

    def excess(log_premium: Array) -> Array:
        found = demand(market, jnp.exp(log_premium))
        return jnp.where(has_buyers(found), margin(log_premium, found), 1)

    end = jnp.full_like(market.cost, reach(market.cost))
    if market.unimodal:
        premium, corner = jnp.exp(find_root(excess, -end, end)[0]), jnp.asarray(False)
    else:
        grid = grid_of(market)
        logs = jnp.log(jax.lax.stop_gradient(grid.premiums))
        beyond = ~has_buyers(grid.found) | (margin(logs, grid.found) >= -slack(end))
        first = jnp.maximum(jnp.argmax(beyond.at[-1].set(True)), 1)
        corner = grid.narrow[first - 1]  # the step at which loss-making customers leave
        root, _ = find_root(excess, logs[first - 1], logs[first])
        premium = jnp.where(corner, grid.premiums[first], jnp.exp(root))
    found = demand(market, premium)
    missed = ~corner & ~(jnp.abs(margin(jnp.log(premium), found)) <= market.tolerance)
    never = at_the_edge(premium, found)
    status = first_failure(
        (market.status != Status.OK, market.status),
        (never, Status.UNBOUNDED),
        (missed | imprecise(market, premium, found), Status.NOT_CONVERGED),
    )
    return _Amount(premium * market.unit, never, status=status)

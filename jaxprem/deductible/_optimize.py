"""The optimum found by optax from the objectives alone: the drift first, then the ratio.

The premium is the market's net premium plus a multiple eˣ of the average customer's loading. Both
losses are logs, so that they keep their slope however few customers are left:

    −log(μ + L)        and        −log(μ/σ² + y₁/y₂), up to constants.
"""

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Int

from ..numerics import diagnostic, kernel, minimize, scan, while_loop
from ._grid import grid_of
from ._market import Market, demand, has_buyers, market_of
from ._model import Model, Solution
from ._search import search
from ._solve import judge


class Optimized(Solution):
    """A `Solution` found by optax.

    Attributes:
        steps: The number of updates made, over both stages.
    """

    steps: Int[Array, ""] = diagnostic()


@kernel()
def optimize(
    model: Model,
    *,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float | None = None,
    max_steps: int = 1000,
) -> Optimized:
    """The premiums of `solve`, found by gradient.

    It starts from the average customer's price or, in a market that may have several peaks, on
    the rise to the highest. An optimum on a step of demand has no zero gradient, and is
    `NOT_CONVERGED`.

    Args:
        model: The market and the contract.
        optimizer: Any optax optimiser; L-BFGS by default.
        tolerance: The largest relative error that counts as `OK`, estimated by the slope of the log
            of each objective. By default as small as the dtype allows.
        max_steps: After this many steps in either stage the status is `NOT_CONVERGED`.
    """
    market = market_of(model)
    fixed = jax.lax.stop_gradient(market)
    # No premium below this one makes a profit, since buyers claim more than the average.
    net = fixed.frequency.whole.mean() * fixed.cost
    loadings = _starts(fixed, net)

    def stage(before: tuple[Array, Array], loading: Array) -> tuple[tuple[Array, Array], tuple]:
        last, viable = before
        scale = jnp.where(viable & (not market.unimodal), loading, last)

        def loss(x: Array) -> Array:
            premium = net + scale * jnp.exp(x)
            found = demand(market, premium)
            burden = market.overhead * jnp.exp(jnp.where(viable, -found.log_share, -jnp.inf))
            surplus = premium - jnp.where(viable, burden, found.frequency * market.cost)
            return jnp.where(viable, jnp.log(found.frequency), -found.log_share) - jnp.log(surplus)

        start = jnp.zeros_like(net)
        best = minimize(loss, start, optimizer=optimizer, tolerance=tolerance, max_steps=max_steps)
        loading = scale * jnp.exp(best.point)
        found = demand(market, net + loading)
        profit = jnp.exp(found.log_share) * (net + loading - found.frequency * market.cost)
        after = jax.lax.stop_gradient(loading), profit > market.overhead
        return after, (net + loading, found, ~best.ok, best.steps)

    _, (premiums, found, failed, steps) = scan(stage, (loadings[0], jnp.asarray(False)), loadings)
    best = judge(model, market, premiums, found, failed, jnp.zeros(2, bool))
    return Optimized(**best.fields(), steps=steps.sum(dtype=jnp.int32), status=best.status)


def _starts(market: Market, net: Array) -> Array:
    """For each stage, an excess over `net` at which buyers pay for their claims, if any does."""
    if not market.unimodal:
        # A gradient cannot tell one peak from another: start on the rise to the highest.
        points, peaks = grid_of(market).premiums, search(market, None).premiums
        below = points[jnp.maximum(jnp.searchsorted(points, peaks) - 1, 0)]
        return peaks - (peaks - jnp.maximum(below, net)) / 16 - net

    def raise_once(state: tuple[Array, Array]) -> tuple[Array, Array]:
        found = demand(market, net + state[0])
        # Stop well inside the profitable range, where the log of the profit is not yet steep.
        losing = found.frequency * market.cost - net > 0.75 * state[0]
        thin = (found.frequency * market.cost > net + state[0]) | (found.log_share > -5)
        again = losing & thin & has_buyers(found) & (state[0] < jnp.inf)
        return jnp.where(again, 2 * state[0], state[0]), again

    average = market.frequency.whole.mean(), market.aversion.whole.quantile(0.5)
    first = market.prices.loading(*average), jnp.asarray(True)
    return jnp.full(2, while_loop(lambda state: state[1], raise_once, first)[0])

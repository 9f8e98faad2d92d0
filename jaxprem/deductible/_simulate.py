"""The market met one customer at a time: each draws her type, decides, and suffers a loss.

Losses above a high deductible are too rare, and their squares too skewed, for plain sampling to
settle. So each buyer's loss is drawn from the tail, stretched, and weighted by its likelihood.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from ..numerics import Simulation, Status, first_failure, kernel, monte_carlo, replace_fields
from ._laws import slack
from ._model import Model, Solution, cover_of
from ._portfolio import Portfolio

_STRETCH = 4
_FEWEST_BUYERS = 10


@kernel()
def simulate(
    model: Model, solution: Solution | Portfolio, key: PRNGKeyArray, paths: int, *, keep: int = 0
) -> Simulation:
    """Estimate the ruin ratio at the premium of `solution` by Monte Carlo.

    The status is `TOO_SMALL` if fewer than 10 of the customers buy. A derivative of the estimate
    holds each customer's decision fixed, so it is not the objective's.

    Args:
        model: The market and the contract.
        solution: From `solve`, `optimize` or `portfolio`. One from `best_contract` brings its own
            deductible.
        key: A JAX random key.
        paths: The number of customers to draw.
        keep: How many to return in `.paths`: their `frequency`, `risk_aversion`,
            `reservation_price`, and whether each `buys`.
    """
    if solution.premium.ndim:
        raise ValueError("solution must hold one premium; for many use jax.vmap")
    deductible = getattr(solution, "deductible", model.deductible)
    cover = cover_of(replace_fields(model, {"deductible": deductible}))
    prices = model.principle._prices(cover)
    premium, log_reported = solution.premium / cover.unit, model.severity.log_sf(deductible)
    claim = jax.lax.stop_gradient(cover.square) + model.handling_cost  # the size of a large one

    def draw(key: Array) -> tuple[Array, dict[str, Array]]:
        keys = jax.random.split(key, 3)
        frequency, aversion = model.frequency.sample(keys[0]), model.risk_aversion.sample(keys[1])
        price = prices(frequency, aversion)
        buys = premium <= price * (1 + slack(price))

        rarity = _STRETCH * jax.random.exponential(keys[2], dtype=premium.dtype)
        loss = model.severity.inverse_log_sf(log_reported - rarity - slack(rarity))
        cost = jnp.minimum(loss, model.limit) - deductible + model.handling_cost
        log_weight = log_reported - jnp.log(cover.unit) - rarity * (1 - 1 / _STRETCH)
        claims = frequency * _STRETCH * jnp.exp(log_weight) * cost
        outcome = jnp.stack([1 - claims / premium, claims / premium * (cost / claim), 1])
        return jnp.where(buys, outcome, 0), {
            "frequency": frequency,
            "risk_aversion": aversion,
            "reservation_price": price * cover.unit,
            "buys": buys,
        }

    average = monte_carlo(draw, key, paths, keep)
    profit, variance, share = average.mean
    ratio = (profit - model.liability / model.size / solution.premium) / variance
    slope = jnp.stack([1, -ratio, 0]) / variance  # the delta method
    status = first_failure(
        (~solution.ok, solution.status), (share * paths < _FEWEST_BUYERS - 0.5, Status.TOO_SMALL)
    )
    stderr = jnp.sqrt(slope @ average.covariance @ slope)
    return Simulation(ratio / claim, stderr / claim, average.paths, status=status)

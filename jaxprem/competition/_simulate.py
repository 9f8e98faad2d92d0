"""The insurer's book lived through, on random paths of the market's price."""

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import Simulation, Status, as_count, first_failure, kernel, monte_carlo, scan
from ._market import advance, linearised
from ._model import Model, annuity, initial_income, loss_ratio_at
from ._optimize import Optimized
from ._solve import Solution


@kernel()
def simulate(
    model: Model,
    solution: Solution | Optimized,
    key: Array,
    paths: int,
    *,
    keep: int = 0,
    intervals: int = 512,
) -> Simulation:
    """Estimate the expected wealth from following `solution.rule`, by Monte Carlo.

    The price and the premium are held through each step at their values in its middle. That bias
    falls as 1/`intervals`² and is not part of `.stderr`.

    Args:
        model: The insurer and its market.
        solution: From `solve` or `optimize`.
        key: A JAX random key.
        paths: The number of price paths to draw.
        keep: How many to return in `.paths`: their `times`, `price`, `relative_premium`,
            `exposure`, `income` and `wealth` in the middle of each step.
        intervals: The number of steps of time. The status is `TOO_SMALL` if one is longer than
            half of a policy's life, or of the time that the market takes to revert.
    """
    count, market = as_count("intervals", intervals, 1, 2**20), model.market
    step, lapse, dividend = model.horizon / count, model.lapse_rate, model.dividend_rate
    middles = step * (jnp.arange(count, dtype=step.dtype) + 0.5)
    gaps = jnp.full(count, step).at[0].set(step / 2)
    # Money is in units of the first book, so that its variance fits in float32.
    unit = (
        model.exposure * market.price
        + initial_income(model)
        + jnp.abs(model.wealth) / model.horizon
    )
    unit = jax.lax.stop_gradient(jnp.where(unit > 0, unit, 1) * model.horizon)
    origin = jnp.log(market.price)

    def live(state: tuple[Array, ...], inputs: tuple[Array, ...]) -> tuple[tuple, dict[str, Array]]:
        (log_price, exposure, income, wealth), (time, gap, key) = state, inputs
        noise = jax.random.normal(key, dtype=step.dtype)
        log_price = advance(market, log_price, time - gap, gap, noise)
        price, premium = jnp.exp(log_price), solution.rule.nearest(log_price, time)
        sales, claims = model.demand.rate(premium), loss_ratio_at(model.loss_ratio, time) * price
        growth, staying = jnp.exp((sales - lapse) * step / 2), jnp.exp(-lapse * step / 2)
        written = premium * price * sales * growth * annuity(sales, step / 2)
        books = [(exposure, income)]
        for _ in range(2):
            books.append((books[-1][0] * growth, books[-1][1] * staying + books[-1][0] * written))
        first, middle, last = (income - claims * exposure for exposure, income in books)
        kept = jnp.exp(-dividend * step / 2)
        after = (
            kept * (kept * (wealth + step / 6 * first) + step * 2 / 3 * middle) + step / 6 * last
        )
        seen = {
            "times": time,
            "price": price,
            "relative_premium": premium,
            "exposure": books[1][0],
            "income": books[1][1],
            "wealth": kept * (wealth + step / 4 * first) + step / 4 * middle,
        }
        return (log_price, *books[2], after), seen

    def draw(key: Array) -> tuple[Array, dict[str, Array]]:
        def numbered(state: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, dict[str, Array]]:
            return live(state, (*inputs[:2], jax.random.fold_in(key, inputs[2])))

        start = origin, model.exposure, initial_income(model), model.wealth
        end, path = scan(numbered, start, (middles, gaps, jnp.arange(count)))
        return end[-1] / unit, path

    wealth = monte_carlo(draw, key, paths, keep, chunk=1024)
    fastest = jnp.maximum(lapse + dividend, jnp.abs(linearised(market, origin, 0 * step)[1]))
    status = first_failure(
        (~solution.ok, solution.status), (fastest * step > 0.5, Status.TOO_SMALL)
    )
    return Simulation(wealth.mean * unit, wealth.stderr * unit, wealth.paths, status=status)

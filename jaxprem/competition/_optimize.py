"""The best path of equal steps, found by optax from the objective alone.

Once exposure has run off, late steps barely move the objective. But a path that is best from the
start is also best from every later date. So the loss adds up the objective from each date, for a
unit of exposure and on a scale that turns logarithmic, and every step then weighs about the same.

The premium is k = floor + width·sin²(y/√width), which is floor + y² without a ceiling. A bound
that binds is then an ordinary minimum in y.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..numerics import (
    Result,
    Status,
    as_count,
    diagnostic,
    elementwise,
    first_failure,
    gauss_legendre,
    infinite_if_unbounded,
    kernel,
    minimize,
)
from ._model import Model, annuity, loss_ratio_at
from ._objective import MeanPrice, expected_wealth, mean_price
from ._rule import Rule, Steps


class Optimized(Result):
    """The best fixed path that optax found.

    Attributes:
        value: Its expected wealth at the horizon.
        error: An estimate of what a path that varies freely would add to that.
        times: The middle of each of its equal steps.
        relative_premium: k during each step.
        rule: The path as `rule(price, time)`.
        steps: The number of updates made.
    """

    value: Array = infinite_if_unbounded()
    error: Array
    times: Array = diagnostic()
    relative_premium: Array
    rule: Rule
    steps: Array = diagnostic()


@kernel()
def optimize(
    model: Model,
    *,
    intervals: int = 1024,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Optimized:
    """The best fixed path of premiums, found by gradient from a constant one.

    In a lognormal market this is the strategy of `solve`. In any other it earns slightly less.

    Args:
        model: The insurer and its market.
        intervals: The number of equal steps in the path, from 2 to 4,096. The status is
            `TOO_SMALL` if exposure or the price's mean can change e²-fold within one.
        optimizer: Any optax optimiser; L-BFGS by default.
        tolerance: On the gradient of the scaled objective; by default chosen from the dtype.
        max_steps: After this many steps the status is `NOT_CONVERGED`.
    """
    count, dtype = as_count("intervals", intervals, 2, 4096), model.horizon.dtype
    step, mean = model.horizon / count, mean_price(model)
    starts = step * jnp.arange(count, dtype=dtype)
    worth = annuity(model.lapse_rate - model.dividend_rate, model.horizon - starts - step / 2)
    values_to_go = _values_to_go(model, mean, starts, step)

    lower = model.min_relative_premium
    upper = model.demand.ceiling(lower, model.max_relative_premium)
    bounded, pinned = upper < jnp.inf, upper <= lower
    root = jnp.sqrt(jnp.where(bounded & ~pinned, upper - lower, 1))

    def path(y: Array) -> Array:
        above = jnp.where(bounded, root * jnp.sin(y / root), y) ** 2
        return lower + jnp.where(pinned, 0, above)

    # The start is the market's own price, unless that is near a bound or beyond it.
    neutral = jnp.clip(
        1 - lower, jnp.minimum(root**2 / 4, 0.25), root**2 * jnp.where(bounded, 0.75, 1)
    )
    neutral = jnp.where(bounded, root * jnp.arcsin(jnp.sqrt(neutral) / root), jnp.sqrt(neutral))
    # The first date stands in for those before it, which would have remembered the early steps.
    memory = jnp.clip(1 / (model.lapse_rate * step), 1, count)
    weights = jnp.ones(count, dtype).at[0].set(memory) / (memory * step / worth[0])
    weights /= jnp.where(pinned, 1, model.demand.rate(path(neutral))) * worth[0]
    stretch = jnp.sqrt(jnp.maximum(worth[0] / worth, 1))
    weights, worth, stretch = jax.lax.stop_gradient((weights, worth, stretch))

    def loss(x: Array) -> Array:
        scores = jnp.arcsinh(values_to_go(path(stretch * x)) / worth)
        return jnp.where(pinned, x @ x, -weights @ scores)

    if tolerance is None:
        tolerance = 1e-7 if dtype == jnp.float64 else 3e-4
    found = minimize(
        loss, neutral / stretch, optimizer=optimizer, tolerance=tolerance, max_steps=max_steps
    )
    premium = path(stretch * found.point)

    # Steps of twice the length fall four times as far short of the limit.
    paired = jnp.repeat(premium[: count // 2 * 2].reshape(-1, 2).mean(1), 2)
    coarse = jnp.concatenate([paired, premium[paired.size :]])
    value, check = jax.vmap(lambda k: expected_wealth(model, mean, k))(jnp.stack([premium, coarse]))
    change = step * (model.demand.rate(premium).max() + model.lapse_rate + model.dividend_rate)
    change += jnp.abs(jnp.diff(elementwise(mean, starts))).max()
    # Once exposure is worth something without its premiums, giving policies away earns any amount.
    runaway = (model.demand.rate(lower) == jnp.inf) & (values_to_go(premium)[1:] > 0).any()
    status = first_failure(
        (runaway, Status.UNBOUNDED),
        (~found.ok | ~jnp.isfinite(value), Status.NOT_CONVERGED),
        (change > 2, Status.TOO_SMALL),
    )
    return Optimized(
        value,
        jax.lax.stop_gradient(jnp.abs(value - check) / 3),
        starts + step / 2,
        premium,
        Steps(model.horizon, None, premium),
        found.steps,
        status=status,
    )


def _values_to_go(
    model: Model, mean: MeanPrice, starts: Array, step: Array
) -> Callable[[Array], Array]:
    """v at the start of each step, as a smooth function of the path: by a fixed quadrature."""
    nodes, weights = gauss_legendre(3, step.dtype)
    since = step * nodes[:, None]
    times = starts[None] + since
    decay, log_price = model.lapse_rate - model.dividend_rate, elementwise(mean, starts)
    fading = (
        step
        * weights[:, None]
        * jnp.exp(elementwise(mean, times) - log_price[None] - decay * since)
    )
    income = fading * annuity(decay, model.horizon - times)
    claims = fading * loss_ratio_at(model.loss_ratio, times)
    passed_on = jnp.diff(log_price, append=log_price[-1:]) - decay * step

    def values(premium: Array) -> Array:
        sales = model.demand.rate(premium)
        earned = (jnp.exp(sales[None] * since) * ((premium * sales)[None] * income - claims)).sum(0)
        return jax.lax.scan(
            lambda later, own: (own[0] + own[1] * later,) * 2,
            jnp.zeros_like(step),
            (earned, jnp.exp(sales * step + passed_on)),
            reverse=True,
        )[1]

    return values

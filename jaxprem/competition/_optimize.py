"""The best path of equal steps, found by optax from the objective alone.

Once exposure has run off, late steps barely move the objective. But a path that is best from the
start is also best from every later date. So the loss adds up the objective from each date, for a
unit of exposure and on a scale that turns logarithmic, and every step then weighs about the same.

The premium is k = floor + width·sin²(y/√width), which is floor + y² without a ceiling. A bound
that binds is then an ordinary minimum in y.

A gradient finds only the nearest peak of the profit, and stalls at a corner. So the path for a
curve without a closed form comes from backward induction over the steps.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Int, Scalar

from ..numerics import (
    Result,
    Status,
    as_count,
    diagnostic,
    elementwise,
    first_failure,
    infinite_if_unbounded,
    kernel,
    minimize,
)
from ._induction import Path, Recursion, by_induction
from ._model import Model, annuity
from ._objective import expected_wealth, mean_price
from ._rule import Rule, Steps
from ._searched import Searched, adjoint_of


class Optimized(Result):
    """The best fixed path.

    Attributes:
        value: Its expected wealth at the horizon.
        error: An estimate of what a path that varies freely would add to that.
        times: The middle of each of its equal steps.
        relative_premium: k during each step.
        rule: The path as `rule(price, time)`.
        steps: The number of updates made.
    """

    value: Scalar = infinite_if_unbounded()
    error: Scalar
    times: Path = diagnostic()
    relative_premium: Path
    rule: Rule
    steps: Int[Array, ""] = diagnostic()


@kernel()
def optimize(
    model: Model,
    *,
    intervals: int = 1024,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Optimized:
    """The best fixed path of premiums, found from the objective alone.

    In a lognormal market this is the strategy of `solve`. In any other it earns slightly less.

    Args:
        model: The insurer and its market.
        intervals: The number of equal steps in the path, from 2 to 4,096. The status is
            `TOO_SMALL` if exposure or the price's mean can change e²-fold within one.
        optimizer: Any optax optimiser; L-BFGS by default. For a curve without a closed form the
            default is backward induction, and an optimiser starts from its path.
        tolerance: The largest relative error of the premiums that is still `OK`, as the gradient
            of the scaled objective estimates it. By default 1e-7, or 3e-4 in float32.
        max_steps: After this many steps the status is `NOT_CONVERGED`.
    """
    count, dtype = as_count("intervals", intervals, 2, 4096), model.horizon.dtype
    step, mean = model.horizon / count, mean_price(model)
    starts = step * jnp.arange(count, dtype=dtype)
    steps, adjoint = (
        Recursion.of(model, mean, starts, step),
        adjoint_of(model, jnp.zeros_like(step)),
    )
    premium, updates, found = None, jnp.int32(0), jnp.asarray(True)
    if isinstance(adjoint, Searched):
        premium, found = by_induction(adjoint, steps)
    if premium is None or optimizer is not None:
        if tolerance is None:
            tolerance = 1e-7 if dtype == jnp.float64 else 3e-4
        options = {"optimizer": optimizer, "tolerance": tolerance, "max_steps": max_steps}
        premium, updates, converged = _by_gradient(model, steps, premium, options)
        found &= converged

    # Steps of twice the length fall four times as far short of the limit. A mean could lie between
    # two peaks, so there a pair takes its first premium, which loses twice as much.
    pairs, smooth = premium[: count // 2 * 2].reshape(-1, 2), model.demand.closed_form
    paired = jnp.repeat(pairs.mean(1) if smooth else pairs[:, 0], 2)
    coarse = jnp.concatenate([paired, premium[paired.size :]])
    value, check = jax.vmap(lambda k: expected_wealth(model, mean, k))(jnp.stack([premium, coarse]))
    sales = model.demand.rate(premium)
    change = step * (sales.max() + model.lapse_rate + model.dividend_rate)
    change += jnp.abs(jnp.diff(elementwise(mean, starts))).max()
    # Once exposure is worth something without its premiums, giving policies away earns any amount.
    singular = model.demand.rate(model.min_relative_premium) == jnp.inf
    runaway = singular & (steps.values(premium, sales)[1:] > 0).any()
    status = first_failure(
        (runaway | (premium == jnp.inf).any(), Status.UNBOUNDED),
        (~found | ~jnp.isfinite(value), Status.NOT_CONVERGED),
        (change > 2, Status.TOO_SMALL),
    )
    return Optimized(
        value,
        jax.lax.stop_gradient(jnp.abs(value - check) / (3 if smooth else 6)),
        starts + step / 2,
        premium,
        Steps(model.horizon, None, premium),
        updates,
        status=status,
    )


def _by_gradient(
    model: Model, steps: Recursion, start: Path | None, options: dict[str, Any]
) -> tuple[Path, Array, Array]:
    """The path at which optax stops, the number of its updates, and whether it converged."""
    count, dtype = len(steps.income), model.horizon.dtype
    step = model.horizon / count
    to_go = step * (jnp.arange(count, 0, -1, dtype=dtype) - 0.5)
    worth = annuity(model.lapse_rate - model.dividend_rate, to_go)
    lower = model.min_relative_premium
    upper = model.demand.ceiling(lower, model.max_relative_premium)
    bounded, pinned = upper < jnp.inf, upper <= lower
    root = jnp.sqrt(jnp.where(bounded & ~pinned, upper - lower, 1))

    def path(y: Array) -> Array:
        above = jnp.where(bounded, root * jnp.sin(y / root), y) ** 2
        return lower + jnp.where(pinned, 0, above)

    def inverse(above: Array) -> Array:
        y = jnp.sqrt(above)
        return jnp.where(bounded, root * jnp.arcsin(jnp.minimum(y / root, 1)), y)

    # The usual start is the market's own price, unless that is near a bound or beyond it.
    neutral = jnp.clip(
        1 - lower, jnp.minimum(root**2 / 4, 0.25), root**2 * jnp.where(bounded, 0.75, 1)
    )
    neutral = inverse(neutral)
    # The first date stands in for those before it, which would have remembered the early steps.
    memory = jnp.clip(1 / (model.lapse_rate * step), 1, count)
    weights = jnp.ones(count, dtype).at[0].set(memory) / (memory * step / worth[0])
    weights /= jnp.where(pinned, 1, model.demand.rate(path(neutral))) * worth[0]
    stretch = jnp.sqrt(jnp.maximum(worth[0] / worth, 1))
    weights, worth, stretch = jax.lax.stop_gradient((weights, worth, stretch))

    def loss(x: Array) -> Array:
        premium = path(stretch * x)
        scores = jnp.arcsinh(steps.values(premium, model.demand.rate(premium)) / worth)
        return jnp.where(pinned, x @ x, -weights @ scores)

    first = neutral if start is None else inverse(start - lower)
    found = minimize(loss, jax.lax.stop_gradient(first) / stretch, **options)
    return path(stretch * found.point), found.steps, found.ok

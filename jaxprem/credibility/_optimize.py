"""The optimum found by optax from the objective alone.

Each solvency bound gets a slack y²: the weights up to period t sum to the exposure used plus yₜ².
A bound that binds is then an ordinary minimum at y = 0, which a softmax would only approach.
"""

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jaxtyping import Int

from ..numerics import diagnostic, first_failure, kernel, minimize
from ._model import Model, Solution, Target, quadratic, risk, terms


class Optimized(Solution):
    """A `Solution` found by optax.

    Attributes:
        steps: The number of updates made.
    """

    steps: Int[Array, ""] = diagnostic()


@kernel()
def optimize(
    model: Model,
    target: Target = "claims",
    *,
    optimizer: optax.GradientTransformation | None = None,
    tolerance: float | None = None,
    max_steps: int = 2000,
) -> Optimized:
    """The weights of `solve`, found by gradient from a start that front-loads them slightly.

    Args:
        model: The policy.
        target: As for `objective`.
        optimizer: Any optax optimiser; L-BFGS by default.
        tolerance: The largest relative error that counts as `OK`, estimated by the slope of the
            scaled objective. By default as small as the dtype allows.
        max_steps: After this many steps the status is `NOT_CONVERGED`.
    """
    t = terms(model)
    form = quadratic(t, target)
    if model.periods == 1:
        return Optimized(
            t.share, risk(t, target, t.share), target, jnp.int32(0), status=first_failure()
        )

    def shift(y: Array) -> Array:
        return jnp.diff(jnp.pad(y**2, 1)) / model.periods

    # Scale by a typical curvature, and break ties as `solve` does where there is none.
    curved = form.curvature > 0
    log_curvature = jnp.log(jnp.where(curved, form.curvature, 1))
    scale = jax.lax.stop_gradient(jnp.exp(log_curvature.mean())) / model.periods**2
    flat = ~curved[1:]

    def loss(y: Array) -> Array:
        return form.change(shift(y)) / scale + jnp.where(flat, y**2, 0).sum()

    start = jnp.full(model.periods - 1, 0.5, t.share.dtype)
    found = minimize(loss, start, optimizer=optimizer, tolerance=tolerance, max_steps=max_steps)
    weights = t.share + shift(found.point)
    return Optimized(weights, risk(t, target, weights), target, found.steps, status=found.status)

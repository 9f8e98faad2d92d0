"""The exact optimum under the solvency bounds.

For the objective Σ (2g·x + k·x²) with x₁ + … + xₜ ≥ 0 and Σx = 0, the optimality conditions give
x = (ν − g)/k, where ν never rises and falls only at a bound that binds. So ν is the falling
regression of g with weights 1/k. Without exposures it is one constant under `"claims"`, which is
the paper's formula, and g itself under `"anticipation"`, which gives α = 1/T. Since ν ≥ 0, the
bound α ≥ 0 never binds.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import divide, first_failure, kernel
from ._model import Model, Solution, Target, quadratic, risk, terms


@kernel()
def solve(model: Model, target: Target = "claims") -> Solution:
    """The solvent premium weights that minimise `objective`, in closed form.

    Without exposures they are the paper's (9) and (19).

    Where all weights are as good (`"anticipation"` with no within-variance), they are pro rata.
    """
    t = terms(model)
    form = quadratic(t, target)
    if target == "claims":
        # The slope without its factor s², which settles the binding bounds even at s² = 0.
        slope = t.share * t.used * (1 + t.remaining * divide(t.between, t.spread))
        shift = t.within * _shift(slope, form.curvature, pooled=model.exposures is None)
    elif model.exposures is None:
        shift = jnp.zeros_like(t.share)
    else:
        uncertain = form.curvature > 0
        general = _shift(form.slope, jnp.where(uncertain, form.curvature, 1), pooled=False)
        # At s² = 0 the first exposure reveals the risk. Only the periods up to it cost, all alike.
        first = jnp.where(uncertain, t.share, 0).sum()
        even = divide(first, uncertain.sum(dtype=first.dtype))
        shift = jnp.where(t.within > 0, general, jnp.where(uncertain, even - t.share, 0))
    weights = jnp.maximum(t.share + shift, 0)
    return Solution(weights, risk(t, target, weights), target, status=first_failure())


def _shift(slope: Array, curvature: Array, pooled: bool) -> Array:
    level = jnp.average(slope, weights=1 / curvature) if pooled else _falling(slope, 1 / curvature)
    return (level - slope) / curvature


def _falling(values: Array, weights: Array) -> Array:
    """The falling regression at t: min over i ≤ t of max over j ≥ t of the mean over i..j."""
    index = jnp.arange(values.size)
    ordered = index[:, None] <= index[None, :]
    mass = jnp.where(ordered, weights[None], 0)
    means = divide(jnp.cumsum(mass * values[None], 1), jnp.cumsum(mass, 1))
    highest = jax.lax.cummax(means, axis=1, reverse=True)
    return jnp.where(ordered, highest, jnp.inf).min(0)

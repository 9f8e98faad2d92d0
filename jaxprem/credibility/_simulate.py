"""The policy lived through: a risk is drawn, and its premium is reset after each period."""

from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from ..numerics import Simulation, divide, kernel, monte_carlo, scan
from ._model import Model, Solution, all_exposures, check_weights


@kernel()
def simulate(
    model: Model,
    solution: Solution,
    key: PRNGKeyArray,
    paths: int,
    *,
    keep: int = 0,
    family: Literal["gamma", "normal"] = "gamma",
) -> Simulation:
    """Estimate the objective of `solution`, for its own target, by Monte Carlo.

    Args:
        model: The policy.
        solution: From `solve` or `optimize`.
        key: A JAX random key.
        paths: The number of policies to draw.
        keep: How many to return in `.paths`: their `risk_mean`, `claims` (history first) and
            `premiums`.
        family: The law of risks and of claims. The objective depends only on their variances.
    """
    if family not in ("gamma", "normal"):
        raise ValueError(f'family must be "gamma" or "normal", got {family!r}')
    weights, exposures = check_weights(model, solution.weights), all_exposures(model)
    future = exposures[model.history :]

    def around(key: Array, mean: Array, variance: Array) -> Array:
        if family == "normal":
            return mean + jnp.sqrt(variance) * jax.random.normal(key, mean.shape, mean.dtype)
        random = (variance > 0) & (mean > 0)
        scale = jnp.where(random, divide(variance, mean), 1)
        shape = jnp.where(random, mean / scale, 1)
        return jnp.where(random, scale * jax.random.gamma(key, shape, dtype=mean.dtype), mean)

    def learn(belief: tuple[Array, Array], period: tuple[Array, Array]) -> tuple[tuple, Array]:
        (rate, doubt), (exposure, claim) = belief, period
        gain = divide(doubt, model.within + doubt * exposure)
        return (rate + gain * (claim - exposure * rate), doubt * (1 - gain * exposure)), rate

    def draw(key: Array) -> tuple[Array, dict[str, Array]]:
        risk_key, claims_key = jax.random.split(key)
        risk = around(risk_key, model.mean, model.between)
        # Gamma claims vary in proportion to the risk, which averages to the within-variance.
        within = model.within * (risk / model.mean if family == "gamma" else 1)
        claims = around(claims_key, exposures * risk, exposures * within)
        _, rates = scan(learn, (model.mean, model.between), (exposures, claims))
        own = claims[model.history :]
        to_run = future.sum() - jnp.cumsum(future) + future
        premiums = weights * (jnp.cumsum(own) - own + to_run * rates[model.history :])
        miss = premiums - (own if solution.target == "claims" else weights * own.sum())
        return ((miss / unit) ** 2).sum(), {
            "risk_mean": risk,
            "claims": claims,
            "premiums": premiums,
        }

    unit = model.mean * future.mean()  # the variance of a square holds fourth powers of money
    risk = monte_carlo(draw, key, paths, keep, chunk=max(2**16 // exposures.size, 1))
    return Simulation(
        risk.mean * unit**2, risk.stderr * unit**2, risk.paths, status=solution.status
    )

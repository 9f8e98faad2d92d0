"""The contract lived through: a rate is drawn, and claims arrive until a limit is passed."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from ..numerics import Simulation, kernel, log_gamma_density, monte_carlo
from ._evaluate import Evaluation, check_limits
from ._model import Model


@kernel()
def simulate(
    model: Model, solution: Evaluation, key: PRNGKeyArray, paths: int, *, keep: int = 0
) -> Simulation:
    """Estimate the expected surplus under `solution.limits` by Monte Carlo.

    Every claim costs `mean_claim`, which is all that the expectation depends on. The derivative
    of `.mean` is an unbiased estimate too, by the likelihood ratio of the drawn rate.

    Args:
        model: The contract.
        solution: From `solve` or `evaluate`.
        key: A JAX random key.
        paths: The number of contracts to draw.
        keep: How many to return in `.paths`: their true `rate`, `lifetime`, `surplus`, and the
            `claims` so far at the end of each period, as if they had not been cancelled.
    """
    dtype = model.prior_rate.dtype
    limits = check_limits(model, solution.limits).astype(dtype)
    shape, log_weight = model.prior_rate * model.prior_weight, jnp.log(model.prior_weight)
    premium = (1 + model.loading) * model.prior_rate
    unit = jax.lax.stop_gradient(jnp.sqrt(model.prior_rate * (1 + model.prior_rate)))

    def draw(key: Array) -> tuple[Array, dict[str, Array]]:
        rate_key, claims_key = jax.random.split(key)
        log_gamma = jax.random.loggamma(rate_key, jax.lax.stop_gradient(shape), dtype=dtype)
        log_rate = log_gamma - jax.lax.stop_gradient(log_weight)
        rate = jnp.exp(log_rate)
        counts = jax.random.poisson(claims_key, rate, (model.periods,))
        claims = jnp.cumsum(counts.astype(dtype))
        lifetime = 1 + jnp.argmax(jnp.append(claims[:-1] > limits, True))
        covered = lifetime.astype(dtype)
        fee = model.cancel_cost * premium * (model.periods - covered)
        surplus = premium * covered - claims[lifetime - 1] - fee

        log_density = log_gamma_density(shape, log_rate + log_weight)
        ratio = jnp.exp(log_density - jax.lax.stop_gradient(log_density))
        return ratio * surplus / unit, {
            "rate": rate,
            "claims": claims,
            "lifetime": lifetime,
            "surplus": surplus * model.mean_claim,
        }

    average = monte_carlo(draw, key, paths, keep, chunk=max(2**15 // model.periods, 1))
    money = unit * model.mean_claim
    return Simulation(
        average.mean * money, average.stderr * money, average.paths, status=solution.status
    )

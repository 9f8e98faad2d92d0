"""Ruin of the reserve at a given premium: by the diffusion of the objective, and exactly."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .. import ruin
from ..numerics import (
    NON_NEGATIVE,
    Numbers,
    Result,
    as_floats,
    divide,
    first_failure,
    kernel,
)
from ._model import Model
from ._portfolio import Portfolio, portfolio


class RuinProbability(Result):
    """The probability that the reserve ever falls below 0. Each field has the capital's shape.

    Attributes:
        exact: For the compound Poisson reserve.
        error: An estimate of the absolute error of `exact`.
        diffusion: exp(−2uμ/σ²). Under a heavy tail it is too low by many orders of magnitude.
    """

    exact: Float[Array, "*capitals"]
    error: Float[Array, "*capitals"]
    diffusion: Float[Array, "*capitals"]


def ruin_probability(
    model: Model,
    premium: Float[Numbers, ""],
    capital: Float[Numbers, "*capitals"],
    *,
    nodes: int | None = None,
    tolerance: float = 1e-3,
) -> RuinProbability:
    """The exact probability of ruin beside the diffusion's. One premium minimises both.

    Args:
        model: The market and the contract.
        premium: One premium.
        capital: The reserve u at the start: a number, or an array of any shape.
        nodes: The size of the grid, as for `jaxprem.ruin.probability`.
        tolerance: The largest estimated relative error of `exact` that counts as `OK`.
    """
    if as_floats("premium", premium).ndim:
        raise ValueError("premium must be one number; for many use jax.vmap")
    book = portfolio(model, premium)
    # A failed portfolio holds NaN, which the next call would refuse.
    customers, frequency, price = (
        jnp.where(book.ok, x, 0) for x in (book.customers, book.claim_frequency, book.premium)
    )
    exact = ruin.probability(
        model.severity,
        customers * frequency,
        customers * price - jnp.asarray(model.liability, price.dtype),
        capital,
        deductible=model.deductible,
        limit=model.limit,
        handling_cost=model.handling_cost,
        nodes=nodes,
        tolerance=tolerance,
    )
    return _side_by_side(model, book, exact, capital)


@kernel(capital=NON_NEGATIVE)
def _side_by_side(
    model: Model, book: Portfolio, exact: ruin.Probability, capital: Numbers
) -> RuinProbability:
    ratio = jnp.where(book.drift > 0, book.ruin_ratio, 0)
    still = (book.variance == 0) & (model.liability == 0)
    diffusion = jnp.where(still, 0, jnp.exp(-2 * jnp.asarray(capital) * ratio))
    status = first_failure((~book.ok, book.status), (~exact.ok, exact.status))
    return RuinProbability(exact.probability, exact.error, diffusion, status=status)


def time_to_ruin(
    model: Model, premium: Float[Numbers, "*#batch"], capital: Float[Numbers, "*#batch"]
) -> Float[Array, "*batch"]:
    """The diffusion's expected years to ruin: −u/μ if the drift is negative, and else inf.

    From the paper's Theorem 7.

    `premium` and `capital` broadcast. The time is NaN where `portfolio` fails.
    """
    return _time_to_ruin(portfolio(model, premium).drift, capital)


@kernel(capital=NON_NEGATIVE)
def _time_to_ruin(drift: Array, capital: Numbers) -> Array:
    drift, reserve = jnp.broadcast_arrays(drift, jnp.asarray(capital))
    years = divide(reserve, jnp.where(drift < 0, -drift, 0), jnp.inf)
    return jnp.where(jnp.isnan(drift), jnp.nan, years)

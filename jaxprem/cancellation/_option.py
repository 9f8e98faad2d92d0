"""What the right to cancel is worth."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import (
    POSITIVE,
    Numbers,
    Result,
    Status,
    as_count,
    as_floats,
    first_failure,
    kernel,
)
from ._evaluate import outcomes, survival
from ._model import (
    Model,
    as_limits,
    choose_states,
    decision_times,
    markup,
    need,
    optimum_states,
    threshold,
)
from ._solve import optimum


class OptionValue(Result):
    """How much more the optimal limits earn than simpler rules, in money.

    Attributes:
        over_naive: The gain in expected surplus over `naive_limits`.
        over_never: The gain over never cancelling, which earns θλ₀μT.
    """

    over_naive: Scalar
    over_never: Scalar


class _Terms(Result):
    values: Array


def option_value(model: Model, states: int | None = None) -> OptionValue:
    """The value of cancelling optimally, over the naive rule and over never cancelling.

    Args:
        model: The contract.
        states: As for `solve`.
    """
    return _option_value(model, optimum_states(model, states))


@kernel()
def _option_value(model: Model, states: int) -> OptionValue:
    def surplus(limits: Array) -> Array:
        return outcomes(model, limits, survival(model, limits, states))["expected_surplus"]

    rules = optimum(model, states).limits, as_limits(threshold(model, decision_times(model)))
    best, naive = jax.vmap(surplus)(jnp.stack(rules))
    never = model.loading * model.prior_rate * model.periods * model.mean_claim
    return OptionValue(
        jnp.maximum(best - naive, 0),
        jnp.maximum(best - never, 0),
        status=first_failure((need(model) > states, Status.TOO_SMALL)),
    )


def option_term(
    model: Model, period: int, rate: Float[Numbers, "*rates"], states: int | None = None
) -> Float[Array, "*rates"]:
    """Rₜ(λ): what continuing is worth beyond the next period's own gain, in claims.

    The paper's (6).

    At the end of period t it is optimal to continue while the expected rate λ is at most
    λ̃ + Rₜ(λ), where λ̃ = (1 + c)(1 + θ)λ₀.

    Args:
        model: The contract.
        period: t, from 0 to T − 1. Static.
        rate: Any expected rates λ > 0, whether or not a whole number of claims leads to them.
        states: Chosen from concrete inputs, and otherwise at least 128. A rate that needs more
            gives NaN. One more than λ̃(t₀ + T − 1) serves every rate.
    """
    period, rate = as_count("period", period, 0, model.periods - 1), as_floats("rate", rate)
    states = choose_states(model, states, lambda m, x: _states_for(m, period, x), rate)
    return _option_term(model, period, rate, states).values


def _remainder(model: Model, period: int, rate: Array) -> Model:
    """The contract that starts from the posterior and has the same λ̃. Its R₀ is Rₜ(rate)."""
    loading = (model.prior_rate - rate + markup(model) * model.prior_rate) / rate
    zero, one = jnp.zeros_like(rate), jnp.ones_like(rate)
    return Model(model.periods - period, rate, model.prior_weight + period, zero, loading, one)


@kernel(rate=POSITIVE)
def _states_for(model: Model, period: int, rate: Array) -> Array:
    return jnp.vectorize(lambda x: need(_remainder(model, period, x)))(rate).max(initial=1)


@kernel(rate=POSITIVE)
def _option_term(model: Model, period: int, rate: Array, states: int) -> _Terms:
    def at(rate: Array) -> tuple[Array, Array]:
        rest = _remainder(model, period, rate)
        status = first_failure((need(rest) > states, Status.TOO_SMALL))
        return jnp.maximum(optimum(rest, states).option, 0), status

    together = max(min(rate.size, 2**20 // states), 1)
    values, status = jax.lax.map(at, rate.ravel(), batch_size=together)
    return _Terms(values.reshape(rate.shape), status=status.reshape(rate.shape))

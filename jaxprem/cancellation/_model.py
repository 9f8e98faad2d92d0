"""The cancellation model, its naive rule, and the number of states that solves it.

After n claims in t periods the expected rate is λ(t, n) = (λ₀t₀ + n)/(t₀ + t). One more period
earns the premium and saves its cancellation cost, which together pay for a rate of

    λ̃ = (1 + c)(1 + θ)λ₀ = (1 + κ)λ₀

So the period gains λ̃ − λ(t, n) = (xₜ − n)/(t₀ + t) claims, where xₜ = λ₀(κ(t₀ + t) + t).
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from ..distributions import Gamma
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Numbers,
    Real,
    Size,
    Sized,
    as_floats,
    choose_size,
    concrete,
    count,
    epsilon,
    kernel,
    parameter,
    right_away,
)
from ._counts import DENSE_STATES, bulk

LOADINGS = Domain(-1)
STATES = Size(smallest=32, default=128, largest=2**22)
LARGEST_LIMIT = 2e9
"""Limits are 32-bit integers, and stop here."""


class Model(Sized):
    """A contract with Poisson claims at an unknown rate, which the insurer may cancel.

    Attributes:
        periods: The contract's length T, up to 1,000. Static.
        prior_rate: The mean λ₀ > 0 of the gamma prior, in claims a period.
        prior_weight: The number t₀ > 0 of periods of data that the prior is worth.
        cancel_cost: The share c ≥ 0 of the remaining premium that cancelling costs.
        loading: The safety loading θ > −1. The premium is (1 + θ)λ₀μ a period.
        mean_claim: The mean size μ > 0 of a claim.
    """

    sizes: ClassVar = {"states": STATES}

    periods: int = count(1, 1_000)
    prior_rate: Real = parameter(POSITIVE)
    prior_weight: Real = parameter(POSITIVE)
    cancel_cost: Real = parameter(NON_NEGATIVE)
    loading: Real = parameter(LOADINGS)
    mean_claim: Real = parameter(POSITIVE, default=1.0)

    def needs(self) -> dict[str, Array]:
        return {"states": need(self)}


def decision_times(model: Model) -> Array:
    """t = 1..T − 1, as floats."""
    return jnp.arange(1, model.periods, dtype=model.prior_rate.dtype)


def markup(model: Model) -> Array:
    """κ = λ̃/λ₀ − 1."""
    return model.loading + model.cancel_cost * (1 + model.loading)


def threshold(model: Model, t: Array | int) -> Array:
    """xₜ, raised by its own rounding error so that a tie always continues."""
    rate, weight = model.prior_rate, model.prior_weight + t
    terms = jnp.abs(model.loading) + model.cancel_cost * (1 + jnp.abs(model.loading))
    rounding = 4 * epsilon(rate) * rate * (terms * weight + t)
    return rate * (markup(model) * weight + t) + jax.lax.stop_gradient(rounding)


def as_limits(claims: Array) -> Array:
    """The whole-number limits that cancel exactly when the count exceeds `claims`."""
    return jnp.floor(jnp.clip(claims, -1, LARGEST_LIMIT)).astype(jnp.int32)


def reach(model: Model, t: Array | int) -> Array:
    """A count that Nₜ exceeds with a probability below rounding."""
    return bulk(model.prior_rate * t, t / model.prior_weight)[1]


def need(model: Model) -> Array:
    """`states_needed`, as a float."""
    last = model.periods - 1
    if not last:
        return jnp.ones_like(model.prior_rate)
    every = jnp.maximum(jnp.floor(threshold(model, last)) + 1, 1)
    # A strong prior puts the limits far beyond any count. The banded sums skip what lies between.
    paid_for = (1 + markup(model)) * model.prior_rate * last
    banded = jnp.maximum(jnp.ceil(jnp.maximum(reach(model, last), paid_for)) + 1, DENSE_STATES + 1)
    return jnp.where(every > LARGEST_LIMIT, every, jnp.minimum(every, banded))


def choose_states(
    model: Model, given: int | None, needed: Callable[..., Array], *arguments: Any
) -> int:
    """`choose_size` for a task that takes `needed(model, *arguments)` states.

    It never goes below the default, so that all small contracts share one compiled function.
    """
    if given is not None:
        return choose_size(model, "states", given)
    known = concrete((model, *arguments))
    if known is None:
        return max(choose_size(model, "states"), STATES.default)
    with right_away():
        states = float(needed(*known))
    if states > STATES.largest:
        raise ValueError(f"this needs states = {states:,.0f}; the limit is {STATES.largest:,}")
    return STATES.holding(states) if states > STATES.default else STATES.default


def optimum_states(model: Model, given: int | None) -> int:
    """The state count for the model's own optimum. A sweep's may be below the default."""
    states = choose_size(model, "states", given)
    bare = given is None and concrete(model) is not None
    return max(states, STATES.default) if bare else states


@kernel()
def states_needed(model: Model) -> Int[Array, ""]:
    """The least `states` with which `solve` is exact, as an integer that can be traced.

    It is one more than the last limit, or less where a strong prior puts that limit out of reach.
    """
    return as_limits(need(model))


@kernel()
def naive_limits(model: Model) -> Int[Array, "periods-1"]:
    """The limits for t = 1..T − 1 of the rule that cancels once the expected rate exceeds λ̃.

    λ̃ is the paper's (3).

    That rule ignores the option to cancel later. Its limits stop at 2,000,000,000.
    """
    return as_limits(threshold(model, decision_times(model)))


def posterior(model: Model, period: Float[Numbers, ""], claims: Float[Numbers, ""]) -> Gamma:
    """The distribution of the claim rate after `claims` claims in `period` periods.

    The paper's (1) and (2).

    Its mean is λ(t, n).
    """
    seen = {"period": as_floats("period", period), "claims": as_floats("claims", claims)}
    for name, value in seen.items():
        NON_NEGATIVE.check(name, value)
    t, n = (jnp.where(x >= 0, x, jnp.nan).astype(model.prior_rate.dtype) for x in seen.values())
    return Gamma(model.prior_rate * model.prior_weight + n, model.prior_weight + t)

"""What any limits lead to.

Let Sₜ(n) be the probability that the contract outlives period t, given Nₜ = n. Given their number,
claims fall evenly over the periods whatever the rate, so S depends on the limits alone:

    Sₜ(m) = 1{m ≤ dₜ}·E[Sₜ₋₁(Nₜ₋₁) | Nₜ = m]
    E[L] = 1 + Σₜ Σₙ πₜSₜ          E[ΛL] = λ₀E[L] + Σₜ Σₙ πₜSₜ·(λ(t, n) − λ₀)

Derivatives therefore pass through πₜ only, and never through a transition.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Scalar

from ..numerics import (
    Domain,
    Numbers,
    Result,
    Status,
    as_floats,
    by_forward_mode,
    concrete,
    first_failure,
    kernel,
    scan,
    while_loop,
)
from ._counts import DENSE_STATES, band_average, bulk, depth, marginals, thinning
from ._model import STATES, Model, as_limits, choose_states, decision_times, reach

_LIMITS = Domain(includes_lower=True, includes_upper=True)


class Evaluation(Result):
    """What a contract comes to under given limits.

    Attributes:
        limits: dₜ for t = 1..T − 1. The insurer cancels at the end of period t if the claims so
            far exceed it, so −1 always cancels.
        rate_limits: The same limits on the expected claim rate, λ(t, dₜ).
        lifetime_pmf: P(L = t) for t = 1..T, where L is the number of periods covered.
        expected_lifetime: E[L].
        expected_claims: The expected number of claims covered, E[ΛL].
        expected_surplus: Expected premiums less claims and the cost of cancelling.
        effective_loading: That surplus over the expected claims and cost of cancelling.
    """

    limits: Int[Array, "periods-1"]
    rate_limits: Float[Array, "periods-1"]
    lifetime_pmf: Float[Array, "periods"]
    expected_lifetime: Scalar
    expected_claims: Scalar
    expected_surplus: Scalar
    effective_loading: Scalar


class Survival(NamedTuple):
    """P(L > t) and E[Λ − λ₀; L > t] for t = 1..T − 1. Neither depends on the prices."""

    probability: Array
    selection: Array


def evaluate(
    model: Model, limits: Float[Numbers, "periods-1"], states: int | None = None
) -> Evaluation:
    """The lifetime, claims and surplus of the contract under any limits, exactly.

    Args:
        model: The contract.
        limits: For each t = 1..T − 1, the most claims so far with which it continues. They need
            not rise. A negative limit always cancels, and `inf` never does.
        states: It must exceed every limit that the claims can reach. It is chosen from concrete
            limits; for traced ones it is at least 128. Too few give `TOO_SMALL`.
    """
    limits = check_limits(model, as_floats("limits", limits))
    chosen = choose_states(model, states, _states_for, limits)
    if states is None and concrete(model) is None and (known := concrete(limits)) is not None:
        # With the rate unknown, a very large limit is taken to mean "never". The status checks it.
        values = np.asarray(known)
        chosen = max(chosen, STATES.holding(values.max(initial=0, where=values < 2**16) + 1))
    return _evaluate(model, limits, chosen)


def check_limits(model: Model, limits: Array) -> Array:
    """`limits`, if there is one for each decision."""
    if limits.shape != (model.periods - 1,):
        raise ValueError(
            f"limits must hold periods - 1 = {model.periods - 1} numbers, got shape {limits.shape}"
        )
    return limits


def _need(model: Model, limits: Array) -> Array:
    binding = limits < reach(model, decision_times(model))
    return jnp.floor(jnp.max(limits, initial=0, where=binding)) + 1


_states_for = kernel(limits=_LIMITS)(_need)


@kernel(limits=_LIMITS)
def _evaluate(model: Model, limits: Array, states: int) -> Evaluation:
    whole = as_limits(limits)
    status = first_failure((_need(model, limits) > states, Status.TOO_SMALL))
    return Evaluation(**outcomes(model, whole, survival(model, whole, states)), status=status)


def outcomes(model: Model, limits: Array, alive: Survival) -> dict[str, Array]:
    """The fields of an `Evaluation`."""
    rate, weight = model.prior_rate, model.prior_weight
    lifetime, selection = 1 + alive.probability.sum(), alive.selection.sum()
    fee = model.cancel_cost * (1 + model.loading) * rate * (1 - alive.probability).sum()
    claims, surplus = rate * lifetime + selection, model.loading * rate * lifetime - selection - fee
    outlives = jnp.pad(alive.probability, 1, constant_values=(1, 0))
    return {
        "limits": limits,
        "rate_limits": (rate * weight + limits.astype(rate.dtype))
        / (weight + decision_times(model)),
        "lifetime_pmf": outlives[:-1] - outlives[1:],
        "expected_lifetime": lifetime,
        "expected_claims": claims,
        "expected_surplus": surplus * model.mean_claim,
        "effective_loading": surplus / (claims + fee),
    }


def survival(model: Model, limits: Array, states: int) -> Survival:
    """The `Survival` under whole-number limits. Its gradient stores two numbers a period."""
    if model.periods == 1:
        return Survival(decision_times(model), decision_times(model))
    free = limits.astype(model.prior_rate.dtype) >= reach(model, decision_times(model))
    sums = by_forward_mode(functools.partial(_survival, states=states))
    return sums(model.prior_rate, model.prior_weight, limits, free)


def _survival(rate: Array, weight: Array, limits: Array, free: Array, states: int) -> Survival:
    times = jnp.arange(1, limits.size + 1, dtype=rate.dtype)
    n, caps = jnp.arange(states, dtype=rate.dtype), limits.astype(rate.dtype)
    marginal = marginals(rate, weight, limits.size, states)

    def step(state: tuple[Array, Survival], t: Array) -> tuple[tuple[Array, Survival], Survival]:
        (before, last), index = state, t.astype(jnp.int32) - 1
        if states <= DENSE_STATES:
            arrived = thinning(jnp.maximum(t - 1, 1), states) @ before
        else:
            arrived = _banded_thinning(before, t, caps)
        outlives = jnp.where(n <= caps[index], arrived, 0)
        mass = outlives * marginal(t)
        # A limit out of reach changes neither sum, and rounding must not revive a contract.
        probability = jnp.where(
            free[index] | (mass.sum() > last.probability), last.probability, mass.sum()
        )
        selection = (mass * (n - rate * t)).sum() / (weight + t)
        sums = Survival(probability, jnp.where(free[index], last.selection, selection))
        return (outlives, sums), sums

    start = jnp.ones_like(n), Survival(jnp.ones_like(rate), jnp.zeros_like(rate))
    return scan(step, start, times)[1]


def _banded_thinning(before: Array, t: Array, limits: Array) -> Array:
    """E[Sₜ₋₁ | Nₜ = m], summed only for the m at which the earlier limits leave it in doubt."""
    states, block = before.size, min(before.size, 512)
    times, caps = jnp.arange(1, limits.size + 1, dtype=t.dtype), jnp.maximum(limits, 0)
    margin = bulk(caps)[1] - caps + 2 * depth(t)
    safe = jnp.min((caps - margin) * t / times, initial=states, where=times < t)
    doomed = jnp.min((caps + margin) * t / times, initial=states, where=times < t)
    end = jnp.minimum(doomed, limits[t.astype(jnp.int32) - 1] + 1).astype(jnp.int32)

    def fill(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, after = state
        m = jnp.minimum(first, states - block) + jnp.arange(block, dtype=jnp.int32)

        def earlier(claims: Array) -> Array:
            return before.at[jnp.maximum(m - claims, 0)].get(mode="clip")

        rows = band_average(earlier, m.astype(t.dtype), t, -1, states)
        return first + block, jax.lax.dynamic_update_slice(after, rows, (m[0],))

    first = jnp.maximum(safe, 0).astype(jnp.int32)
    certain = (jnp.arange(states, dtype=jnp.int32) < first).astype(t.dtype)
    return while_loop(lambda state: state[0] < end, fill, (first, certain))[1]

"""When to cancel a policy, given its own prior and the premium that it pays."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from .. import cancellation as model
from ..numerics import NON_NEGATIVE, POSITIVE, Numbers, kernel
from ._book import Number
from ._indication import EXPENSE_RATIOS
from ._stress import Decision

_RARE = 0.01
_LEAST_PREMIUM = 1e-6  # of the expected losses: the model needs some premium
_CELLS_AT_ONCE = 2**15
_DOMAINS = {
    "claims": POSITIVE,
    "shape": POSITIVE,
    "losses": POSITIVE,
    "premium": NON_NEGATIVE,
    "cancel_cost": NON_NEGATIVE,
    "expense_ratio": EXPENSE_RATIOS,
}


class Cancellations(Decision):
    """The best rule for each contract. Every field, `status` too, has the shape of the policies.

    `advice` is −1 to cancel at the first chance, 0 to cancel after too many claims, and 1 where
    the rule cancels less than one contract in a hundred.

    Attributes:
        limits: Cancel at the end of a period if the claims so far exceed its limit.
        cancelled: The chance that the contract is cancelled.
        value: Its expected surplus.
        gain: That less the surplus from never cancelling.
        effective_loading: The surplus over the claims and the cost of cancelling.
        expected_lifetime: The periods for which it runs.
    """

    limits: Int[Array, "*policies decisions"]
    cancelled: Float[Array, "*policies"]
    value: Float[Array, "*policies"]
    gain: Float[Array, "*policies"]
    effective_loading: Float[Array, "*policies"]
    expected_lifetime: Float[Array, "*policies"]


def _contract(periods: int, *terms: Array) -> model.Model:
    claims, shape, losses, premium, cancel_cost, expense_ratio = terms
    loading = jnp.maximum(premium * (1 - expense_ratio) / losses, _LEAST_PREMIUM) - 1
    return model.Model(periods, claims, shape / claims, cancel_cost, loading, losses / claims)


def _columns(*terms: Numbers) -> tuple[list[Array], tuple[int, ...]]:
    columns = jnp.broadcast_arrays(*map(jnp.asarray, terms))
    return [x.ravel() for x in columns], columns[0].shape


@kernel(**_DOMAINS)
def cancellation(
    claims: Float[Numbers, "*policies"],
    shape: Float[Numbers, "*policies"],
    losses: Float[Numbers, "*policies"],
    premium: Float[Numbers, "*policies"],
    cancel_cost: Number = 0.03,
    expense_ratio: Number = 0,
    periods: int = 5,
    states: int = 128,
) -> Cancellations:
    """The cancellation model of each policy. The six numbers broadcast.

    Args:
        claims: The policy's expected claims in a period, from `claim_rates`.
        shape: The shape of its posterior, from there too.
        losses: Its expected losses, from its `Rating`.
        premium: What it pays.
        cancel_cost: The share of the premium still due that cancelling costs.
        expense_ratio: Expenses, as a share of the premium.
        periods: The length of the contract, from 2.
        states: At least its `cancellation_states`, or its status is `TOO_SMALL`.
    """

    def solve(terms: list[Array]) -> Cancellations:
        contract = _contract(periods, *terms)
        best, cost = model.solve(contract, states), contract.prior_rate * contract.mean_claim
        cancelled = best.lifetime_pmf[:-1].sum()
        return Cancellations(
            jnp.where(best.limits[0] < 0, -1, (cancelled < _RARE).astype(jnp.int32)),
            cost * (1 + contract.loading) / (1 - terms[-1]),
            cost,
            best.limits,
            cancelled,
            best.value,
            best.value - contract.loading * cost * periods,
            best.effective_loading,
            best.expected_lifetime,
            status=best.status,
        )

    columns, policies = _columns(claims, shape, losses, premium, cancel_cost, expense_ratio)
    if not policies:
        return solve([x[0] for x in columns])
    size = columns[0].size
    block = min(size, max(_CELLS_AT_ONCE // states, 1))
    blocks = [jnp.pad(x, (0, -size % block), "edge").reshape(-1, block) for x in columns]
    return jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:size].reshape(*policies, *x.shape[2:]),
        jax.lax.map(jax.vmap(solve), blocks),
    )


@kernel(**_DOMAINS)
def cancellation_states(
    claims: Float[Numbers, "*policies"],
    shape: Float[Numbers, "*policies"],
    losses: Float[Numbers, "*policies"],
    premium: Float[Numbers, "*policies"],
    cancel_cost: Number = 0.03,
    expense_ratio: Number = 0,
    periods: int = 5,
) -> Int[Array, "*policies"]:
    """The `states` that `cancellation` needs for each policy."""
    columns, policies = _columns(claims, shape, losses, premium, cancel_cost, expense_ratio)
    needed = jax.vmap(lambda *terms: model.states_needed(_contract(periods, *terms)))(*columns)
    return needed.reshape(policies)

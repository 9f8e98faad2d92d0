"""A market of customers who know their own risk, and one contract offered to all of them."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Scalar

from ..distributions import Distribution
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Parameters,
    Real,
    Result,
    component,
    infinite_if_unbounded,
    parameter,
)
from ._principles import Cover, Principle, VariancePrinciple


class Model(Parameters):
    """An insurer that knows only the distribution of its customers' types.

    Attributes:
        size: The number of customers in the market, N > 0.
        liability: The insurer's fixed costs a year, L ≥ 0.
        interest: The interest rate r ≥ 0.
        severity: The distribution of a loss Z, from the ground up.
        frequency: The distribution of a customer's yearly number of losses α.
        risk_aversion: The distribution of her risk aversion β, independent of α.
        deductible: K ≥ 0.
        limit: M > K. The insurer pays (min(Z, M) − K)⁺.
        handling_cost: The insurer's cost e ≥ 0 for each loss above the deductible.
        principle: How a customer sets the most that she will pay.
    """

    size: Real = parameter(POSITIVE)
    liability: Real = parameter(NON_NEGATIVE)
    interest: Real = parameter(NON_NEGATIVE)
    severity: Distribution = component(Distribution)
    frequency: Distribution = component(Distribution)
    risk_aversion: Distribution = component(Distribution)
    deductible: Real = parameter(NON_NEGATIVE)
    limit: Real = parameter(POSITIVE_OR_INFINITE, default=jnp.inf)
    handling_cost: Real = parameter(NON_NEGATIVE, default=0)
    principle: Principle = component(Principle, default=VariancePrinciple())

    def relations(self) -> Iterable[tuple[Array, str]]:
        yield (
            self.deductible.astype(float) < self.limit.astype(float),
            "deductible must be below the limit of {limit}, got {deductible}",
        )


class Solution(Result):
    """The best premium, and the portfolio that it attracts.

    Attributes:
        premium: The premium that maximises the ruin ratio or, if ruin is certain, the drift.
        drift_premium: The most profitable premium, p̃.
        customers: The expected number of buyers at `premium`.
        claim_frequency: Their mean yearly number of losses, from the ground up.
        drift: The reserve's expected yearly change, μ.
        ruin_ratio: μ/σ², per unit of money.
        ruin_certain: Whether no premium gives a positive drift.
    """

    premium: Scalar = infinite_if_unbounded()
    drift_premium: Scalar
    customers: Scalar
    claim_frequency: Scalar
    drift: Scalar
    ruin_ratio: Scalar
    ruin_certain: Bool[Array, ""]

    @property
    def value(self) -> Scalar:
        """The objective at the optimum, as every model calls it. Here that is `ruin_ratio`."""
        return self.ruin_ratio


def cover_of(model: Model) -> Cover:
    """The contract's moments, in a unit that keeps them near 1 however far out the deductible."""
    mean, square = (model.severity.excess_moment(k, model.deductible, model.limit) for k in (1, 2))
    unit = jax.lax.stop_gradient(jnp.where((mean > 0) & (mean < jnp.inf), mean, 1))
    terms = model.severity, model.deductible, model.limit, model.interest
    return Cover(*terms, unit, mean / unit, square / unit)

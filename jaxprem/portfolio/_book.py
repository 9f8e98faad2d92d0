"""A book's rows as numbered arrays, and what they say of each policy before any rating."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from ..numerics import POSITIVE, Domain, Numbers, kernel

Number: TypeAlias = Scalar | float
_WHOLE = 0.95, 1.01  # a whole period, give or take a few days


class Book(NamedTuple):
    """A row for each policy and period, sorted by both. Its methods are traceable.

    Rows of period −1 are padding and count for nothing, as do policies and periods without a row.

    Attributes:
        policy: Each row's policy. Every number up to the last row's occurs.
        period: Each row's period.
        exposures: Each row's exposure; NaN where it is unknown.
        relativities: What a unit of each row's exposure is worth by the tariff, or 1 without one.
        policies: The numbers of the policies, 0, 1, ..., at most one for each row.
        ages: For each period, how many periods it lies before the last.
    """

    policy: Int[Array, " rows"]
    period: Int[Array, " rows"]
    exposures: Float[Array, " rows"]
    relativities: Float[Array, " rows"]
    policies: Int[Array, " policies"]
    ages: Int[Array, " periods"]

    @classmethod
    def of(cls, policy: Any, period: Any, exposures: Any, labels: Collection[Any]) -> "Book":
        """The book of numbered rows. Periods are evenly spaced, unless their `labels` are years."""
        years = all(re.fullmatch(r"(19|20)\d\d(\.0)?", str(label)) for label in labels)
        times = np.array([float(x) for x in labels] if years else range(len(labels)), np.int32)
        columns = np.asarray(policy, np.int32), np.asarray(period, np.int32), exposures
        ones = np.ones(exposures.shape, exposures.dtype)
        policies = np.arange(columns[0].max() + 1, dtype=np.int32)
        return cls(*columns, ones, policies, times.max() - times)  # type: ignore[arg-type]

    def usable(self, outcomes: Float[Array, " rows"]) -> Bool[Array, " rows"]:
        """Which rows have a known outcome and an exposure above 0."""
        return ~jnp.isnan(outcomes) & (self.exposures > 0) & (self.period >= 0)

    def observed(self, outcomes: Float[Array, " rows"]) -> tuple[Array, Array]:
        """Each row's outcome and its exposure as the tariff weighs it; 0 unless it is usable."""
        used = self.usable(outcomes)
        return jnp.where(used, outcomes, 0), jnp.where(used, self.exposures, 0) * self.relativities

    def by_policy(self, values: Float[Array, " rows"]) -> Float[Array, " policies"]:
        """Each policy's total."""
        return jax.ops.segment_sum(values, self.policy, self.policies.size)

    def by_period(self, values: Float[Array, " rows"]) -> Float[Array, " periods"]:
        """Each period's total."""
        return jax.ops.segment_sum(values, self.period, self.ages.size)

    def latest(self, values: Array, known: Bool[Array, " rows"], otherwise: float) -> Array:
        """Each policy's value in the last of its rows that is `known`."""
        rows = jnp.where(known & (self.period >= 0), jnp.arange(known.size, dtype=jnp.int32), -1)
        last = jax.ops.segment_max(rows, self.policy, self.policies.size)
        return jnp.where(last >= 0, values[jnp.maximum(last, 0)], otherwise)

    def in_shares(self) -> Bool[Array, ""]:
        """Whether exposures are shares of a period: at most 1, and mostly 1."""
        exposed = (self.exposures > 0) & (self.period >= 0)
        whole = exposed & (self.exposures >= _WHOLE[0])
        return (2 * whole.sum() >= exposed.sum()) & ~(whole & (self.exposures > _WHOLE[1])).any()

    def quoted(self) -> tuple[Float[Array, " policies"], Float[Array, " policies"]]:
        """Each policy's next exposure, and its relativity. Both are 0 if no exposure is known.

        The exposure is the latest known one, or a whole period where exposures are shares of one.
        """
        known = ~jnp.isnan(self.exposures)
        latest = self.latest(jnp.where(known, self.exposures, 0), known, 0)
        whole = self.in_shares() & (latest > 0)
        return jnp.where(whole, 1, latest), self.latest(self.relativities, known, 0)

    def in_force(self) -> Bool[Array, " policies"]:
        """Which policies have an exposure in the last period in which any has one."""
        current = jnp.where(self.exposures > 0, self.period, 0).max()
        last = self.latest(self.period, self.period >= 0, -1)
        return (last >= current) & (self.quoted()[0] > 0)


@kernel(trend=Domain(-1), development=POSITIVE)
def levels(
    ages: Int[Array, " periods"], trend: Numbers = 0, development: Numbers = 1
) -> Float[Array, " periods"]:
    """What brings each period's losses to ultimate, and to the level of the period after the last.

    Args:
        ages: How many periods each lies before the last.
        trend: The growth of losses in a period. A list goes back in time from the step into the
            next period, and its last number holds for all earlier steps.
        development: The last period's ultimate losses over those recorded. A list goes back in
            time from there, and earlier periods are fully developed.
    """
    steps = jnp.log1p(jnp.ravel(jnp.asarray(trend)))
    listed = jnp.minimum(ages, steps.size - 1)
    growth = jnp.cumsum(steps)[listed] + (ages - listed).astype(steps.dtype) * steps[-1]
    factors = jnp.pad(jnp.ravel(jnp.asarray(development)), (0, 1), constant_values=1)
    return jnp.exp(growth) * factors[jnp.minimum(ages, factors.size - 1)]

"""What a policy's record says of its multiplier: one filter, for counts and for losses.

A row has a weight w, and a score w·Y/E. From m = 1 and v = τ², each period gives

    m⁺ = (m + v·Σscore)/(1 + v·Σw)       v⁺ = v/(1 + v·Σw)
    m ← 1 + ρ·(m⁺ − 1)                   v ← ρ²·v⁺ + (1 − ρ²)·τ²

At ρ = 1 the order does not matter, so all of a policy's rows are taken as one period.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from ...numerics import scan


class Belief(NamedTuple):
    """The filter's m and v."""

    mean: Array
    variance: Array

    def given(self, scores: Array, weights: Array) -> "Belief":
        gain = 1 + self.variance * weights
        return Belief((self.mean + self.variance * scores) / gain, self.variance / gain)


class Record(NamedTuple):
    """Each row's policy and period, and the numbers of all policies and periods."""

    policies: Int[Array, " rows"]
    periods: Int[Array, " rows"] | None
    all_policies: Int[Array, " policies"]
    all_periods: Int[Array, " periods"]

    @property
    def _cells(self) -> Array:
        size = self.all_policies.size
        return self.policies if self.periods is None else self.periods * size + self.policies

    def sums(self, values: Float[Array, " rows"]) -> Float[Array, "periods policies"]:
        shape = self.all_periods.size, self.all_policies.size
        return jax.ops.segment_sum(values, self._cells, shape[0] * shape[1]).reshape(shape)

    def filter(
        self, scores: Array, weights: Array, between: Array, memory: Array
    ) -> tuple[Belief, Belief]:
        """The beliefs before each period and after the last, from the `sums` of both columns."""
        if self.periods is None:
            first = Belief(jnp.ones((1, 1), between.dtype), between.reshape(1, 1))
            return first, jax.tree.map(lambda x: x[0], first.given(scores, weights))
        ones = jnp.ones_like(scores[0])
        first = Belief(ones, between * ones)

        def advance(belief: Belief, period: tuple[Array, ...]) -> tuple[Belief, Belief]:
            (mean, variance), kept = belief.given(*period[:2]), period[2]
            variance = kept**2 * variance + (1 - kept**2) * between
            return Belief(1 + kept * (mean - 1), variance), belief

        # Periods after the book's last exposure have not happened yet, so nothing fades in them.
        happened = jax.lax.cumsum(weights.sum(1), reverse=True) > 0
        last, before = scan(advance, first, (scores, weights, jnp.where(happened, memory, 1)))
        return before, last

    def forecasts(self, scores: Array, weights: Array, between: Array, memory: Array) -> Belief:
        """For each row, the belief without it: from the earlier periods, or from all other rows."""
        sums = self.sums(scores), self.sums(weights)
        if self.periods is not None:
            before, _ = self.filter(*sums, between, memory)
            return jax.tree.map(lambda x: x.ravel()[self._cells], before)
        others = (x[0, self.policies] - own for x, own in zip(sums, (scores, weights), strict=True))
        return Belief(jnp.ones_like(between), between).given(*others)

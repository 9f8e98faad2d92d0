"""Claims under deductibles and limits, and their likelihood.

A loss x with deductible d, limit u and weight w adds to the log-likelihood

    w·(log f(x) − log S(d))  if x < u,        w·(log S(u) − log S(d))  otherwise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jaxtyping import Float, Scalar

from ..distributions import Distribution
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Expansion,
    Numbers,
    divide,
    implicit_expansion,
    lowest_minimum,
    minimize,
)
from ._columns import Levels, column, is_traced, refuse, totals
from ._likelihood import in_blocks, weighted_sum

_BINS = 2048
_LONG = 50_000  # rows from which the starts are tried on a histogram

Weighted = tuple[Float[Array, "amounts"], Float[Array, "amounts"]]


class Claims(NamedTuple):
    """Checked columns in one dtype, and the thresholds that enter the likelihood, if any do."""

    losses: Float[Array, "claims"]
    deductibles: Float[Array, "*#claims"]
    limits: Float[Array, "*#claims"]
    weights: Float[Array, "*#claims"]
    truncation: Levels | None
    censoring: Levels | None


def checked_claims(
    losses: Numbers, deductibles: Numbers, limits: Numbers, weights: Numbers | None
) -> Claims:
    """The arguments of `severity` as `Claims`."""
    x = column("losses", losses, POSITIVE)
    with jax.ensure_compile_time_eval():
        lower, upper, counts = (
            column(name, value, domain, x.size).astype(x.dtype)
            for name, value, domain in (
                ("deductibles", deductibles, NON_NEGATIVE),
                ("limits", limits, POSITIVE_OR_INFINITE),
                ("weights", 1 if weights is None else weights, NON_NEGATIVE),
            )
        )
    refuse(
        "losses are from the ground up, so cannot lie below their deductibles", np.less, x, lower
    )
    refuse("limits are from the ground up, so cannot lie below deductibles", np.less, upper, lower)
    truncation = censoring = None
    if is_traced(lower) or np.asarray(lower).any():
        truncation = Levels.of(lower)
    if is_traced(upper) or np.isfinite(np.asarray(upper)).any():
        every = upper.ndim == 0 or is_traced(x, upper)
        reached = upper if every else np.where(np.asarray(x) >= np.asarray(upper), upper, np.inf)
        censoring = Levels.of(reached)
    return Claims(x, lower, upper, counts, truncation, censoring)


def in_range(claims: Claims) -> Array:
    return jnp.all(
        POSITIVE.contains(claims.losses)
        & NON_NEGATIVE.contains(claims.deductibles)
        & NON_NEGATIVE.contains(claims.weights)
        & (claims.limits > 0)
        & (jnp.minimum(claims.losses, claims.limits) >= claims.deductibles)
    )


class Terms(NamedTuple):
    """Amounts and their weights: in the log density, and in log S, minus at d and plus at u.

    Attributes:
        exact: Every claim, with a weight of 0 if it is censored. One weight may stand for all.
        thresholds: The deductibles and the limits that were reached, where there are any.
        observed: The total weight of the uncensored losses.
    """

    exact: Weighted
    thresholds: list[Weighted]
    observed: Scalar

    @classmethod
    def of(cls, claims: Claims) -> "Terms":
        """The terms of the likelihood of `claims`."""
        recorded, weights, uncensored = claims.losses, claims.weights, claims.weights
        if claims.censoring is not None:
            # Cut off at its deductible, a loss says nothing, in two terms that may be vast.
            weights = jnp.where(claims.limits == claims.deductibles, 0, weights)
            cut = claims.losses >= claims.limits
            recorded, uncensored = (
                jnp.where(cut, claims.limits, recorded),
                jnp.where(cut, 0, weights),
            )
        weights, seen = (jnp.broadcast_to(x, recorded.shape) for x in (weights, uncensored))
        thresholds = []
        for levels, signed in (claims.truncation, -weights), (claims.censoring, weights - seen):
            if levels is not None:
                amounts, sums = levels.weighted(signed)
                thresholds.append((jnp.where(amounts < jnp.inf, amounts, 0), sums))
        return cls((recorded, uncensored), thresholds, seen.sum())

    def per_loss(self, unit: Array | float = 1.0) -> "Terms":
        """The terms for one uncensored loss, with money in `unit`s. Neither moves a fit."""
        total = jax.lax.stop_gradient(self.observed)
        exact, *thresholds = (
            (x / unit, jnp.broadcast_to(weights / total, x.shape))
            for x, weights in (self.exact, *self.thresholds)
        )
        return Terms(exact, thresholds, self.observed)

    @property
    def long(self) -> bool:
        """Whether a histogram would save time."""
        return max(x.size for x, _ in (self.exact, *self.thresholds)) > _LONG

    def rough(self) -> "Terms":
        """The terms, as fine histograms if they are long."""
        if not self.long:
            return self
        return Terms(_binned(*self.exact), [_binned(*x) for x in self.thresholds], self.observed)

    def sample(self) -> "Sample":
        """The terms laid out for summing."""
        joined = [jnp.concatenate(parts) for parts in zip(*self.thresholds, strict=True)]
        return Sample(in_blocks(*self.exact), in_blocks(*joined) if joined else None)


class Sample(NamedTuple):
    """`Terms` in blocks."""

    exact: tuple[Array, ...]
    thresholds: tuple[Array, ...] | None

    def log_likelihood(self, law: Distribution) -> Scalar:
        """The sum of all the terms."""
        total = weighted_sum(law.log_prob, self.exact)
        if self.thresholds is None:
            return total
        return total + weighted_sum(law.log_sf, self.thresholds)


def maximize(
    law_at: Callable[[Array, Any], Distribution],
    context: Any,
    starts: Float[Array, "starts coordinates"],
    terms: Terms,
    optimizer: optax.GradientTransformation | None,
) -> tuple[Expansion, Array, Array]:
    """The point whose `law_at(point, context)` is likeliest, with its derivatives in the data.

    Also gives whether it is a strict maximum, and the size of the terms whose rounding it bears.
    """

    def loss(point: Array, data: tuple[Sample, Any]) -> Array:
        return -data[0].log_likelihood(law_at(point, data[1]))

    rough, whole = (terms.rough().sample(), context), (terms.sample(), context)
    if optimizer is not None:
        starts = jax.lax.map(
            lambda start: minimize(lambda x: loss(x, rough), start, optimizer=optimizer).point,
            starts,
        )
    found, converged = lowest_minimum(loss, starts, rough)
    if terms.long:
        steps = jnp.where(converged, 30, 1)
        found, converged = lowest_minimum(loss, found.point[None], whole, steps)
    found = implicit_expansion(loss, found, whole)
    # Under heavy truncation the loss is a small difference of terms as large as this one.
    densities = weighted_sum(law_at(found.point, context).log_prob, rough[0].exact)
    return found, converged, 1 + jnp.abs(densities)


def _binned(amounts: Array, weights: Array) -> Weighted:
    """A fine histogram in logs, with each bin at the mean of its members."""
    if amounts.size <= _BINS:
        return amounts, weights
    amounts, weights = jax.lax.stop_gradient((amounts, weights))
    counted = (amounts > 0) & (weights != 0)
    logs = jnp.log(jnp.where(counted, amounts, 1))
    place = divide(logs - logs.min(), jnp.ptp(logs)) * (_BINS - 1)
    index = jnp.where(counted, place.astype(jnp.int32), -1)
    sums = totals(weights, index, _BINS)
    return jnp.exp(divide(totals(weights * logs, index, _BINS), sums)), sums

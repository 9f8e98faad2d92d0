"""Claim sizes by maximum likelihood, under deductibles and limits.

A loss x with deductible d, limit u and weight w adds to the log-likelihood

    w·(log f(x) − log S(d))  if x < u,        w·(log S(u) − log S(d))  otherwise.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..distributions import Distribution
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INFINITE,
    Numbers,
    Status,
    divide,
    epsilon,
    first_failure,
    implicit_expansion,
    is_valid,
    kernel,
    lowest_minimum,
    minimize,
)
from ._columns import Levels, column, is_traced, refuse, totals
from ._families import FAMILIES, Frame, check_family
from ._likelihood import (
    ACCURACY,
    DistributionFit,
    average,
    describe,
    from_logs,
    in_blocks,
    spread_of_logs,
    weighted_sum,
)

_BINS = 2048
_LONG = 50_000  # rows from which the starts are tried on a histogram


def severity(
    family: type[Distribution],
    losses: Numbers,
    deductibles: Numbers = 0,
    limits: Numbers = math.inf,
    *,
    weights: Numbers | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> DistributionFit:
    """Fit a distribution of ground-up losses by maximum likelihood.

    The status is `NOT_CONVERGED` where the likelihood has no maximum, as for a gamma on truncated
    heavy-tailed losses or a Pareto on light-tailed ones.

    Args:
        family: `Exponential`, `Gamma`, `LogNormal`, `Weibull`, `Pareto` or `Burr`: the class.
        losses: Amounts above 0, from the ground up. Their dtype is the fit's.
        deductibles: The amount from which each loss would have been recorded, or one for all.
        limits: The ground-up amount at which each is cut off, or one for all. A loss at or above
            its limit is only known to have reached it.
        weights: How many times each loss counts, by default once.
        optimizer: An optax optimiser to climb from each start. Newton's method then finishes and
            checks the climb; by default it does all of it, which compiles faster.

    Raises:
        ValueError: If a concrete loss or limit lies below its deductible.
    """
    check_family(family)
    return fit_claims(family, checked_claims(losses, deductibles, limits, weights), optimizer)


class Claims(NamedTuple):
    """Checked columns in one dtype, and the thresholds that enter the likelihood, if any do."""

    losses: Array
    deductibles: Array
    limits: Array
    weights: Array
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


class _Sample(NamedTuple):
    """Amounts and weights for the log density, then for log S: minus at d, and plus at u."""

    exact: tuple[Array, ...]
    thresholds: tuple[Array, ...] | None
    frame: Frame


@kernel()
def fit_claims(
    family: type[Distribution], claims: Claims, optimizer: optax.GradientTransformation | None
) -> DistributionFit:
    """`severity`, for claims that are already checked."""
    recipe, dtype = FAMILIES[family], claims.losses.dtype
    exact, thresholds, frame, unit, observed = _standardized(claims, family)
    sample, loss = _sample(exact, thresholds, frame), functools.partial(_loss, family)
    starts = jnp.array(recipe.starts(frame), dtype)

    long = max(x.size for x, _ in [exact, *thresholds]) > _LONG
    rough = _sample(_binned(*exact), [_binned(*t) for t in thresholds], frame) if long else sample
    if optimizer is not None:
        climb = functools.partial(minimize, lambda x: loss(x, rough), optimizer=optimizer)
        starts = jax.lax.map(lambda start: climb(start).point, starts)
    found, converged = lowest_minimum(loss, starts, rough)
    if long:
        found, converged = lowest_minimum(
            loss, found.point[None], sample, jnp.where(converged, 30, 1)
        )
    found = implicit_expansion(loss, found, sample)

    def logs(point: Array) -> Array:
        return jnp.stack(recipe.logs(frame, *point)) + jnp.array(recipe.money, dtype) * unit

    covariance, rounding = spread_of_logs(logs, found, jax.lax.stop_gradient(observed))
    # Under heavy truncation the loss is a small difference of terms as large as this one.
    densities = weighted_sum(_law(family, found.point, frame).log_prob, rough.exact)
    precise = rounding * (1 + jnp.abs(densities)) < ACCURACY
    log_likelihood = -found.value * jax.lax.stop_gradient(observed) - observed * unit
    fields = describe(family, logs(found.point), covariance, log_likelihood)
    status = first_failure(
        (~_in_range(claims), Status.INVALID_INPUT),
        (~(converged & precise & is_valid(fields["distribution"])), Status.NOT_CONVERGED),
    )
    return DistributionFit(**fields, status=status)


def _in_range(claims: Claims) -> Array:
    return jnp.all(
        POSITIVE.contains(claims.losses)
        & NON_NEGATIVE.contains(claims.deductibles)
        & NON_NEGATIVE.contains(claims.weights)
        & (claims.limits > 0)
        & (jnp.minimum(claims.losses, claims.limits) >= claims.deductibles)
    )


_Weighted = tuple[Array, Array]


def _standardized(
    claims: Claims, family: type[Distribution]
) -> tuple[_Weighted, list[_Weighted], Frame, Array, Array]:
    """The likelihood's terms for one uncensored loss, in units of the geometric mean.

    Also gives their frame, the log of that unit, and the total weight of the uncensored losses.
    The fit does not depend on these choices of scale, so no derivative need pass through them.
    """
    recorded, uncensored = claims.losses, claims.weights
    if claims.censoring is not None:
        cut = claims.losses >= claims.limits
        recorded = jnp.where(cut, claims.limits, recorded)
        uncensored = jnp.where(cut, 0, uncensored)
    weights, seen = (jnp.broadcast_to(x, recorded.shape) for x in (claims.weights, uncensored))
    # Logs of ratios keep their digits in any unit of money.
    first = jax.lax.stop_gradient(recorded[0])
    logs = jnp.log(recorded / first)

    frozen, shares = jax.lax.stop_gradient((logs, claims.weights))
    centre = average(frozen, shares)
    centred = jnp.where(shares > 0, frozen - centre, 0) if shares.ndim else frozen - centre
    spread = jnp.sqrt(average(centred**2, shares))
    spread = jnp.where(spread > 100 * epsilon(spread), spread, 1)
    log_mean = jnp.log(average(jnp.exp(centred), shares))
    frame = Frame(spread, centred.min(), centred.max(), log_mean)
    unit, observed = first * jnp.exp(centre), seen.sum()
    total = jax.lax.stop_gradient(observed)

    if (half_gap := FAMILIES[family].half_gap) is None:
        exact = recorded / unit, seen / total
    else:
        mean = average(logs, uncensored)
        gap = half_gap(logs - mean, uncensored)
        exact = jnp.exp(mean - centre + jnp.stack([-gap, gap])), jnp.full(2, observed / total / 2)

    thresholds = []
    for levels, signed in (claims.truncation, -weights), (claims.censoring, weights - seen):
        if levels is not None:
            amounts, sums = levels.weighted(signed)
            thresholds.append((jnp.where(amounts < jnp.inf, amounts, 0) / unit, sums / total))
    return exact, thresholds, frame, jnp.log(unit), observed


def _sample(exact: _Weighted, thresholds: list[_Weighted], frame: Frame) -> _Sample:
    joined = [jnp.concatenate(parts) for parts in zip(*thresholds, strict=True)]
    return _Sample(in_blocks(*exact), in_blocks(*joined) if joined else None, frame)


def _law(family: type[Distribution], point: Array, frame: Frame) -> Distribution:
    return from_logs(family, FAMILIES[family].logs(frame, *point))


def _loss(family: type[Distribution], point: Array, sample: _Sample) -> Array:
    law = _law(family, point, sample.frame)
    total = weighted_sum(law.log_prob, sample.exact)
    if sample.thresholds is not None:
        total += weighted_sum(law.log_sf, sample.thresholds)
    return -total


def _binned(amounts: Array, weights: Array) -> _Weighted:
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

"""Claim sizes by maximum likelihood, under deductibles and limits."""

import math
from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array

from ..distributions import Distribution
from ..numerics import Numbers, Status, concrete, first_failure, is_valid, kernel
from ._claims import Claims, Terms, checked_claims, in_range, maximize
from ._families import FAMILIES, check_family
from ._frame import Frame, standardized
from ._from_start import fit_from, free_fields
from ._likelihood import ACCURACY, DistributionFit, describe, from_logs, spread_of_logs


def severity(
    family: type[Distribution] | Distribution,
    losses: Numbers,
    deductibles: Numbers = 0,
    limits: Numbers = math.inf,
    *,
    weights: Numbers | None = None,
    optimizer: optax.GradientTransformation | None = None,
    held: Iterable[str] | None = None,
) -> DistributionFit:
    """Fit a distribution of ground-up losses by maximum likelihood.

    The status is `NOT_CONVERGED` where the likelihood has no maximum, as for a gamma on truncated
    heavy-tailed losses or a Pareto on light-tailed ones.

    Args:
        family: A class, such as `LogNormal`, for which the starts come from the losses. Or a
            distribution, which gives the family and the start: a `Custom` one, a `Mixture`, a
            `Spliced` one, or any with a threshold. The maximum is then the one nearest that start.
        losses: Amounts above 0, from the ground up. Their dtype is the fit's.
        deductibles: The amount from which each loss would have been recorded, or one for all.
        limits: The ground-up amount at which each is cut off, or one for all. A loss at or above
            its limit is only known to have reached it.
        weights: How many times each loss counts, by default once.
        optimizer: An optax optimiser to climb from each start. Newton's method then finishes and
            checks the climb; by default it does all of it, which compiles faster.
        held: The dotted names of the fields or parts of a distribution that keep their values,
            with a standard error of 0. By default those that each family names in `held`.

    Raises:
        ValueError: If a concrete loss or limit lies below its deductible, or if the
            distribution given cannot produce some loss.
    """
    check_family(family)
    claims = checked_claims(losses, deductibles, limits, weights)
    fit = fit_claims(family, claims, optimizer, held)
    if isinstance(family, Distribution) and concrete(fit.status) == Status.INVALID_INPUT:
        raise ValueError(
            f"the losses, from {claims.losses.min():g} to {claims.losses.max():g}, have no "
            f"likelihood under {family!r}: start from a law whose support holds them all"
        )
    return fit


def fit_claims(
    family: type[Distribution] | Distribution,
    claims: Claims,
    optimizer: optax.GradientTransformation | None = None,
    held: Iterable[str] | None = None,
) -> DistributionFit:
    """`severity`, for claims that are already checked."""
    if not isinstance(family, Distribution):
        if held:
            raise ValueError(f"to hold a field, give its value: pass {family.__name__}(...)")
        return _fit_family(family, claims, optimizer)
    if type(family) in FAMILIES and not held:  # its own starts find the highest peak
        return _fit_family(type(family), claims, optimizer)
    start = jax.tree.map(
        lambda x: x.astype(claims.losses.dtype) if eqx.is_inexact_array(x) else x, family
    )
    return fit_from(start, free_fields(family, held), claims, optimizer)


@kernel()
def _fit_family(
    family: type[Distribution], claims: Claims, optimizer: optax.GradientTransformation | None
) -> DistributionFit:
    recipe, dtype = FAMILIES[family], claims.losses.dtype
    terms, frame, log_unit = standardized(Terms.of(claims), recipe.half_gap)

    def law_at(point: Array, frame: Frame) -> Distribution:
        return from_logs(family, recipe.logs(frame, *point))

    def logs(point: Array) -> Array:
        return jnp.stack(recipe.logs(frame, *point)) + jnp.array(recipe.money, dtype) * log_unit

    starts = jnp.array(recipe.starts(frame), dtype)
    found, converged, size = maximize(law_at, frame, starts, terms, optimizer)
    information = jax.lax.stop_gradient(terms.observed)
    covariance, rounding = spread_of_logs(logs, found, information)
    log_likelihood = -found.value * information - terms.observed * log_unit
    fields = describe(family, logs(found.point), covariance, log_likelihood)
    sound = converged & (rounding * size < ACCURACY) & is_valid(fields["distribution"])
    status = first_failure(
        (~in_range(claims), Status.INVALID_INPUT), (~sound, Status.NOT_CONVERGED)
    )
    return DistributionFit(**fields, status=status)

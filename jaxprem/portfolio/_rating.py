"""Rating a book: a tariff, then credibility on capped losses, with the excess spread back.

The tariff says what a unit of each row's exposure is worth, and credibility counts exposure so
weighted. One large loss can swamp the variance between policies. So a policy's record counts its
losses up to a cap, and all policies share the rest. Over the exposure observed, the rates then add
up to the losses observed.
"""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int, Scalar

from .. import calibrate
from ..numerics import (
    NON_NEGATIVE,
    Domain,
    Numbers,
    Result,
    Status,
    diagnostic,
    divide,
    first_failure,
    kernel,
)
from ._book import Book, Number

OUTCOMES = Domain(missing=True)
_CAP = Domain(0, includes_upper=True, missing=True)
_CAP_QUANTILE = 0.95
_POWER_OF_LOSSES = 1.5


class Rating(Result):
    """Each policy's expected losses in the next period, and how they were found.

    Rates are for a unit of exposure of relativity 1.

    Attributes:
        premiums: The expected losses, at `exposures` and before any loading.
        credibility: The weight of the policy's own record.
        exposures: The latest known exposure, or 1 where exposures are shares of a period. It is
            0 if none is known.
        in_force: Whether the policy has an exposure in the last period.
        expected_losses: The sum of `premiums` over those policies.
        relativities: The policy's relativity by the tariff.
        seen: Its exposure so far, weighted by the tariff.
        capped_rates: Its credibility estimate of capped losses.
        expected: For each row of the book, what its policy's rate expects of it.
        flat: All losses over all exposure.
        cap: The cap that was used.
        usual_cap: The 95th percentile of the losses above 0.
        capped_rows: How many rows were capped.
        excess: The rate of the losses above the cap, which every policy pays.
        mean: The collective mean of capped losses.
        between: The estimated variance between policies, which may be negative. It is NaN, like
            `within`, without two policies and two periods of one.
        within: The variance within a policy.
        groups: The policies' labels, sorted. Only `rate` sets them.
    """

    premiums: Float[Array, " policies"]
    credibility: Float[Array, " policies"]
    exposures: Float[Array, " policies"]
    in_force: Bool[Array, " policies"]
    expected_losses: Scalar
    relativities: Float[Array, " policies"]
    seen: Float[Array, " policies"]
    capped_rates: Float[Array, " policies"]
    expected: Float[Array, " rows"]
    flat: Scalar
    cap: Scalar
    usual_cap: Scalar
    capped_rows: Int[Array, ""]
    excess: Scalar
    mean: Scalar
    between: Scalar = diagnostic()
    within: Scalar = diagnostic()
    _groups: Any = dataclasses.field(default=None, repr=False)

    @property
    def groups(self) -> Any:
        return None if self._groups is None else self._groups.values


def _capped(losses: Array, exposures: Array, cap: Any, multiple: Any) -> tuple[Array, Array, Array]:
    """The losses as a record counts them, the cap, and the usual cap."""
    usual = jnp.nanquantile(jnp.where(losses > 0, losses, jnp.nan), _CAP_QUANTILE)
    cap = jnp.where(jnp.isnan(cap), usual, cap)
    ceiling = jnp.maximum(cap, multiple * exposures * (losses.sum() / exposures.sum()))
    capped = jnp.where(losses > ceiling, ceiling, losses)
    kept = capped.sum() > 0  # or recoveries outweigh all but the large losses
    return jnp.where(kept, capped, losses), jnp.where(kept, cap, jnp.inf), usual


@kernel(losses=OUTCOMES, cap=_CAP, multiple=NON_NEGATIVE)
def experience(
    book: Book, losses: Float[Numbers, " rows"], cap: Number = math.nan, multiple: Number = 3
) -> Rating:
    """Rate each policy by its record. `rate` does this from labels, and fits the tariff first.

    The status is `INVALID_INPUT` unless the usable losses add up to more than 0.

    Args:
        book: The rows.
        losses: Each row's total, or NaN to leave the row out of every record.
        cap: A row's losses count towards its policy's record up to this. NaN stands for the 95th
            percentile of the losses above 0.
        multiple: They also count up to this many times the average for the row's exposure.
    """
    losses, weights = book.observed(jnp.asarray(losses))
    capped, cap, usual = _capped(losses, weights, cap, multiple)
    fit, size = calibrate.credibility(capped, book.policy, weights), book.policies.size
    mean = jnp.where(fit.ok, fit.mean, capped.sum() / weights.sum())
    capped_rates = jnp.where(fit.ok, fit.premiums[:size], mean)
    excess = (losses - capped).sum() / weights.sum()
    rates = jnp.maximum(capped_rates + excess, 0)  # recoveries cannot make a premium negative
    (exposures, relativities), in_force = book.quoted(), book.in_force()
    premiums = rates * relativities * exposures
    exposed = jnp.where(book.exposures > 0, book.exposures, 0)
    return Rating(
        premiums,
        jnp.where(fit.ok, fit.factors[:size], 0),
        exposures,
        in_force,
        jnp.where(in_force, premiums, 0).sum(),
        relativities,
        book.by_policy(weights),
        capped_rates,
        rates[book.policy] * book.relativities * exposed,
        losses.sum() / jnp.where(weights > 0, exposed, 0).sum(),
        cap,
        usual,
        (capped < losses).sum(dtype=jnp.int32),
        excess,
        mean,
        fit.raw_between,
        fit.within,
        status=first_failure((~(losses.sum() > 0), Status.INVALID_INPUT)),
    )


class Tariff(Result):
    """A tariff, as a `Book` takes it.

    Attributes:
        relativities: Each row's. They average 1 over the exposure observed.
        table: `multiplier`, `stderr`, `exposure`, `observed` and `fitted`, for each of the design's
            `labels`. Outcomes are capped, if the tariff's were, and the fitted add up to them.
        interactions: The `arrays()` of the further multipliers for pairs of factors.
    """

    relativities: Float[Array, " rows"]
    table: dict[str, Float[Array, " lines"]]
    interactions: dict[str, Array]


@kernel(outcomes=OUTCOMES, cap=_CAP, multiple=NON_NEGATIVE)
def tariff(
    book: Book,
    design: calibrate.TariffDesign,
    outcomes: Float[Numbers, " rows"],
    cap: Number = math.nan,
    multiple: Number = 3,
    *,
    counts: bool = False,
) -> Tariff:
    """Fit `design` to the book's losses, capped as by `experience`, or to its `counts`."""
    outcomes, exposures = book.observed(jnp.asarray(outcomes))
    if not counts:
        outcomes = jnp.maximum(_capped(outcomes, exposures, cap, multiple)[0], 0)
    fit = design.fit(outcomes, exposures, power=1 if counts else _POWER_OF_LOSSES)
    average = divide((fit.rates * exposures).sum(), exposures.sum())
    names = "multiplier", "stderr", "exposure", "observed", "fitted"
    table = {name: getattr(fit.relativities, name) for name in names}
    table["fitted"] *= divide(outcomes.sum(), average * exposures.sum())
    return Tariff(fit.rates / average, table, fit.interactions.arrays(), status=fit.status)

"""Each policy's claim rate: a gamma prior, scaled by the tariff and updated by its own counts."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy
from jaxtyping import Bool, Float, Scalar

from .. import calibrate
from ..numerics import Domain, Numbers, Result, divide, kernel
from ._book import Book

_COUNTS = Domain(0, includes_lower=True, missing=True)


class ClaimRates(Result):
    """The Poisson-gamma fit of a book, and each policy's posterior.

    Attributes:
        claims: The policy's expected claims in the next period, at `exposures`.
        shapes: The shape of its posterior. It is worth `shapes / claims` periods of data.
        credibility: The weight of its own record.
        exposures: As in a `Rating`.
        in_force: As in a `Rating`.
        newcomer: The expected claims of a policy without a record, of the average size in force.
        hidden_shape: The gamma shape of what the tariff and the records leave unknown, pooled
            over the policies in force.
        expected: For each row of the book, the claims that its policy's rate expects of it.
        flat: All claims over all exposure.
        shape: The prior's shape, for a unit of exposure of relativity 1.
        rate: The prior's rate.
        covariance: Of those two.
        log_likelihood: Of the rows' counts, given the tariff.
        overdispersed: Whether the policies differ by more than chance.
    """

    claims: Float[Array, " policies"]
    shapes: Float[Array, " policies"]
    credibility: Float[Array, " policies"]
    exposures: Float[Array, " policies"]
    in_force: Bool[Array, " policies"]
    newcomer: Scalar
    hidden_shape: Scalar
    expected: Float[Array, " rows"]
    flat: Scalar
    shape: Scalar
    rate: Scalar
    covariance: Float[Array, "2 2"]
    log_likelihood: Scalar
    overdispersed: Bool[Array, ""]


@kernel(counts=_COUNTS)
def claim_rates(book: Book, counts: Float[Numbers, " rows"]) -> ClaimRates:
    """Fit one claim rate to each policy. A count of NaN leaves its row out."""
    counts, weights = book.observed(jnp.asarray(counts))
    totals, seen = book.by_policy(counts), book.by_policy(weights)
    fit = calibrate.frequency(totals, exposures=seen)
    shape, rate = fit.distribution.shape, fit.distribution.rate  # type: ignore[attr-defined]
    # Given its total, a policy's claims fall on its rows in proportion to their exposure.
    shares = jnp.where(counts > 0, divide(weights, seen[book.policy]), 1)
    split = (xlogy(counts, shares) - gammaln(counts + 1)).sum() + gammaln(totals + 1).sum()

    (exposures, relativities), in_force = book.quoted(), book.in_force()
    rates, sizes = (shape + totals) / (rate + seen), exposures * relativities
    current = jnp.where(in_force, rates * sizes, 0)
    exposed = jnp.where(book.exposures > 0, book.exposures, 0)
    return ClaimRates(
        rates * sizes,
        shape + totals,
        seen / (rate + seen),
        exposures,
        in_force,
        shape / rate * sizes.mean(where=in_force),
        current.sum() / (current / (shape + totals)).sum(),
        rates[book.policy] * book.relativities * exposed,
        counts.sum() / jnp.where(weights > 0, exposed, 0).sum(),
        shape,
        rate,
        fit.covariance,
        fit.log_likelihood + split,
        fit.overdispersed,
        status=fit.status,
    )

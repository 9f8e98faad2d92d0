"""How well predictions of held-out periods did, beside a flat rate and the premium charged."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import Float, Int, Scalar

from ..numerics import ANYTHING, Numbers, Result, diagnostic, divide, first_failure, kernel
from ._book import Book
from ._student import freedom, student

BANDS = 5
_LEAST = 1e-9  # of the flat rate: a prediction of 0 for a loss is very wrong, but not infinitely


class Score(Result):
    """A back-test. Deviances are means over the rows held out, and lower is better.

    Attributes:
        deviance: That of the predictions.
        flat_deviance: That of the flat rate.
        stderr: The standard error of their difference, with each policy as one observation.
        verdict: 1 if the predictions are better at the 5% level, −1 if worse, and otherwise 0.
            The test is Student's, so it asks for more where a few policies make up the error.
        periods: Each period's `rows`, `deviance`, `flat_deviance`, `predicted` and `observed`.
        rating: How the predictions rank risks: their `gini`, and the `predicted` and `observed`
            rates, over the average, in five bands of equal exposure from the cheapest up.
        charged: The same for the premiums charged; NaN without any.
    """

    deviance: Scalar
    flat_deviance: Scalar
    stderr: Scalar
    verdict: Int[Array, ""]
    periods: dict[str, Float[Array, " periods"]]
    rating: dict[str, Array]
    charged: dict[str, Array] = diagnostic()


@kernel(outcomes=ANYTHING, predicted=ANYTHING, flat=ANYTHING, premiums=ANYTHING)
def score(
    book: Book,
    outcomes: Float[Numbers, " rows"],
    predicted: Float[Numbers, " rows"],
    flat: Float[Numbers, " rows"],
    premiums: Float[Numbers, " rows"],
    *,
    counts: bool = False,
) -> Score:
    """Score by the Tweedie deviance of power 1.5, or for `counts` by the Poisson deviance.

    Args:
        book: The rows.
        outcomes: What happened. A net recovery counts as no loss.
        predicted: Each row's total as rated from earlier periods alone; NaN if it was not held out.
        flat: The same at a flat rate.
        premiums: What each row was charged; NaN where that is unknown.
        counts: Whether the outcomes are numbers of claims.
    """
    outcomes, predicted, flat, premiums = map(jnp.asarray, (outcomes, predicted, flat, premiums))
    held = book.usable(outcomes) & ~jnp.isnan(predicted)
    weight, totals = held.astype(flat.dtype), jnp.where(held, outcomes, 0)
    seen, flat = jnp.maximum(totals, 0), jnp.where(held, flat, 1)
    predicted = jnp.where(held, jnp.maximum(predicted, _LEAST * flat), 1)
    ours, theirs = (weight * _deviance(seen, x, counts) for x in (predicted, flat))

    gains, rows = book.by_policy(theirs - ours), book.by_policy(weight)
    gain, policies = gains.sum() / rows.sum(), (rows > 0).sum(dtype=flat.dtype)
    squares = (gains - gain * rows) ** 2
    stderr = jnp.sqrt(squares.sum() * divide(policies, policies - 1)) / rows.sum()
    noise = (
        student(0.975, jnp.minimum(policies - 1, freedom(squares))) * stderr
        + 1e-9 * theirs.sum() / rows.sum()
    )
    each = book.by_period(weight)
    return Score(
        ours.sum() / rows.sum(),
        theirs.sum() / rows.sum(),
        stderr,
        jnp.where((jnp.abs(gain) > noise) & (policies > 1), jnp.sign(gain), 0).astype(jnp.int32),
        {
            "rows": each,
            "deviance": divide(book.by_period(ours), each),
            "flat_deviance": divide(book.by_period(theirs), each),
            "predicted": book.by_period(weight * predicted),
            "observed": book.by_period(totals),
        },
        _ranking(book, seen, predicted, held),
        _ranking(book, seen, premiums, held & (premiums >= 0)),
        status=first_failure(),
    )


def _deviance(observed: Array, expected: Array, counts: bool) -> Array:
    if counts:
        return 2 * (xlogy(observed, observed / expected) - observed + expected)
    return 4 * (jnp.sqrt(observed) - jnp.sqrt(expected)) ** 2 / jnp.sqrt(expected)


def _ranking(book: Book, outcomes: Array, prices: Array, used: Array) -> dict[str, Array]:
    """Order the rows by price for a unit of exposure, over the average of their own period."""
    outcomes, prices, exposures = (
        jnp.where(used, x, 0) for x in (outcomes, prices, book.exposures)
    )
    average = divide(book.by_period(prices), book.by_period(exposures))[book.period]
    relative = divide(prices, exposures * average)
    keys = jnp.round(relative, 5)  # equal prices must tie, whatever their rounding
    ordered, sizes = jax.lax.sort((keys, exposures), num_keys=1)
    running = jnp.cumulative_sum(sizes, include_initial=True) / exposures.sum()
    ranks = sum(running[jnp.searchsorted(ordered, keys, side)] for side in ("left", "right")) / 2
    band = jnp.clip(ranks * BANDS, 0, BANDS - 1).astype(jnp.int32)
    size, predicted, observed = (
        jax.ops.segment_sum(x, band, BANDS) / x.sum()
        for x in (exposures, relative * exposures, outcomes)
    )
    return {
        "gini": 2 * divide(ranks @ outcomes, outcomes.sum(), 0.5) - 1,
        "predicted": jnp.where(size > 0, predicted / size, jnp.nan),
        "observed": jnp.where(size > 0, observed / size, jnp.nan),
    }

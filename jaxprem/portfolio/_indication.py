"""The rate indication, and the experience by period that says how sure it is.

indicated premium = (expected losses × (1 + loading) + fixed cost) / (1 − expense ratio)
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ..numerics import (
    ANYTHING,
    NON_NEGATIVE,
    Domain,
    Numbers,
    Result,
    diagnostic,
    divide,
    find_root,
    first_failure,
    kernel,
)
from ._book import Book, Number
from ._rating import OUTCOMES
from ._student import freedom, student

EXPENSE_RATIOS = Domain(0, 1, includes_lower=True)
_GROWTH_PERIODS = 3


class History(Result):
    """What a book's periods say of the level of its outcomes.

    Attributes:
        uncertainty: The standard error of the log of that level: from the swings between periods
            or from single outcomes, whichever gives the wider range.
        margin: Half the width of its 90% range, in logs. It is Student's, so it grows as periods
            or large outcomes become few.
        trend: The growth of outcomes in one period, at a constant mix of policies.
        trending: Whether that differs from 0 at the 5% level.
        growth: The rate at which the number of policies grew over the last three periods.
    """

    uncertainty: Scalar
    margin: Scalar
    trend: Scalar
    trending: Bool[Array, ""]
    growth: Scalar


@kernel(outcomes=OUTCOMES, expected=NON_NEGATIVE)
def history(
    book: Book, outcomes: Float[Numbers, " rows"], expected: Float[Numbers, " rows"]
) -> History:
    """Hold each row's losses or claims against what the rating `expected` of it."""
    outcomes = jnp.asarray(outcomes)
    used = book.usable(outcomes)
    total = jnp.where(used, outcomes, 0).sum()
    shares = jnp.where(used, outcomes, 0) / total
    due = jnp.where(used, jnp.asarray(expected), 0)
    due /= due.sum()
    seen, owed = book.by_period(shares), book.by_period(due)
    periods = (owed > 0).sum(dtype=total.dtype)

    by_period = divide(divide((seen - owed) ** 2, owed).sum(), periods - 1)
    squares = (shares - due) ** 2
    errors = jnp.sqrt(jnp.maximum(jnp.stack([by_period, squares.sum()]), 1e-12))
    margins = errors * student(0.95, jnp.stack([periods - 1, freedom(squares)]))
    slope, significant = _trend(book, *jax.lax.stop_gradient((shares, due, periods)))
    return History(
        errors[margins.argmax()],
        margins.max(),
        jnp.expm1(slope),
        significant,
        _growth(book),
        status=first_failure(),
    )


def _trend(book: Book, shares: Array, due: Array, periods: Array) -> tuple[Array, Array]:
    """The slope of a quasi-Poisson regression on time, and whether it is more than noise."""
    seen, owed, times = book.by_period(shares), book.by_period(due), -book.ages.astype(due.dtype)

    def fitted(slope: Array) -> Array:
        return jax.nn.softmax(slope * times + jnp.log(owed))

    reach = jnp.full((), 3, due.dtype)
    slope, _ = find_root(lambda b: (fitted(b) - seen) @ times, -reach, reach)
    slope = jnp.where(periods > 1, slope, 0)
    fit = fitted(slope)
    centred = times - fit @ times
    information = fit @ centred**2
    misses = (shares - due * divide(fit, owed)[book.period]) * centred[book.period]
    by_row = divide((misses**2).sum(), information**2)
    by_period = divide(divide((seen - fit) ** 2, fit).sum(), (periods - 2) * information)
    limit = jnp.maximum(2 * jnp.sqrt(by_row), student(0.975, periods - 2) * jnp.sqrt(by_period))
    return slope, (periods > 1) & (jnp.abs(slope) > jnp.maximum(limit, 1e-6))


def _growth(book: Book) -> Array:
    policies = book.by_period((book.exposures > 0).astype(book.exposures.dtype))
    last = jnp.where(policies > 0, book.ages, book.ages.max()).argmin()
    recent = (policies > 0) & (book.ages <= book.ages[last] + _GROWTH_PERIODS)
    first = jnp.where(recent, book.ages, -1).argmax()
    span = (book.ages[first] - book.ages[last]).astype(policies.dtype)
    return divide(jnp.log(policies[last] / policies[first]), span)


class Indication(Result):
    """What the policies in force pay, against what they should.

    Attributes:
        indicated: The premium that pays for their losses, the loading and the expenses.
        lowest: The same at the low end of the range of the losses.
        highest: And at the high end.
        each_indicated: Each policy's share, in proportion to its expected losses.
        charged: What they pay; NaN if no policy has a premium above 0. A policy without a known
            premium counts at the others' ratio of premiums to expected losses.
        change: `indicated / charged − 1`.
        each_charged: Each policy's latest known premium, restated to the exposure that is quoted.
    """

    indicated: Scalar
    lowest: Scalar
    highest: Scalar
    each_indicated: Float[Array, " policies"]
    charged: Scalar = diagnostic()
    change: Scalar = diagnostic()
    each_charged: Float[Array, " policies"] = diagnostic()


@kernel(
    expected=NON_NEGATIVE,
    premiums=ANYTHING,
    margin=NON_NEGATIVE,
    loading=Domain(-1),
    expense_ratio=EXPENSE_RATIOS,
    fixed_cost=NON_NEGATIVE,
)
def indication(
    book: Book,
    expected: Float[Numbers, " policies"],
    premiums: Float[Numbers, " rows"],
    margin: Number = 0,
    loading: Number = 0.1,
    expense_ratio: Number = 0,
    fixed_cost: Number = 0,
) -> Indication:
    """By how much rates should change.

    Args:
        book: The rows.
        expected: Each policy's expected losses: a `Rating`'s `premiums`.
        premiums: What each row was charged; NaN where that is unknown.
        margin: That of the book's `history`.
        loading: The profit wanted, as a share of expected losses.
        expense_ratio: Expenses, as a share of the premium.
        fixed_cost: The book's other expenses in a period.
    """
    expected, premiums = jnp.asarray(expected), jnp.asarray(premiums)
    in_force, known = book.in_force(), book.usable(premiums)
    losses = jnp.where(in_force, expected, 0).sum()
    levels = jnp.exp(margin * jnp.array([0, -1, 1], losses.dtype))
    indicated, lowest, highest = (losses * levels * (1 + loading) + fixed_cost) / (
        1 - expense_ratio
    )

    paid = jnp.where(known, premiums, 0) / jnp.where(known, book.exposures, 1)
    priced = book.latest(known, known, False)
    each = book.latest(paid, known, 0) * book.quoted()[0]
    income, covered = (jnp.where(in_force & priced, x, 0).sum() for x in (each, expected))
    charged = jnp.where(income > 0, income * divide(losses, covered, 1.0), jnp.nan)
    return Indication(
        indicated,
        lowest,
        highest,
        expected * (indicated / losses),
        charged,
        jnp.where(income > 0, indicated / jnp.where(income > 0, charged, 1) - 1, jnp.nan),
        jnp.where(priced, each, jnp.nan),
        status=first_failure(),
    )

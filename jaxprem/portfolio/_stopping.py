"""How long to keep today's premiums. Large claims are random; small ones are a steady cost."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from .. import stopping as model
from ..distributions import Empirical, Exponential
from ..numerics import NON_NEGATIVE, POSITIVE, REAL, Numbers, Result, kernel
from ._book import Number
from ._indication import EXPENSE_RATIOS
from ._stress import Decision

_LARGE_OVER_HORIZON = 20
_SLICES = 128
_TOLERANCE, _OUTCOME_TOLERANCE = 5e-3, 0.02
_DOMAINS = {
    "claims": NON_NEGATIVE,
    "income": NON_NEGATIVE,
    "losses": POSITIVE,
    "capital": POSITIVE,
    "risk_aversion": POSITIVE,
    "horizon": POSITIVE,
    "interest": REAL,
    "inflation": REAL,
    "fixed_cost": NON_NEGATIVE,
    "expense_ratio": EXPENSE_RATIOS,
}


class Review(Decision):
    """Whether to keep today's prices for now (`advice` 1) or to re-price at once (0).

    Attributes:
        gain: The sure sum that going on is worth, over stopping now.
        value: The expected utility under the best rule.
        error: An estimate of its absolute error.
        threshold: The least claim that counts as large.
        rate: The number of large claims in a period.
        small: The cost of the other claims in a period.
    """

    gain: Scalar
    value: Scalar
    error: Scalar
    threshold: Scalar
    rate: Scalar
    small: Scalar


@kernel(**_DOMAINS)
def stopping(
    claims: Float[Numbers, " claims"],
    income: Number,
    losses: Number,
    capital: Number,
    risk_aversion: Number,
    horizon: Number = 5,
    interest: Number = 0.02,
    inflation: Number = 0,
    fixed_cost: Number = 0,
    expense_ratio: Number = 0,
    cells: int = 256,
) -> Review:
    """The stopping model of a book. About 20 claims over the horizon count as large.

    Args:
        claims: What was paid on past claims, in rising order. Zeros are passed over.
        income: The book's premiums in a period.
        losses: Its expected losses, which set the rate of claims.
        capital: The capital behind it.
        risk_aversion: The insurer's utility of capital u is 1 − exp(−`risk_aversion`·u).
        horizon: The periods to plan over.
        interest: The force of interest.
        inflation: That of claims.
        fixed_cost: The book's fixed costs in a period.
        expense_ratio: Other expenses, as a share of the premium.
        cells: The grid's nodes and steps. Too few give `TOO_SMALL`.
    """
    book, margin, small = _process(
        claims,
        income,
        losses,
        capital,
        risk_aversion,
        horizon,
        interest,
        inflation,
        fixed_cost,
        expense_ratio,
    )
    rate, large = book.waiting.rate, book.severity.values  # type: ignore[attr-defined]
    best = model.solve(book, tolerance=_TOLERANCE, nodes=cells, steps=cells)
    at_once = book.utility(book.capital)
    goes_on = (margin > 0) & (best.value - at_once > 1e-6 * at_once)
    value = jnp.where(goes_on, best.value, at_once)
    return Review(
        goes_on.astype(jnp.int32),
        (margin + small + fixed_cost) / (1 - expense_ratio),
        small + rate * book.severity.mean(),
        jnp.where(goes_on, -jnp.log1p(-value) / risk_aversion - capital, 0),
        value,
        jnp.where(margin > 0, best.error, 0),
        large[0],
        rate,
        small,
        status=jnp.where(margin > 0, best.status, 0),
    )


def _process(
    claims: Any,
    income: Any,
    losses: Any,
    capital: Any,
    risk_aversion: Any,
    horizon: Any = 5.0,
    interest: Any = 0.02,
    inflation: Any = 0.0,
    fixed_cost: Any = 0.0,
    expense_ratio: Any = 0.0,
) -> tuple[model.Model, Array, Array]:
    """The model, what is left of the income for large claims, and the cost of the small ones."""
    large, rate, small = _split(*map(jnp.asarray, (claims, losses, horizon)))
    margin = (1 - expense_ratio) * income - small - fixed_cost
    process = Exponential(rate), Empirical(large), model.ExponentialUtility(risk_aversion)
    premium_rate = jnp.maximum(margin, 0)
    book = model.Model(capital, premium_rate, horizon, *process, interest, inflation=inflation)
    return book, margin, small


def _split(claims: Array, losses: Array, horizon: Array) -> tuple[Array, Array, Array]:
    """The large claims as the means of equal slices, their rate, and the cost of the rest."""
    running = jnp.cumulative_sum(claims[::-1], include_initial=True)
    times = losses / running[-1]  # how often each past claim recurs in a period
    paid = (claims > 0).sum(dtype=claims.dtype)
    count = jnp.clip(jnp.floor(_LARGE_OVER_HORIZON / (times * horizon)), 1, paid)
    edges = count * jnp.linspace(1, 0, _SLICES + 1, dtype=claims.dtype)
    totals = jnp.interp(edges, jnp.arange(running.size, dtype=claims.dtype), running)
    large = jnp.maximum(-jnp.diff(totals), 0) * (_SLICES / count)
    return large, times * count, times * (running[-1] - totals[0])


class Ending(Result):
    """Where the best rule leads. A part that could not be found is NaN.

    Attributes:
        wait: How long to keep the prices, unless a large claim comes.
        expected_time: The periods until stopping or ruin.
        ruin_probability: The chance of ruin before stopping.
    """

    wait: Scalar
    expected_time: Scalar
    ruin_probability: Scalar


def ending(cells: int = 256, **arguments: Any) -> Ending:
    """Follow the rule that `stopping` finds for the same arguments."""
    book, _, _ = _process(**arguments)
    best = model.solve(book, tolerance=_TOLERANCE, nodes=cells, steps=cells)
    outcome = model.outcome(book, best, tolerance=_OUTCOME_TOLERANCE)
    wait = best.wait(book.capital, jnp.zeros_like(book.capital))
    return Ending(wait, outcome.expected_time, outcome.ruin_probability, status=outcome.status)

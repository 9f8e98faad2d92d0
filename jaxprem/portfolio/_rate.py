"""From a user's columns to each policy's premium."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from .. import calibrate
from ..numerics import Domain, Numbers, Status, as_floats, concrete
from ._book import Book, levels
from ._rating import OUTCOMES, Rating, experience, tariff

_EXPOSURES = Domain(0, includes_lower=True, missing=True)


def rate(
    losses: Float[Numbers, " rows"],
    groups: Any,
    periods: Any,
    exposures: Float[Numbers, " rows"] | None = None,
    factors: Any = None,
    *,
    trend: Numbers = 0,
    development: Numbers = 1,
    large_loss_cap: Numbers | None = None,
    large_loss_multiple: Numbers | None = None,
) -> Rating:
    """Each policy's expected losses in the next period, as `jaxprem price` finds them.

    Rows come in any order, and those of one policy and period are summed. Labels are numbered
    before tracing, so close over them; `jit`, `grad` and `vmap` work in all the numbers.

    Args:
        losses: Each row's total loss, not its ratio to exposure. NaN marks a missing one.
        groups: Each row's policy, as a label of any kind.
        periods: Each row's period, in labels that sort by time.
        exposures: Each row's exposure, by default 1. NaN marks a missing one.
        factors: Rating factors, as for `calibrate.tariff`. Rows that are summed take the last's.
        trend: As for `levels`.
        development: As for `levels`.
        large_loss_cap: A period's losses count towards the policy's own record up to this. By
            default it is the 95th percentile of the losses above 0.
        large_loss_multiple: They also count up to this many times the average for their exposure.
            By default it is 3, or 0 if a cap is given.

    Raises:
        ValueError: If the columns differ in length, a label is missing, or concrete losses add up
            to 0 or less.
    """
    losses = calibrate.column("losses", losses, OUTCOMES)
    exposures = calibrate.column(
        "exposures", 1 if exposures is None else exposures, _EXPOSURES, losses.size
    )
    (names, policy), (labels, period) = (
        _numbered(name, column, losses.size)
        for name, column in (("groups", groups), ("periods", periods))
    )
    cells, cell = np.unique(policy * labels.size + period, return_inverse=True)
    last = np.zeros(cells.size, int)
    last[cell] = np.arange(cell.size)

    def summed(values: Array) -> Array:
        spread = jnp.broadcast_to(values.astype(losses.dtype), losses.shape)
        return jax.ops.segment_sum(spread, cell, cells.size)

    book = Book.of(policy[last], period[last], summed(exposures), labels)
    if large_loss_multiple is None:
        large_loss_multiple = 3 if large_loss_cap is None else 0
    settings = {
        "trend": trend,
        "development": development,
        "large_loss_cap": math.nan if large_loss_cap is None else large_loss_cap,
        "large_loss_multiple": large_loss_multiple,
    }
    trend, development, *capping = (as_floats(*x).astype(losses.dtype) for x in settings.items())
    totals = summed(losses) * levels(book.ages, trend, development)[book.period]
    if (known := concrete(totals)) is not None and not np.nansum(np.asarray(known)) > 0:
        raise ValueError("losses add up to 0 or less, so there is nothing to rate")

    status = jnp.asarray(Status.OK, jnp.int32)
    if factors is not None and len(factors):
        # A row that was summed into another keeps its place in the design, without exposure.
        design = calibrate.TariffDesign.of(
            factors, policy, used=np.isin(np.arange(cell.size), last)
        )
        rows = Book.of(policy, period, _scattered(book.exposures, last, cell.size), labels)
        fitted = tariff(rows, design, _scattered(totals, last, cell.size), *capping)
        book, status = book._replace(relativities=fitted.relativities[last]), fitted.status
    rating = experience(book, totals, *capping)
    status = jnp.where(status == Status.OK, rating.status, status)
    return dataclasses.replace(rating, status=status, _groups=calibrate.Keys(names))


def _numbered(name: str, column: Any, rows: int) -> tuple[np.ndarray, np.ndarray]:
    if concrete([x for x in jax.tree.leaves(column) if isinstance(x, Array)]) is None:
        raise ValueError(f"{name} are numbered before tracing: close over them")
    if len(column) != rows:
        raise ValueError(f"{name} must hold {rows:,} labels, one for each row, got {len(column):,}")
    labels, index = calibrate.number_keys(column, rows)
    if (missing := np.flatnonzero(index < 0)).size:
        raise ValueError(f"{name} has {missing.size:,} missing labels, the first at {missing[0]}")
    return labels, index.astype(np.int64)


def _scattered(values: Array, places: np.ndarray, size: int) -> Array:
    return jnp.zeros(size, values.dtype).at[places].set(values)

"""The tariff's one compiled program, from a book's arrays to a `TariffFit`."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from ...numerics import NON_NEGATIVE, POSITIVE, PROBABILITY, Status, first_failure, kernel
from .._columns import totals, uncovered
from ._claims import Counts, Losses
from ._family import Merged
from ._matrix import Matrix
from ._record import Record
from ._regression import regress
from ._relativities import Lines, tabulate
from ._result import TariffFit


class Book(NamedTuple):
    """All but the outcomes. If `sets` is given, X and the record have one row for alike rows."""

    matrix: Matrix
    record: Record | None
    lines: Lines
    sets: Int[Array, " rows"] | None


@dataclasses.dataclass(frozen=True)
class Power:
    """Keeps the power static, where a kernel would trace a float."""

    value: float


@kernel(outcomes=NON_NEGATIVE, exposures=NON_NEGATIVE, memory=PROBABILITY, tolerance=POSITIVE)
def estimate(
    outcomes: Array,
    exposures: Array,
    book: Book,
    memory: Array | None,
    tolerance: Array | None,
    power: Power,
) -> TariffFit:
    (matrix, record, lines, sets), p = book, power.value
    exposures = jnp.broadcast_to(exposures, outcomes.shape)
    rate = outcomes.sum() / exposures.sum()
    money = 1.0 if p == 1 else outcomes.sum() / (exposures > 0).sum(dtype=rate.dtype)
    invalid = uncovered(outcomes, exposures).any() | ~(rate > 0)

    def by_row(values: Array) -> Array:
        return values if sets is None else values[sets]

    def claims(outcomes: Array, exposures: Array, record: Record | None) -> Counts | Losses:
        kind = Counts if p == 1 else Losses
        return kind(outcomes / money, exposures * (rate / money), record, memory, p)

    rows = claims(outcomes, exposures, record and record._replace(policies=by_row(record.policies)))
    if sets is not None:
        size = matrix.rows.codes.shape[1]
        outcomes, exposures = totals(outcomes, sets, size), totals(exposures, sets, size)
    sums = claims(outcomes, exposures, record)
    fit = regress(matrix, rows if sets is None else Merged(sums, rows, sets), tolerance)

    matrix, effects = matrix.crossed(fit.chosen), matrix.effects(fit.coefficients)
    eta = matrix.rows.times(effects)
    rates = rate * jnp.exp(eta)
    dispersion = rows.dispersion(by_row(eta), fit.hidden, fit.learnt.sum())
    between, kept = jnp.zeros_like(rate), jnp.ones_like(rate)
    means, left, policies = kept[None], kept[None], jnp.zeros(eta.size, jnp.int32)
    if record is not None:
        between, kept = sums.structure(fit.hidden)
        scores, weights = map(record.sums, sums.evidence(eta))
        _, (means, variances) = record.filter(scores, weights, between, kept)
        left, policies = variances / between, record.policies

    policies, columns = by_row(policies), jnp.stack([exposures, outcomes, exposures * rates])
    return TariffFit(
        rate * jnp.exp(effects[1]),
        *tabulate(matrix, lines, fit, dispersion, columns),
        between * dispersion,
        kept,
        dispersion * money * rate ** (1 - p),
        rows.log_likelihood(by_row(eta), fit.hidden, dispersion),
        by_row(rates),
        means[policies],
        between * dispersion * left[policies],
        1 - left[policies],
        effects.at[1].set(0),
        means,
        matrix.crosses,
        status=first_failure(
            (invalid | fit.aliased, Status.INVALID_INPUT), (~fit.converged, Status.NOT_CONVERGED)
        ),
    )

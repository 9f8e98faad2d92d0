"""A log-link GLM on rating factors, with each policy's credibility on top."""

import dataclasses
import numbers
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ...numerics import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Numbers,
    Result,
    Status,
    as_floats,
    concrete,
    first_failure,
    kernel,
)
from .._columns import Keys, column, refuse
from ._claims import Counts, Losses
from ._design import Layout, build, read
from ._diagnosis import explain_aliasing, refuse_levels_without_claims
from ._labels import columns_of, count_rows, in_reading_order, look_up, number_labels
from ._matrix import Matrix, Rows
from ._record import Record
from ._regression import regress
from ._relativities import Lines, Relativities, lines_of, shown, tabulate

_MOST_CELLS = 2**27


class TariffFit(Result):
    """A tariff, and what each policy's record adds to it.

    Attributes:
        base_rate: The expected outcome of a unit of exposure, where every multiplier is 1.
        relativities: The table of the factors' multipliers.
        between: The variance τ² of the policies' hidden multipliers; 0 without `groups`.
        memory: ρ, the share of what a record says that survives a period.
        dispersion: φ: 1 for counts, and Pearson's estimate for losses.
        log_likelihood: For counts the exact one, constants included and penalties not. For losses
            the quasi-likelihood, which is minus half the scaled deviance.
        rates: For each row, the tariff's rate, before its policy's record.
        multipliers: For each row, its policy's multiplier m for the next period.
        variances: For each row, the filter's v that goes with that m.
        credibilities: For each row, the weight 1 − v/τ² that its policy's record has earned.
    """

    base_rate: Scalar
    relativities: Relativities
    between: Scalar
    memory: Scalar
    dispersion: Scalar
    log_likelihood: Scalar
    rates: Float[Array, " rows"]
    multipliers: Float[Array, " rows"]
    variances: Float[Array, " rows"]
    credibilities: Float[Array, " rows"]
    _effects: Float[Array, " columns"] = dataclasses.field(repr=False)
    _by_policy: Float[Array, " policies"] = dataclasses.field(repr=False)
    _layout: Any = dataclasses.field(default=None, repr=False)
    _groups: Any = dataclasses.field(default=None, repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the factors were read, such as how many values are missing."""
        return self._layout.notes

    def predict(
        self, factors: Any, groups: Any = None, exposures: Numbers | None = None
    ) -> Float[Array, " rows"]:
        """The next period's expected total, for each row given.

        A level or a policy that the fit has not seen gets the multiplier 1, as all policies do
        without `groups`. Columns that the fit did not use are ignored.
        """
        given, layout = columns_of(factors), self._layout
        if absent := [name for name in layout.names if name not in given]:
            raise ValueError(f"factors lacks the column {absent[0]!r}, which the tariff uses")
        size = count_rows(_named({name: given[name] for name in layout.names}, groups=groups))
        exposures = as_floats("exposures", 1.0 if exposures is None else exposures)
        size = exposures.size if size is None else size
        exposures = column("exposures", exposures, NON_NEGATIVE, size)
        policies = np.full(size, -1, np.int32)
        if groups is not None and self._groups is not None:
            policies = look_up("groups", groups, self._groups)
        rows = layout.rows([term.place(given) for term in layout.terms], size)
        return _expected(self.base_rate, self._effects, self._by_policy, rows, policies, exposures)


@jax.jit
def _expected(
    base: Array, effects: Array, own: Array, rows: Rows, policies: Array, exposures: Array
) -> Array:
    rows = rows._replace(shares=rows.shares.astype(base.dtype))
    rates = base * jnp.exp(rows.times(effects)) * jnp.append(own, 1.0)[policies]
    return rates * exposures.astype(base.dtype)


def _named(columns: dict[Any, Any], **others: Any) -> dict[str, Any]:
    return {f"factor {name!r}": values for name, values in columns.items()} | others


class TariffDesign(eqx.Module):
    """A book's factors, policies and periods as arrays: all that a tariff needs but the outcomes.

    Build it once, outside `jit`, and `fit` it to any outcomes and exposures. A row with neither
    changes nothing, so a back-test holds periods out by setting them to 0. What is compiled depends
    only on the shapes of the leaves, never on the labels.
    """

    _matrix: Matrix
    _record: Record | None
    _lines: Lines
    _memory: Scalar | None
    _layout: Layout
    _groups: Keys | None

    @classmethod
    def of(
        cls,
        factors: Any,
        groups: Any = None,
        periods: Any = None,
        *,
        used: Any = None,
        shrink: bool = True,
        smooth: bool = True,
        memory: Any = 1,
    ) -> "TariffDesign":
        """Number the labels and choose the knots. The arguments are those of `tariff`.

        `used` marks the rows that may have an exposure, by default all. Others, such as padding,
        move no knot of a curve.
        """
        columns = columns_of(factors)
        size = count_rows(
            _named(columns, groups=groups, periods=periods), count_rows({"used": used})
        )
        used = np.ones(size or 0, bool) if used is None else np.asarray(used, bool)
        if not used.any():
            raise ValueError("a tariff needs at least one row with an exposure above 0")
        if memory is not None:
            memory = as_floats("memory", memory)
            PROBABILITY.check("memory", memory)
        known = None if memory is None else concrete(memory)
        keys, record = _record(groups, periods, fading=known is None or np.asarray(known) != 1)
        entries, notes = read(columns, used, lambda _: shrink, smooth)
        layout, matrix = build(entries, notes, used, None if record is None else record.policies)
        return cls(matrix, record, lines_of(layout), memory, layout, keys)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the factors were read."""
        return self._layout.notes

    @property
    def labels(self) -> list[tuple[Any, Any]]:
        """The factor and the level of each row of a fit's `relativities`."""
        return [(term.name, point) for term in shown(self._layout) for point in term.points]

    def fit(
        self,
        outcomes: Numbers,
        exposures: Numbers | None = None,
        *,
        power: float = 1,
        tolerance: float | None = None,
    ) -> TariffFit:
        """The tariff of these outcomes, by one compiled program. See `tariff`."""
        if not (isinstance(power, numbers.Real) and 1 <= float(power) <= 2):
            raise ValueError(f"power must be a number in [1, 2], and not traced, got {power!r}")
        size = self._matrix.rows.codes.shape[1]
        outcomes = column("outcomes", outcomes, NON_NEGATIVE)
        count_rows({"outcomes": range(outcomes.size)}, size)
        exposures = np.ones((), outcomes.dtype) if exposures is None else exposures
        exposures = column("exposures", exposures, NON_NEGATIVE, size)
        refuse("rows with an outcome need an exposure above 0", _uncovered, outcomes, exposures)
        known = concrete((self._matrix, outcomes, exposures))
        if known is not None:
            refuse_levels_without_claims(self._layout, *known)

        dtype = np.promote_types(outcomes.dtype, exposures.dtype)
        arrays = self._matrix, self._record, self._lines, self._memory
        arrays = jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, arrays)
        limit = None if tolerance is None else np.asarray(tolerance, dtype)
        fit = _estimate(outcomes, exposures, *arrays, limit, _Power(float(power)))
        status = concrete(fit.status)
        if known is not None and status is not None and np.asarray(status) == Status.INVALID_INPUT:
            explain_aliasing(self._layout, known[0], known[2])
        table = dataclasses.replace(fit.relativities, _layout=self._layout)
        return dataclasses.replace(
            fit, relativities=table, _layout=self._layout, _groups=self._groups
        )


def _record(groups: Any, periods: Any, fading: Any) -> tuple[Keys | None, Record | None]:
    if fading and (groups is None or periods is None):
        raise ValueError("a memory other than 1 needs both groups and periods")
    if groups is None:
        return None, None
    keys, policies = number_labels(groups)
    refuse("groups has missing keys", lambda place: place < 0, policies)
    times, count = None, 1
    if fading:
        labels, times = in_reading_order(periods)
        refuse("periods has missing labels", lambda place: place < 0, times)
        if (count := labels.size) * keys.size > _MOST_CELLS:
            raise ValueError(
                f"periods has {count:,} labels, too many for a fading memory of {keys.size:,} "
                "policies: give years or months, not dates"
            )
    ranges = (np.arange(size, dtype=np.int32) for size in (keys.size, count))
    return Keys(keys), Record(policies, times, *ranges)  # type: ignore[arg-type]


def tariff(
    outcomes: Numbers,
    factors: Any,
    groups: Any = None,
    periods: Any = None,
    exposures: Numbers | None = None,
    *,
    power: float = 1,
    shrink: bool = True,
    smooth: bool = True,
    memory: float | None = 1,
    tolerance: float | None = None,
) -> TariffFit:
    """Fit a multiplicative tariff, and each policy's credibility on top of it.

    Args:
        outcomes: Each row's number of claims or total loss, not its ratio to exposure.
        factors: A dict of columns, or a data frame. A float column is a number, and any other has
            levels. Many different integers get both, and the data decide which matters.
        groups: Each row's policy. Rows of one policy share a hidden multiplier.
        periods: Each row's period, in labels that sort by time. Only a fading memory reads them.
        exposures: Each row's exposure, by default 1.
        power: The variance goes as the rate to this power: 1 for counts, about 1.5 for losses,
            and 2 for claim amounts, whose exposure is then their number.
        shrink: Pull each factor's levels together, by a variance fitted to the data.
        smooth: Give each number a penalised curve that is flat beyond the data, not one slope.
        memory: The share of what a record says that survives a period, or None to fit it.
        tolerance: The largest estimated relative error of a multiplier that counts as `OK`: by
            default 1e-6, or 3e-4 in float32.

    Raises:
        ValueError: If a column cannot be read, a row has an outcome but no exposure, or factors
            that are not shrunk are aliased or have a level without claims.
    """
    outcomes = column("outcomes", outcomes, NON_NEGATIVE)
    used = np.ones(outcomes.size, bool)
    if exposures is not None:
        exposures = column("exposures", exposures, NON_NEGATIVE, outcomes.size)
        if (known := concrete(exposures)) is not None:
            used &= np.asarray(known) > 0
    design = TariffDesign.of(
        factors, groups, periods, used=used, shrink=shrink, smooth=smooth, memory=memory
    )
    return design.fit(outcomes, exposures, power=power, tolerance=tolerance)


def _uncovered(outcomes: Any, exposures: Any) -> Any:
    return (outcomes > 0) & (exposures == 0)


@dataclasses.dataclass(frozen=True)
class _Power:
    """Keeps the power static, where a kernel would trace a float."""

    value: float


@kernel(outcomes=NON_NEGATIVE, exposures=NON_NEGATIVE, memory=PROBABILITY, tolerance=POSITIVE)
def _estimate(
    outcomes: Array,
    exposures: Array,
    matrix: Matrix,
    record: Record | None,
    lines: Lines,
    memory: Array | None,
    tolerance: Array | None,
    power: _Power,
) -> TariffFit:
    p, exposures = power.value, jnp.broadcast_to(exposures, outcomes.shape)
    rate = outcomes.sum() / exposures.sum()
    money = 1.0 if p == 1 else outcomes.sum() / (exposures > 0).sum(dtype=rate.dtype)
    kind = Counts if p == 1 else Losses
    family = kind(outcomes / money, exposures * (rate / money), record, memory, p)
    fit = regress(matrix, family, tolerance)

    effects = matrix.effects(fit.coefficients)
    eta = matrix.rows.times(effects)
    dispersion, rates = family.dispersion(eta, fit.hidden, fit.spent), rate * jnp.exp(eta)
    between, memory = jnp.zeros_like(rate), jnp.ones_like(rate)
    means, left, policies = memory[None], memory[None], jnp.zeros(eta.size, jnp.int32)
    if record is not None:
        between, memory = family.structure(fit.hidden)
        sums = map(record.sums, family.evidence(eta))
        _, (means, variances) = record.filter(*sums, between, memory)
        left, policies = variances / between, record.policies

    columns = jnp.stack([exposures, outcomes, exposures * rates])
    table = tabulate(matrix, lines, fit, dispersion, columns)
    invalid = _uncovered(outcomes, exposures).any() | ~(rate > 0) | fit.aliased
    return TariffFit(
        rate * jnp.exp(effects[1]),
        table,
        between * dispersion,
        memory,
        dispersion * money * rate ** (1 - p),
        family.log_likelihood(eta, fit.hidden, dispersion),
        rates,
        means[policies],
        between * dispersion * left[policies],
        1 - left[policies],
        effects.at[1].set(0),
        means,
        status=first_failure(
            (invalid, Status.INVALID_INPUT),
            (~fit.converged, Status.NOT_CONVERGED),
        ),
    )

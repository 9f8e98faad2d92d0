"""A log-link GLM on rating factors, with each policy's credibility on top."""

import dataclasses
import functools
import numbers
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Scalar

from ...numerics import (
    NON_NEGATIVE,
    PROBABILITY,
    Numbers,
    Status,
    as_count,
    as_floats,
    concrete,
)
from .._columns import Keys, column, in_precision_of, refuse, uncovered
from ._design import Layout, build, changes_of, merged
from ._diagnosis import explain_aliasing, refuse_levels_without_claims
from ._estimate import Book, Power, estimate
from ._factors import read
from ._labels import columns_of, count_rows, in_reading_order, named, number_labels
from ._record import Record
from ._relativities import Interactions, lines_of, shown
from ._result import TariffFit

_MOST_CELLS = 2**27


class TariffDesign(eqx.Module):
    """A book's factors, policies and periods as arrays: all that a tariff needs but the outcomes.

    Build it once, outside `jit`, and `fit` it to any outcomes and exposures. A row with neither
    changes nothing, so a back-test holds periods out by setting them to 0. What is compiled depends
    only on the shapes of the leaves, never on the labels.
    """

    _book: Book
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
        interactions: int = 3,
    ) -> "TariffDesign":
        """Number the labels and choose the knots. The arguments are those of `tariff`.

        `used` marks the rows that may have an exposure, by default all. Others, such as padding,
        move no knot of a curve.
        """
        columns = columns_of(factors)
        size = count_rows(
            named(columns, groups=groups, periods=periods), count_rows({"used": used})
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
        spare = as_count("interactions", interactions, 0, 20) if shrink else 0
        layout, matrix = build(entries, notes, used, spare)
        return cls(_book(layout, matrix, record), memory, layout, keys)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the factors were read."""
        return self._layout.notes

    @property
    def labels(self) -> list[tuple[Any, Any]]:
        """The factor and the level of each row of a fit's `relativities`."""
        return [(term.name, point) for term in shown(self._layout) for point in term.points]

    def interactions(self, arrays: dict[str, Any]) -> Interactions:
        """A fit's `interactions`, from their `arrays()`."""
        numbers = {name: x for name, x in arrays.items() if name != "pairs"}
        return Interactions(**numbers, _chosen=arrays["pairs"], _layout=self._layout)

    @property
    def curves(self) -> list[Any]:
        """The factors that were read as numbers."""
        return self._layout.curves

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
        matrix, _, _, sets = self._book
        size = matrix.rows.codes.shape[1] if sets is None else sets.size
        outcomes = column("outcomes", outcomes, NON_NEGATIVE)
        count_rows({"outcomes": range(outcomes.size)}, size)
        exposures = np.ones((), outcomes.dtype) if exposures is None else exposures
        exposures = column("exposures", exposures, NON_NEGATIVE, size)
        refuse("outcomes above 0 need exposures above 0", uncovered, outcomes, exposures)
        known = concrete((matrix, sets, outcomes, exposures))
        if known is not None:
            claimed, exposed = (_any_in_set(x, size, known[1]) for x in known[2:])
            refuse_levels_without_claims(self._layout, known[0], claimed, exposed)

        arrays = in_precision_of((outcomes, exposures), (self._book, self._memory, tolerance))
        fit = estimate(outcomes, exposures, *arrays, Power(float(power)))
        status = concrete(fit.status)
        if known is not None and status is not None and np.asarray(status) == Status.INVALID_INPUT:
            explain_aliasing(self._layout, known[0], exposed)
        labelled = functools.partial(dataclasses.replace, _layout=self._layout)
        tables = {name: labelled(getattr(fit, name)) for name in ("relativities", "interactions")}
        return labelled(fit, _groups=self._groups, **tables)


def _any_in_set(values: Any, size: int, sets: Any) -> np.ndarray:
    """For each row of X, whether a value of one of its rows is above 0."""
    positive = np.broadcast_to(np.asarray(values) > 0, size)
    return positive if sets is None else np.bincount(sets, positive) > 0


def _book(layout: Layout, matrix: Any, record: Any) -> Book:
    sets, fading = None, record is not None and record.periods is not None
    if not fading and (alike := merged(matrix.rows, record and record.policies)):
        leaders, sets = alike
        matrix = matrix._replace(rows=jax.tree.map(lambda x: x[:, leaders], matrix.rows))
        record = record and record._replace(policies=record.policies[leaders])
    if record is not None:
        matrix = matrix._replace(changes=changes_of(layout, matrix, record.policies))
    return Book(matrix, record, lines_of(layout), sets)  # type: ignore[arg-type]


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
    interactions: int = 3,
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
        interactions: The most pairs of factors that get multipliers of their own, where the data
            clearly call for them. Without `shrink` there are none.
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
    options: Any = {"shrink": shrink, "smooth": smooth, "interactions": interactions}
    design = TariffDesign.of(factors, groups, periods, used=used, memory=memory, **options)
    return design.fit(outcomes, exposures, power=power, tolerance=tolerance)

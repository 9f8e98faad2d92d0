"""A tariff as an actuary reads it: a row for each level of a factor, or point of its curve."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from .._columns import is_traced
from .._likelihood import safe_sqrt
from ._design import Layout
from ._matrix import Matrix, Rows
from ._regression import Regression
from ._terms import Curve, Factor, Levels, Spare

_NUMBERS = ("multiplier", "stderr", "exposure", "observed", "fitted")
_MOST_PRINTED = 200


class Lines(NamedTuple):
    """The table's rows as rows of X, and the column whose exposure each shows."""

    rows: Rows
    columns: Int[Array, " lines"]


def shown(layout: Layout) -> list[Factor]:
    """One term for each factor. Integers that have levels and a curve show both by the levels."""
    last = {term.name: term for term in layout.factors.values()}
    return [last[name] for name in layout.names]


def lines_of(layout: Layout) -> Lines:
    """The factors' lines, and then those of the spare terms."""
    starts = dict(zip(layout.terms, layout.starts, strict=False))
    curves = {term.name: term for term in layout.terms if isinstance(term, Curve)}
    parts = [np.zeros((3, 0))]
    for term in [*shown(layout), *(x for x in layout.terms if isinstance(x, Spare))]:
        part = np.zeros((3, len(term.points)))
        part[1] = starts[term] + np.arange(len(term.points))
        if isinstance(term, Levels) and (curve := curves.get(term.name)):
            values = term.points[: len(term.points) - term.missing] + [np.nan] * term.missing
            codes, part[2] = curve.place({term.name: np.array(values, float)})
            part[0] = starts[curve] + codes
        parts.append(part)
    table = np.hstack(parts)
    codes = table[:2].astype(np.int32)
    return Lines(Rows(codes, table[2:]), codes[1])  # type: ignore[arg-type]


class Relativities(eqx.Module):
    """A rate is the base rate times a multiplier for each factor, and for any `Interactions`.

    Between two points of a curve, the log of the multiplier is interpolated, and a row's exposure
    and outcome are shared between them. Columns can also be had by name: `table["stderr"]`.

    Attributes:
        multiplier: Over the factor's average; without `shrink`, over its commonest level.
        stderr: The multiplier's standard error, at the fitted variances.
        exposure: The total exposure of these rows.
        observed: Their total outcome.
        fitted: The total that the tariff expects of them, before any policy's own record.
    """

    multiplier: Float[Array, " lines"]
    stderr: Float[Array, " lines"]
    exposure: Float[Array, " lines"]
    observed: Float[Array, " lines"]
    fitted: Float[Array, " lines"]
    _layout: Any = dataclasses.field(default=None, repr=False)

    @property
    def factor(self) -> list[Any]:
        """Each row's factor."""
        return [term.name for term in shown(self._layout) for _ in term.points]

    @property
    def level(self) -> list[Any]:
        """Each row's label, or its point on a curve; "(missing)" for the rows that have none."""
        return [point for term in shown(self._layout) for point in term.points]

    @property
    def curves(self) -> list[Any]:
        """The factors that are numbers."""
        return self._layout.curves

    def keys(self) -> tuple[str, ...]:
        """The names of the columns."""
        return ("factor", "level", *_NUMBERS)

    def __getitem__(self, name: str) -> Any:
        if name not in self.keys():
            raise KeyError(f"relativities has the columns {self.keys()}, got {name!r}")
        return getattr(self, name)

    def to_pandas(self) -> Any:
        """The table as a data frame."""
        return _frame(self.factor, self.level, {name: self[name] for name in _NUMBERS})

    def __str__(self) -> str:
        return _printed(self) if self.multiplier.ndim == 1 else repr(self)


class Interactions(eqx.Module):
    """Further multipliers for a few pairs of factors, each cut into bands.

    The numbers are those of `Relativities`, for each pair and each two bands. A pair that is not
    used has the multiplier 1 and no exposure.
    """

    multiplier: Float[Array, "pairs bands bands"]
    stderr: Float[Array, "pairs bands bands"]
    exposure: Float[Array, "pairs bands bands"]
    observed: Float[Array, "pairs bands bands"]
    fitted: Float[Array, "pairs bands bands"]
    _chosen: Int[Array, " pairs"] = dataclasses.field(repr=False)
    _layout: Any = dataclasses.field(default=None, repr=False)

    def arrays(self) -> dict[str, Array]:
        """The table without its labels, which `TariffDesign.interactions` puts back."""
        return {name: getattr(self, name) for name in _NUMBERS} | {"pairs": self._chosen}

    def _bands(self) -> list[Any]:
        candidates = list(itertools.combinations(self._layout.bands, 2))
        return [candidates[at] for at in self._chosen.tolist() if at >= 0]

    @property
    def pairs(self) -> list[tuple[Any, Any]]:
        """The names of the factors that interact, the strongest pair first."""
        return [(first[0], second[0]) for first, second in self._bands()]

    def to_pandas(self) -> Any:
        """The cells that have exposure, as a data frame with the columns of `Relativities`."""
        exposed, bands = np.asarray(self.exposure) > 0, self._bands()
        cells = [(*bands[pair], row, column) for pair, row, column in np.argwhere(exposed)]
        factors = [f"{first[0]} × {second[0]}" for first, second, _, _ in cells]
        levels = [f"{first[1][row]} × {second[1][column]}" for first, second, row, column in cells]
        return _frame(factors, levels, {x: np.asarray(getattr(self, x))[exposed] for x in _NUMBERS})

    def __str__(self) -> str:
        return _printed(self) if self.multiplier.ndim == 3 else repr(self)


def _frame(factors: list[Any], levels: list[Any], numbers: dict[str, Any]) -> Any:
    import pandas as pd

    labels = {"factor": pd.Series(factors, dtype=object), "level": pd.Series(levels, dtype=object)}
    return pd.DataFrame(labels | {name: np.asarray(values) for name, values in numbers.items()})


def _printed(table: Relativities | Interactions) -> str:
    if is_traced(table.multiplier):
        return repr(table)
    frame = table.to_pandas()
    totals = {x: f"{{:,.{0 if frame[x].max() > 100 else 2}f}}".format for x in _NUMBERS[2:]}
    formats = totals | dict.fromkeys(_NUMBERS[:2], "{:.3f}".format)
    return str(frame.to_string(index=False, formatters=formats, max_rows=_MOST_PRINTED))


def tabulate(
    matrix: Matrix, lines: Lines, fit: Regression, dispersion: Array, columns: Array
) -> tuple[Relativities, Interactions]:
    """The two tables. `columns` holds each row's exposure, outcome and expected outcome."""

    def effects(coefficients: Array) -> Array:
        return lines.rows.times(matrix.effects(coefficients))

    shared, own = fit.covariance.parts()
    variances = (jax.vmap(effects)(shared) ** 2).sum(0) + effects(own)
    multipliers = jnp.exp(effects(fit.coefficients))
    totals = jax.lax.map(lambda x: matrix.rows.totals(x, matrix.width)[lines.columns], columns)
    table = jnp.stack([multipliers, multipliers * safe_sqrt(dispersion * variances), *totals])
    shape = (0, 0, 0) if matrix.crosses is None else matrix.crosses.columns.shape
    own, crossed = jnp.split(table, [multipliers.size - math.prod(shape)], 1)
    return Relativities(*own), Interactions(*crossed.reshape(len(table), *shape), fit.chosen)  # type: ignore[call-arg]

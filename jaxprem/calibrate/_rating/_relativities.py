"""A tariff as an actuary reads it: a row for each level of a factor, or point of its curve."""

import dataclasses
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
from ._terms import Curve, Term

_NUMBERS = ("multiplier", "stderr", "exposure", "observed", "fitted")
_MOST_PRINTED = 200


class Lines(NamedTuple):
    """The table's rows as rows of X, and the column whose exposure each shows."""

    rows: Rows
    columns: Int[Array, " lines"]


def shown(layout: Layout) -> list[Term]:
    """One term for each factor. Integers that have levels and a curve show both by the levels."""
    return list((dict.fromkeys(layout.names) | {x.name: x for x in layout.terms}).values())  # type: ignore[arg-type]


def lines_of(layout: Layout) -> Lines:
    starts = dict(zip(layout.terms, layout.starts.tolist(), strict=False))
    curves = {term.name: term for term in layout.terms if isinstance(term, Curve)}
    parts = [np.zeros((3, 0))]
    for term in shown(layout):
        part = np.zeros((3, len(term.points)))
        part[1] = starts[term] + np.arange(len(term.points))
        if (curve := curves.get(term.name, term)) is not term:
            values = term.points[: len(term.points) - term.missing] + [np.nan] * term.missing
            codes, part[2] = curve.place({term.name: np.array(values, float)})
            part[0] = starts[curve] + codes
        parts.append(part)
    table = np.hstack(parts)
    codes = table[:2].astype(np.int32)
    return Lines(Rows(codes, table[2:]), codes[1])  # type: ignore[arg-type]


class Relativities(eqx.Module):
    """The rate of a row is the base rate times one multiplier for each factor.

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
        return [term.name for term in self._layout.terms if isinstance(term, Curve)]

    def keys(self) -> tuple[str, ...]:
        """The names of the columns."""
        return ("factor", "level", *_NUMBERS)

    def __getitem__(self, name: str) -> Any:
        if name not in self.keys():
            raise KeyError(f"relativities has the columns {self.keys()}, got {name!r}")
        return getattr(self, name)

    def to_pandas(self) -> Any:
        """The table as a data frame."""
        import pandas as pd

        numbers = {name: np.asarray(self[name]) for name in _NUMBERS}
        return pd.DataFrame(
            {"factor": self.factor, "level": pd.array(self.level, object)} | numbers
        )

    def __str__(self) -> str:
        if self._layout is None or is_traced(self.multiplier) or self.multiplier.ndim != 1:
            return repr(self)
        formats = {
            name: "{:,.0f}".format for name in _NUMBERS[2:] if self[name].max(initial=0) > 1e3
        }
        return self.to_pandas().to_string(
            index=False, formatters=formats, float_format="{:.4f}".format, max_rows=_MOST_PRINTED
        )


def tabulate(
    matrix: Matrix, lines: Lines, fit: Regression, dispersion: Array, columns: Array
) -> Relativities:
    """`columns` holds each row's exposure, outcome and expected outcome."""

    def effects(coefficients: Array) -> Array:
        return lines.rows.times(matrix.effects(coefficients))

    shared, own = fit.covariance.parts()
    variances = (jax.vmap(effects)(shared) ** 2).sum(0) + effects(own)
    multipliers = jnp.exp(effects(fit.coefficients))
    totals = jax.lax.map(lambda x: matrix.rows.totals(x, matrix.width)[lines.columns], columns)
    return Relativities(multipliers, multipliers * safe_sqrt(dispersion * variances), *totals)

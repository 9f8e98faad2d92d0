"""How one factor enters the log of the rate: by levels, or along a curve through knots.

A term has a column for each level or knot, and a basis that gives the columns' effects from its
coefficients. The basis is chosen so that a penalty is a plain sum of squared coefficients, whose
standard deviation is the typical size of the effect.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from .._columns import Keys
from ._labels import as_numbers, in_reading_order, look_up

MISSING = "(missing)"
_KNOTS = 20
_LEVEL_BANDS, _CURVE_BANDS = 8, 4


class Placed(NamedTuple):
    """Each row's column, −1 for none, and for a curve its share of the way to the next one."""

    codes: np.ndarray
    shares: np.ndarray | None = None


class Block(NamedTuple):
    """Some of a term's coefficients: columns by coefficients, and whether they are shrunk."""

    basis: np.ndarray
    shrunk: bool


@dataclasses.dataclass(frozen=True)
class Levels:
    """A multiplier for each label, and one for the rows that have none."""

    name: Any
    labels: Keys
    missing: bool

    @classmethod
    def of(cls, name: Any, column: Any) -> tuple["Levels", Placed]:
        """The term for a column, and where its rows fall."""
        distinct, index = in_reading_order(column)
        absent = index < 0
        placed = Placed(np.where(absent, distinct.size, index))
        return cls(name, Keys(distinct), bool(absent.any())), placed

    @property
    def points(self) -> list[Any]:
        return self.labels.values.tolist() + [MISSING] * self.missing

    def place(self, columns: dict[Any, Any]) -> Placed:
        missing = self.labels.values.size if self.missing else -1
        return Placed(look_up(f"factor {self.name!r}", columns[self.name], self.labels, missing))

    def blocks(self, counts: np.ndarray, shrink: bool) -> list[Block]:
        """Effects that sum to 0 if they are shrunk, or else effects over the commonest level."""
        by_size = np.eye(counts.size)[:, np.argsort(-counts, kind="stable")]
        if not shrink:
            return [Block(by_size[:, 1:], False)]
        # Each level against the mean of the smaller ones, so that no large level swamps a small.
        ones = np.ones((counts.size, 1))
        return [Block(np.linalg.qr(np.hstack([ones, by_size[:, :-1]]))[0][:, 1:], True)]

    def bands(self, counts: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each column's band for interactions, and their names: the commonest, and the rest."""
        own = counts.size if counts.size <= _LEVEL_BANDS else _LEVEL_BANDS - 1
        commonest, points = np.sort(np.argsort(-counts, kind="stable")[:own]), self.points
        bands = np.full(counts.size, own)
        bands[commonest] = np.arange(own)
        names = [str(points[at]) for at in commonest] + ["(other)"] * (own < counts.size)
        return np.where(counts > 0, bands, -1), names

    @property
    def most_bands(self) -> int:
        return min(self.labels.values.size + self.missing, _LEVEL_BANDS)


@dataclasses.dataclass(frozen=True)
class Curve:
    """A linear spline in a number, and a flag for the rows that have none.

    Attributes:
        unit: If given, the spline is in asinh(x/unit), which is a logarithm that admits 0.
        smooth: Whether it bends, and is flat beyond the data. Otherwise it is one straight line.
    """

    name: Any
    knots: tuple[float, ...]
    unit: float | None
    smooth: bool
    missing: bool

    @classmethod
    def of(cls, name: Any, known: np.ndarray, smooth: bool, missing: bool) -> "Curve":
        """The term for these sorted values, of which at least two differ."""
        knots = known[np.append(True, np.diff(known) > 0)]
        if knots.size > _KNOTS:  # at quantiles that crowd towards both ends, moved apart if tied
            steps = np.arange(_KNOTS)
            shares = (1 - np.cos(np.pi * steps / steps[-1])) / 2
            places = knots.searchsorted(known[np.rint(shares * (known.size - 1)).astype(int)])
            knots = knots[
                steps + np.maximum.accumulate(places - steps).clip(0, knots.size - _KNOTS)
            ]
        unit = _unit_if_skewed(known) if smooth else None
        return cls(name, tuple(knots.tolist()), unit, smooth, missing)

    @property
    def points(self) -> list[Any]:
        return [*self.knots] + [MISSING] * self.missing

    def _scaled(self, values: Any) -> np.ndarray:
        return np.asarray(values) if self.unit is None else np.arcsinh(np.divide(values, self.unit))

    def place(self, columns: dict[Any, Any]) -> Placed:
        values = self._scaled(as_numbers(self.name, columns[self.name]))
        knots, absent = self._scaled(self.knots), np.isnan(values)
        codes = np.searchsorted(knots[1:-1], values, "right").astype(np.int32)
        shares = (values - knots[codes]) / np.diff(knots)[codes]
        codes[absent], shares[absent] = knots.size if self.missing else -1, 0
        return Placed(codes, shares.clip(0, 1) if self.smooth else shares)

    def blocks(self, counts: np.ndarray, shrink: bool) -> list[Block]:
        """A slope, the bends about it, and the flag. The curve averages 0 over the rows."""
        knots = self._scaled(self.knots)
        weights = counts[: knots.size] / counts[: knots.size].sum()
        if self.smooth:  # a stray value, such as 9999, must not set the scale of the rest
            gaps = np.diff(knots)
            knots = np.append(0, np.cumsum(np.minimum(gaps, 8 * np.median(gaps))))
        line = knots - weights @ knots
        line /= np.sqrt(weights @ line**2)
        parts = [line[:, None]]
        if self.smooth and knots.size > 2:
            parts.append(_bends(line, weights))
        blocks = [Block(np.pad(x, ((0, int(self.missing)), (0, 0))), self.smooth) for x in parts]
        return blocks + [Block(np.eye(counts.size)[:, -1:], shrink)] * self.missing

    def bands(self, counts: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Each column's band for interactions, and their names: ranges with about equal rows."""
        size = len(self.knots)
        below = (np.cumsum(counts[:size]) - counts[:size] / 2) / counts[:size].sum()
        # A row has the column of the knot below it, and the last knot has no rows above it.
        shares = np.arange(1, _CURVE_BANDS) / _CURVE_BANDS
        cuts = np.unique(np.abs(below[:, None] - shares).argmin(0))
        cuts = cuts[(cuts > 0) & (cuts < size - 1)]
        edges = [f"{self.knots[at]:.6g}" for at in cuts]
        names = [f"{low} to under {high}" for low, high in itertools.pairwise(edges)]
        names = [f"under {edges[0]}", *names, f"{edges[-1]} or more"] if edges else ["any"]
        bands = np.append(cuts.searchsorted(np.arange(size), "right"), len(names))
        return bands[: counts.size], names + [MISSING] * self.missing

    @property
    def most_bands(self) -> int:
        return _CURVE_BANDS + self.missing


@dataclasses.dataclass(frozen=True)
class Spare:
    """A term for an interaction, with a column for each pair of bands. The fit fills it."""

    number: int
    side: int

    @property
    def points(self) -> list[Any]:
        return list(range(self.side**2))

    def blocks(self, counts: np.ndarray, shrink: bool) -> list[Block]:
        return [Block(np.eye(counts.size), True)]


def _bends(line: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The curves whose slope is a random walk, less their straight part, with mean square 1."""
    hinges = np.maximum(line[:, None] - line[1:-1], 0) * np.sqrt(line[2:] - line[:-2])
    hinges -= weights @ hinges + np.outer(line, (weights * line) @ hinges)
    _, sizes, turn = np.linalg.svd(np.sqrt(weights)[:, None] * hinges, full_matrices=False)
    return hinges @ turn.T / np.linalg.norm(sizes)


def _unit_if_skewed(ordered: np.ndarray) -> float | None:
    """A small value of a column that is more even in logs, as sums insured are."""
    if ordered[0] < 0:
        return None
    positive = ordered[np.searchsorted(ordered, 0, "right") :]
    unit = float(positive[positive.size // 100])
    sample = np.quantile(ordered, np.linspace(0.01, 0.99, 99))

    def skew(x: np.ndarray) -> float:
        return float(((x - x.mean()) ** 3).mean() / x.std() ** 3) if np.ptp(x) else 0.0

    return unit if skew(sample) > max(1, abs(skew(np.arcsinh(sample / unit)))) else None


Factor = Levels | Curve
Term = Factor | Spare

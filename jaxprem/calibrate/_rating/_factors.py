"""Which terms a user's factors get, and what to tell her about how they were read."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._labels import as_numbers, kind_of
from ._terms import Curve, Levels, Placed

_FEW_INTEGERS = 12  # more may be a number as well as a code
_MOST_CODES = 1000  # only one factor can afford more levels


class Entry(NamedTuple):
    """A term, where the rows fall in it, and whether its levels or its flag are shrunk."""

    term: Any
    placed: Placed
    shrink: bool

    def counts(self, used: np.ndarray) -> np.ndarray:
        """The number of `used` rows in each column."""
        (codes, shares), size = self.placed, len(self.term.points)
        used = used & (codes >= 0)
        whole = np.bincount(codes[used], minlength=size)
        onward = 0 * whole if shares is None else np.bincount(codes[used], shares[used], size)
        return whole - onward + np.roll(onward, 1)


def read(
    columns: dict[Any, Any], used: np.ndarray, shrink: Callable[[int], bool], smooth: bool
) -> tuple[list[Entry], list[str]]:
    """The terms of these factors, and sentences on how they were read.

    `shrink` says whether a factor with so many levels is shrunk.
    """
    entries: list[Entry] = []
    notes: list[str] = []
    kinds = {name: kind_of(column) for name, column in columns.items()}
    levels = {x: Levels.of(x, columns[x]) for x in columns if kinds[x] != "float"}
    sizes = {name: len(term.points) for name, (term, _) in levels.items()}
    many = sorted(
        (kinds[x] == "label", n, at) for at, (x, n) in enumerate(sizes.items()) if n > _MOST_CODES
    )
    widest = list(sizes)[many[-1][-1]] if many else None

    for name, column in columns.items():
        own, size = [], sizes.get(name, 0)
        either = kinds[name] == "integer" and size > _FEW_INTEGERS
        both = either and smooth and shrink(size)
        if kinds[name] == "float" or both:
            own.append(_number(name, as_numbers(name, column), used, shrink(2), smooth))
        if size and not (both and size > _MOST_CODES and name != widest):
            own.append(Entry(*levels[name], shrink(size)))
        if either:
            taken = ("a curve" if isinstance(x.term, Curve) else "levels" for x in own)
            notes.append(
                f"Factor {name!r} holds {size:,} different integers, and was given "
                f"{' and '.join(taken)}. Pass floats if it is a number, or text if it is a code."
            )
        counts = own[0].counts(used)
        if own[0].term.missing and counts[-1]:
            notes.append(
                f"Factor {name!r} is missing in {counts[-1]:,.0f} of {counts.sum():,.0f} rows, "
                "which get a multiplier of their own."
            )
        if np.count_nonzero(counts) == 1:
            notes.append(f"Factor {name!r} is the same in every row, so it has no effect.")
        entries += own
    return entries, notes


def _number(name: Any, values: np.ndarray, used: np.ndarray, shrink: bool, smooth: bool) -> Entry:
    absent = np.isnan(values)
    known = np.sort(values[used & ~absent])
    if known.size and known[0] < known[-1]:
        curve = Curve.of(name, known, smooth, bool(absent.any()))
        return Entry(curve, curve.place({name: values}), shrink)
    return Entry(*Levels.of(name, values), shrink)

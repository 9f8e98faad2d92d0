"""From a user's columns to the arrays of a fit: which terms there are, and where each row falls."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ._labels import as_numbers, kind_of
from ._matrix import POLICIES_AT_ONCE, Changes, Matrix, Rows
from ._terms import Block, Curve, Levels, Placed, Term

_WIDE = 64  # the factor with most levels is eliminated first, if it has more than these
_MOST_NARROW = 4000  # the other factors' columns make a dense matrix
_MOST_CODES = 1000  # of integers that are not the wide factor
_FEW_INTEGERS = 12
_PILOT = math.log(0.3)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """The terms, in the order of their columns. Column 0 is for none, and 1 is the intercept."""

    terms: tuple[Term, ...]
    names: tuple[Any, ...]  # the factors, in the user's order
    notes: tuple[str, ...]

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum([2, *(len(term.points) for term in self.terms)])

    def rows(self, placed: list[Placed], size: int) -> Rows:
        """X, from where the rows fall in each term. The intercept follows the curves."""
        shares = [x.shares for x in placed if x.shares is not None]
        codes = np.ones((len(placed) + 1, size), np.int32)
        for term, (x, start) in enumerate(zip(placed, self.starts.tolist(), strict=False)):
            codes[term + (term >= len(shares))] = np.where(x.codes < 0, 0, x.codes + start)
        return Rows(codes, np.reshape(shares, (len(shares), size)))  # type: ignore[arg-type]


class Entry(NamedTuple):
    """A term, where the rows fall in it, and whether its levels or its flag are shrunk."""

    term: Term
    placed: Placed
    shrink: bool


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
        counts = _counts(own[0].term, own[0].placed, used)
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


def build(
    entries: list[Entry], notes: list[str], used: np.ndarray, policies: np.ndarray | None = None
) -> tuple[Layout, Matrix]:
    """Put the curves first and the factor with most levels last, and join the terms' bases."""
    names = tuple(dict.fromkeys(entry.term.name for entry in entries))
    entries = sorted(entries, key=lambda x: 0 if isinstance(x.term, Curve) else len(x.term.points))
    layout = Layout(tuple(entry.term for entry in entries), names, tuple(notes))
    starts = layout.starts
    narrow = len(entries) - int(bool(entries) and starts[-1] - starts[-2] > _WIDE)
    if starts[narrow] > _MOST_NARROW:
        raise ValueError(
            f"only one factor may have thousands of levels, but {entries[-1].term.name!r} and "
            f"{entries[narrow - 1].term.name!r} both do: merge levels of one, or pass it as groups"
        )

    terms = [[Block(np.array([[0.0], [1.0]]), False)]]
    terms += [term.blocks(_counts(term, at, used), shrink) for term, at, shrink in entries[:narrow]]
    basis = _block_diagonal([np.hstack([block.basis for block in term]) for term in terms])
    blocks = [(x.basis.shape[1], x.shrunk) for term in terms for x in term if x.basis.size]
    wide = np.ones(starts[-1] - starts[narrow])
    for term, placed, shrink in entries[narrow:]:
        wide[_counts(term, placed, used).argmax()] = shrink
        blocks.append((wide.size, shrink))
    sizes, shrunk = map(np.array, zip(*blocks, strict=True))
    numbers = np.repeat(np.where(shrunk, np.cumsum(shrunk) - 1, -1), sizes).astype(np.int32)

    rows = layout.rows([entry.placed for entry in entries], used.size)
    changes = None if policies is None else _changes(entries[:narrow], layout, policies)
    pilot = np.full(shrunk.sum(), _PILOT)
    return layout, Matrix(rows, basis, wide, numbers, pilot, changes)  # type: ignore[arg-type]


def _block_diagonal(parts: list[np.ndarray]) -> np.ndarray:
    ends = np.cumsum([part.shape[1] for part in parts])
    pads = [
        ((0, 0), (end - x.shape[1], ends[-1] - end)) for x, end in zip(parts, ends, strict=True)
    ]
    return np.vstack(list(map(np.pad, parts, pads)))


def _counts(term: Term, placed: Placed, used: np.ndarray) -> np.ndarray:
    """The number of rows in each column."""
    codes, size = placed.codes[used], len(term.points)
    onward = (
        np.zeros(size) if placed.shares is None else np.bincount(codes, placed.shares[used], size)
    )
    return np.bincount(codes, minlength=size) - onward + np.roll(onward, 1)


def _changes(entries: list[Entry], layout: Layout, policies: np.ndarray) -> Changes | None:
    leaders = np.zeros(policies.max() + 1, int)
    leaders[policies] = np.arange(policies.size)
    leaders = leaders[policies]
    curves, starts = sum(isinstance(term, Curve) for term in layout.terms), layout.starts
    slots, columns = [], []
    for at, entry in enumerate(entries):
        if any(x is not None and (x != x[leaders]).any() for x in entry.placed):
            slots += [at, curves + at] if at < curves else [curves + at + 1]
            columns += range(starts[at], starts[at + 1])
    if not slots:
        return None
    order = np.argsort(policies, kind="stable")
    block = policies[order] // POLICIES_AT_ONCE
    sizes = np.bincount(block)
    table = np.full((sizes.size, sizes.max()), -1, np.int32)
    table[block, np.arange(order.size) - (np.cumsum(sizes) - sizes)[block]] = order
    return Changes(np.array(slots, np.int32), np.array(columns, np.int32), table)  # type: ignore[arg-type]

"""From the factors' terms to the arrays of a fit."""

import dataclasses
import itertools
import math
from typing import Any

import jax
import numpy as np

from ._factors import Entry
from ._interactions import Crosses
from ._matrix import POLICIES_AT_ONCE, Changes, Matrix, Rows
from ._terms import Block, Curve, Factor, Placed, Spare, Term

_WIDE = 64  # the factor with most levels is eliminated first, if it has more than these
_MOST_NARROW = 4000  # the other factors' columns make a dense matrix
_PILOT = 0.5  # the first guess at the deviation of the log rate, from all factors together


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """What the columns of X mean. Column 0 is for none, and 1 is the intercept.

    Attributes:
        terms: In the order of their columns.
        names: The factors, in the user's order.
        bands: The factors that may interact, each with the names of its bands.
    """

    terms: tuple[Term, ...]
    names: tuple[Any, ...]
    notes: tuple[str, ...]
    bands: tuple[tuple[Any, tuple[str, ...]], ...] = ()

    @property
    def starts(self) -> list[int]:
        """Each term's first column, and the end of the last."""
        return list(itertools.accumulate((len(term.points) for term in self.terms), initial=2))

    @property
    def factors(self) -> dict[int, Factor]:
        """The terms that are not spare, by their places."""
        return {at: term for at, term in enumerate(self.terms) if not isinstance(term, Spare)}

    @property
    def curves(self) -> list[Any]:
        return [term.name for term in self.terms if isinstance(term, Curve)]

    def code_row(self, at: int) -> int:
        """Where `Rows.codes` has this term. The intercept follows the curves."""
        return at + (not isinstance(self.terms[at], Curve))

    def rows(self, placed: dict[int, Placed], size: int) -> Any:
        """X, from where the rows fall in each term."""
        shares = [x.shares for x in placed.values() if x.shares is not None]
        codes, starts = np.zeros((len(self.terms) + 1, size), np.int32), self.starts
        codes[len(shares)] = 1
        for at, (own, _) in placed.items():
            codes[self.code_row(at)] = np.where(own < 0, 0, own + starts[at])
        return Rows(codes, np.reshape(shares, (len(shares), size)))  # type: ignore[arg-type]


def build(
    entries: list[Entry], notes: list[str], used: np.ndarray, interactions: int = 0
) -> tuple[Layout, Matrix]:
    """Put the curves first and the factor with most levels last, and join the terms' bases."""
    names = tuple(dict.fromkeys(entry.term.name for entry in entries))
    side = max((entry.term.most_bands for entry in entries), default=0)
    nowhere = Placed(np.full(used.size, -1, np.int32))
    spare = range(min(interactions, math.comb(len(names), 2)))
    entries = entries + [Entry(Spare(number, side), nowhere, True) for number in spare]
    entries.sort(key=lambda x: 0 if isinstance(x.term, Curve) else len(x.term.points))
    layout = Layout(tuple(entry.term for entry in entries), names, tuple(notes))
    starts, counts = layout.starts, [entry.counts(used) for entry in entries]
    narrow = len(entries) - int(bool(entries) and starts[-1] - starts[-2] > _WIDE)
    if starts[narrow] > _MOST_NARROW:
        raise ValueError(
            f"only one factor may have thousands of levels, but {entries[-1].term.name!r} and "
            f"{entries[narrow - 1].term.name!r} both do: merge levels of one, or pass it as groups"
        )

    terms = [[Block(np.array([[0.0], [1.0]]), False)]]
    terms += [x.term.blocks(n, x.shrink) for x, n in zip(entries[:narrow], counts, strict=False)]
    basis = _block_diagonal([np.hstack([block.basis for block in term]) for term in terms])
    blocks = [(x.basis.shape[1], x.shrunk) for term in terms for x in term if x.basis.size]
    wide = np.ones(starts[-1] - starts[narrow])
    if wide.size:
        wide[counts[-1].argmax()] = entries[-1].shrink
        blocks.append((wide.size, entries[-1].shrink))
    sizes, shrunk = map(np.array, zip(*blocks, strict=True))
    numbers = np.repeat(np.where(shrunk, np.cumsum(shrunk) - 1, -1), sizes).astype(np.int32)

    rows = layout.rows({at: entries[at].placed for at in layout.factors}, used.size)
    layout, crosses = _crosses(layout, counts, side) if spare else (layout, None)
    pilot = np.full(shrunk.sum(), math.log(_PILOT**2 / max(shrunk.sum() - len(spare), 1)) / 2)
    return layout, Matrix(rows, basis, wide, numbers, pilot, None, crosses)  # type: ignore[arg-type]


def _block_diagonal(parts: list[np.ndarray]) -> np.ndarray:
    ends = np.cumsum([part.shape[1] for part in parts])
    pads = [
        ((0, 0), (end - x.shape[1], ends[-1] - end)) for x, end in zip(parts, ends, strict=True)
    ]
    return np.vstack(list(map(np.pad, parts, pads)))


def _crosses(layout: Layout, counts: list[np.ndarray], side: int) -> tuple[Layout, Crosses]:
    starts, factors = layout.starts, layout.factors
    bands, named, places = np.full(starts[-1], -1), [], []
    for name in layout.names:  # of integers that have both, the curve comes first
        at = next(at for at, term in factors.items() if term.name == name)
        bands[starts[at] : starts[at + 1]], names = factors[at].bands(counts[at])
        named.append((name, tuple(names)))
        places.append(layout.code_row(at))
    spare = [at for at in range(len(layout.terms)) if at not in factors]
    columns = [starts[at] + np.arange(side**2).reshape(side, side) for at in spare]
    arrays = list(map(layout.code_row, spare)), columns, [*itertools.combinations(places, 2)], bands
    return dataclasses.replace(layout, bands=tuple(named)), Crosses(*map(_integers, arrays))


def _integers(values: Any) -> Any:
    return np.array(values, np.int32)


def merged(rows: Any, policies: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
    """One row of each set of alike rows, and each row's set; None if few rows are alike."""
    if len(rows.shares):
        return None
    size = rows.codes.shape[1]
    keys, span = np.zeros(size, np.int64), 1
    for codes in [*([] if policies is None else [policies]), *rows.codes]:
        low, high = int(codes.min()), int(codes.max())
        if span * (high - low + 1) >= 2**62:
            keys, span = np.unique(keys, return_inverse=True)[1], size
        keys, span = keys * (high - low + 1) + (codes - low), span * (high - low + 1)
    if span <= size:  # counting is quicker than sorting
        sets = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
    else:
        sets = np.unique(keys, return_inverse=True)[1]
    return (_leaders(sets), sets.astype(np.int32)) if sets.max() < size // 2 else None


def _leaders(sets: np.ndarray) -> np.ndarray:
    leaders = np.zeros(sets.max() + 1, int)
    leaders[sets] = np.arange(sets.size)
    return leaders


def changes_of(layout: Layout, matrix: Any, policies: np.ndarray) -> Changes | None:
    """Which narrow terms change within some policy. If any does, so may an interaction."""
    (codes, shares), starts = matrix.rows, layout.starts
    leaders, narrow = _leaders(policies)[policies], len(layout.terms) - bool(matrix.wide.size)

    def changes(at: int) -> bool:
        return any((x != x[leaders]).any() for x in [codes[layout.code_row(at)], *shares[at:][:1]])

    terms = [at for at in layout.factors if at < narrow and changes(at)]
    if not terms:
        return None
    terms += [at for at in range(narrow) if at not in layout.factors]
    slots = [at for at in terms if at < len(shares)]
    slots += [len(shares) + layout.code_row(at) for at in terms]
    columns = np.concatenate([np.arange(starts[at], starts[at + 1]) for at in terms])
    order = np.argsort(policies, kind="stable")
    block = policies[order] // POLICIES_AT_ONCE
    sizes = np.bincount(block)
    table = np.full((sizes.size, sizes.max()), -1)
    table[block, np.arange(order.size) - (np.cumsum(sizes) - sizes)[block]] = order
    return Changes(*map(_integers, (slots, columns, table)))

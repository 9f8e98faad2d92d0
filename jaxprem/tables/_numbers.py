"""Numbers as people write them. The decimal mark is settled for a whole column, never a cell."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import is_blank, mask, matches
from ._dress import CURRENCY, undress
from ._errors import quoted
from ._options import NUMBER_ROLES
from ._table import Table

# Far above any sum of money, and low enough that sums of squares stay finite.
_LARGEST = 1e100

_MONEY = ("loss", "premium", "amount", "claim_deductible", "claim_limit", "offer", "last_premium")
_OTHER = {".": ",", ",": "."}


def _grammar(decimal: str, group: str) -> str:
    plain = rf"(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d{{1,3}})?"
    # Groups of three, or of two before the last as in India.
    leading = rf"[1-9]\d{{0,2}}([{group}]\d{{3}})*|[1-9]\d?([{group}]\d\d)+"
    return rf"^-?({plain}|({leading})[{group}]\d{{3}}([{decimal}]\d*)?|inf)$|^$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class _Written(NamedTuple):
    """The cells that are more than digits: where, their bare text, and which marks they fit."""

    places: np.ndarray
    bare: pa.Array
    fits: dict[str, np.ndarray]

    def proven(self) -> set[str]:
        point, comma = self.fits["."], self.fits[","]
        return {m for m, only in [(".", point & ~comma), (",", comma & ~point)] if only.any()}


def parse_numbers(table: Table, factors: Iterable[str] = ()) -> None:
    """Fill in `table.numbers` for the roles that are numbers, and `factors`. Missing is NaN."""
    decimal = table.request.options.decimal
    roles = [*(role for role in table.text if role in NUMBER_ROLES), *factors]
    written = {role: _survey(table, role) for role in roles}
    proven = set().union(*(cells.proven() for cells in written.values()))
    for role, cells in written.items():
        mark = _given_mark(table, role, written) if decimal else _mark(table, role, cells, proven)
        table.refuse(
            _rows(table, cells.places[~cells.fits[mark]]),
            role,
            f"does not fit the decimal mark {mark!r} of "
            + ("--decimal" if decimal else "the other numbers"),
            f"Write all of the column one way, and give {table.request.flag('decimal', 'MARK')}.",
        )
        bare = pc.replace_substring(cells.bare, "," if mark == "." else ".", "")
        bare = pc.replace_substring(bare, ",", ".") if mark == "," else bare
        present = ~is_blank(bare)
        numbers = table.numbers[role]
        numbers[cells.places[present]] = bare.filter(present).cast(pa.float64()).to_numpy()

        if role == "claim_limit":
            numbers[numbers > _LARGEST] = np.inf
        too_large = (numbers < -_LARGEST) | ((numbers > _LARGEST) & (role != "claim_limit"))
        remedy = "Correct it, or empty the cell if it is unknown."
        table.refuse(too_large, role, "is infinite or too large", remedy)


def is_number(text: pa.Array) -> np.ndarray:
    """Which cells are numbers or missing, under either decimal mark."""
    plain = mask(pc.ascii_is_decimal(text))
    bare = undress(text.filter(~plain))[0]
    plain[~plain] = np.logical_or(*_fits(bare).values())
    return plain


def _rows(table: Table, places: np.ndarray) -> np.ndarray:
    where = np.zeros(len(table), bool)
    where[places] = True
    return where


def _survey(table: Table, role: str) -> _Written:
    """Convert the cells of digits alone, and see how the others are written."""
    text = table.text[role]
    numbers = table.numbers.setdefault(role, np.full(len(table), np.nan))
    whole = mask(pc.ascii_is_decimal(text))
    numbers[whole] = text.filter(whole).cast(pa.float64()).to_numpy()

    places = np.flatnonzero(~whole & ~is_blank(text))
    bare = text.take(places)
    fits = _fits(bare)
    dressed = ~(fits["."] | fits[","])
    if dressed.any():
        undressed = _undress_all(table, role, places[dressed])
        bare = pc.replace_with_mask(bare, dressed, undressed)
        for mark, fitting in _fits(undressed).items():
            fits[mark][dressed] = fitting
    table.refuse(
        _rows(table, places[~fits["."] & ~fits[","]]),
        role,
        "is not a number",
        "Correct it, or empty the cell if it is unknown.",
    )
    return _Written(places, bare, fits)


def _fits(bare: pa.Array) -> dict[str, np.ndarray]:
    """Which cells are numbers under each decimal mark."""
    return {mark: matches(bare, grammar) for mark, grammar in _GRAMMARS.items()}


def _undress_all(table: Table, role: str, places: np.ndarray) -> pa.Array:
    undressed, signs, spellings, codes = undress(table.text[role].take(places))
    if currency := next(filter(None, signs), None):
        priced = np.array([bool(sign) for sign in signs])[codes]
        other = np.array([sign not in ("", currency) for sign in signs])[codes]
        cause = f"is in another currency than the {quoted(currency)} above it"
        table.refuse(_rows(table, places[other]), role, cause, "Convert them to one currency.")
        sentence = f"Took {quoted(currency)} off the {role} of {{rows}}"
        table.note(_rows(table, places[priced]), sentence)
    for pattern, reading in [
        (r"\(.*\d.*\)|\d[^.,\d]*-\s*$", "as negative, for its brackets or its minus at the end"),
        (r"^\D*[-–—]\D*$", "as 0, for its accounting dash"),
    ]:
        found = matches(spellings, pattern)[codes] & ~is_blank(undressed)
        table.note(_rows(table, places[found]), f"Read the {role} of {{rows}} {reading}")
    return undressed


def _holding(table: Table, cells: _Written, mark: str) -> np.ndarray:
    return _rows(table, cells.places[mask(pc.match_substring(cells.bare, mark))])


def _mark(table: Table, role: str, cells: _Written, elsewhere: set[str]) -> str:
    """The mark that the column proves, or else the other columns, or else the delimiter."""
    if proven := cells.proven():
        return max(sorted(proven, reverse=True), key=lambda mark: cells.fits[mark].sum())
    flag = table.request.flag
    cause = "may have a decimal mark or a thousands separator"
    remedy = f"Name the decimal mark with {flag('decimal', '.')} or {flag('decimal', ',')}"
    if len(elsewhere) == 1:
        (mark,) = elsewhere
    elif table.comma_separated and not elsewhere:
        mark = "."
    else:
        table.refuse(_rows(table, cells.places[matches(cells.bare, "[.,]")]), role, cause, remedy)
        return "."
    if role in _MONEY and _looks_grouped(table, role, cells, mark):
        table.refuse(_holding(table, cells, mark), role, cause, remedy)
    table.note(
        _holding(table, cells, _OTHER[mark]),
        f"Read {_OTHER[mark]!r} as a thousands separator in the {role} of {{rows}}",
        f"If it is the decimal mark, give {flag('decimal', _OTHER[mark])}",
    )
    return mark


def _looks_grouped(table: Table, role: str, cells: _Written, mark: str) -> bool:
    """Whether money with three digits after each `mark` is unlikely to have three decimals."""
    marked = _holding(table, cells, mark)
    if not marked.any():
        return False
    if matches(table.text[role].filter(marked), CURRENCY).any():
        return True
    # A program that writes 950 for 950.000 would write 3.5 for 3.500, and one in ten is such.
    whole = (~marked & matches(table.text[role], r"\d")).any()
    return bool(whole and (marked.sum() >= 10 or matches(cells.bare, r"[.,]\d\d0$").any()))


def _given_mark(table: Table, role: str, written: dict[str, _Written]) -> str:
    """The mark of --decimal, unless this column shows that it was meant for others."""
    request, cells = table.request, written[role]
    mark = request.options.decimal or "."
    other = _OTHER[mark]
    if any(mark in each.proven() for each in written.values()):
        return mark
    money = [each for role, each in written.items() if role in _MONEY]
    proven = any(other in each.proven() for each in money)
    # Amounts may have been formatted by hand, beside exposures as a program wrote them.
    grouped = not proven and any(_holding(table, each, other).any() for each in money)
    shared = "decimal" in request.options.shared
    if (shared and proven) or (other in cells.proven() and (shared or grouped)):
        sentence = f"Read the {role} of {{rows}} with the decimal mark {other!r}, despite --decimal"
        table.note(_rows(table, cells.places[matches(cells.bare, "[.,]")]), sentence)
        return other
    if shared and role in _MONEY and not (table.comma_separated and mark == "."):
        table.refuse(
            _holding(table, cells, mark),
            role,
            "has three decimals under a --decimal that may be meant for another file",
            f"Give --decimal {request.file}={other} or --decimal {request.file}={mark}",
        )
    return mark

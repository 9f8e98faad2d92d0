"""Numbers as people write them. The decimal mark is settled for a whole column, never a cell."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import DASHES, MISSING, TEXT, distinct, is_blank, joined, mask, matches
from ._errors import quoted
from ._options import NUMBER_ROLES
from ._table import Table

# Far above any sum of money, and low enough that sums of squares stay finite.
_LARGEST = 1e100

_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SGD|HKD|INR|KRW|DKK|SEK|NOK|ISK|PLN|CZK|HUF|RON|BGN"
    "|RUB|UAH|TRY|ILS|AED|SAR|ZAR|NGN|KES|EGP|BRL|MXN|ARS|CLP|COP|IDR|MYR|THB|PHP|TWD|VND"
)
CURRENCY = rf"[A-Z]{{0,2}}\$|[¢-¥฿₠-⃀円元]|{_CODES}|(?:[Kk]r|S?Fr|Rs|руб)\.?|zł|Kč|Ft"
_CURRENCY = re.compile(CURRENCY)
_SIGNED = re.compile(r"\( *(.+?) *\)|- *(.+)|(.+?) ?-|\+? *([^-].*)")
_SPACED = re.compile(r"[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_GAPS = " '’\xa0\u202f"
_FRAMED = (
    r"^(?P<before>(?:\PN*[^\pN.,])?)"
    rf"(?P<digits>[1-9]\d{{0,2}}(?:[{_GAPS}]\d{{3}})+(?:[.,]\d+)?|\d(?:[\d.,]*\d)?)"
    r"(?P<after>\PN*)$"
)
_INFINITE = ("inf", "infinity", "∞", "unlimited", "no limit")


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
        mark = decimal or _decimal_mark(table, role, cells, proven)
        table.refuse(
            _rows(table, cells.places[~cells.fits[mark]]),
            role,
            f"does not fit the decimal mark {mark!r} of "
            + ("--decimal" if decimal else "the other numbers"),
            "Write all of the column one way, and name its mark with --decimal.",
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
    frames, digits = _take_out_digits(text.filter(~plain))
    bare = _undressed(frames, digits)[0]
    plain[~plain] = matches(bare, _GRAMMARS["."]) | matches(bare, _GRAMMARS[","])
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
    dressed = ~matches(bare, r"^-?[\d.,]*\d([eE][-+]?\d+)?$")
    if dressed.any():
        bare = pc.replace_with_mask(bare, dressed, _undress_all(table, role, places[dressed]))
    fits = {mark: matches(bare, grammar) for mark, grammar in _GRAMMARS.items()}
    table.refuse(
        _rows(table, places[~fits["."] & ~fits[","]]),
        role,
        "is not a number",
        "Correct it, or empty the cell if it is unknown.",
    )
    return _Written(places, bare, fits)


def _undress_all(table: Table, role: str, places: np.ndarray) -> pa.Array:
    frames, digits = _take_out_digits(table.text[role].take(places))
    undressed, signs, spellings, codes = _undressed(frames, digits)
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


def _undressed(
    frames: pa.Array, digits: pa.Array
) -> tuple[pa.Array, list[str], pa.Array, np.ndarray]:
    """The bare cells; the distinct frames' currencies; those frames; and each cell's among them."""
    spellings, codes = distinct(frames)
    read = [_undress(spelling) for spelling in spellings.to_pylist()]
    bare = [text for text, _ in read]
    before, after = (
        pa.array([x.partition("1")[i] for x in bare], TEXT).take(codes) for i in (0, 2)
    )
    undressed = pc.coalesce(joined(before, digits, after), pa.array(bare, TEXT).take(codes))
    return undressed, [sign for _, sign in read], spellings, codes


def _take_out_digits(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Split "(5 000 €)" into "(1 €)" and "5000": a column has many numbers but few such frames.

    A cell of any other form is its own frame, and its digits are null.
    """
    before, digits, after = pc.extract_regex(text, _FRAMED).flatten()
    for gap in _GAPS:
        digits = pc.replace_substring(digits, gap, "")
    return pc.coalesce(joined(before, "1", after), text), digits


def _undress(cell: str) -> tuple[str, str]:
    """A cell's sign, digits and marks (nothing if it is missing), and its currency."""
    if len(cell) > 200:
        return "?", ""
    # Only widths and spaces are folded: the full compatibility form would turn 10² into 102.
    text = cell if cell.isascii() else re.sub(r"[\s！-～￠-￦]", _narrow, cell)
    text = text.strip(" \t\n\0\u200b\ufeff").replace("−", "-").replace("–", "-")
    # Excel's accounting formats show 0 as a dash, padded to line up with the decimals.
    if text == "-" and cell.endswith("-   "):
        return "0", ""
    if text.lower() in MISSING:
        return "", ""
    currency = ""
    if found := _CURRENCY.search(text):
        before, after = text[: found.start()], text[found.end() :]
        if re.search(r"[\d.,]", before) and re.search(r"\d", after):
            return "?", ""
        text, currency = before.strip() + after.strip(), found.group().rstrip(".")
        if text in DASHES:
            return "0", currency
    if text.endswith((",-", ".-")) and text[-3:-2].isdigit():  # 1.234,- is a round sum.
        text = text[:-1] + "0"
    signed = _SIGNED.fullmatch(text)
    if not signed or not signed.lastindex:
        return "?", ""
    digits = signed.group(signed.lastindex)
    if digits.lower() in _INFINITE:
        digits = "inf"
    elif _SPACED.fullmatch(digits):
        digits = re.sub("[ '’]", "", digits)
    return ("-" if signed.lastindex < 4 else "") + digits, currency


def _narrow(found: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", found.group())


def _decimal_mark(table: Table, role: str, cells: _Written, elsewhere: set[str]) -> str:
    """The mark that the column proves, or else the other columns, or else the delimiter."""
    if proven := cells.proven():
        return max(sorted(proven, reverse=True), key=lambda mark: cells.fits[mark].sum())
    doubtful = _rows(table, cells.places[matches(cells.bare, "[.,]")])
    if len(elsewhere) == 1:
        (mark,) = elsewhere
    elif table.comma_separated and not elsewhere:
        mark = "."
    else:
        table.refuse(
            doubtful,
            role,
            "may have a decimal mark or a thousands separator",
            "Name the decimal mark with --decimal . or --decimal ,",
        )
        return "."
    group = "," if mark == "." else "."
    table.note(
        _rows(table, cells.places[mask(pc.match_substring(cells.bare, group))]),
        f"Read {group!r} as a thousands separator in the {role} of {{rows}}",
        f"If it is the decimal mark, give --decimal {group}",
    )
    return mark

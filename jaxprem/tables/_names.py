"""Policy numbers, which are text and stay as typed."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import MISSING, TEXT, distinct, is_missing, mask, matches
from ._table import Table

# Spellings of a missing value that are also names and codes, such as North America's.
_ALSO_NAMES = ("NA", "None", "Nan")


def tidy_names(table: Table) -> None:
    """Remove the differences that nobody can see, and empty the cells that say "missing"."""
    typed, codes = distinct(table.text["policy"])
    names = typed
    odd = matches(typed, r'[^ -~]|^ | $|^="')
    if odd.any():
        tidied = pa.array(map(_tidy, typed.filter(odd).to_pylist()), TEXT)
        names = pc.replace_with_mask(typed, odd, tidied)
    doubtful = mask(pc.is_in(names, pa.array(_ALSO_NAMES, TEXT)))
    missing = is_missing(names, MISSING) & ~doubtful
    changed = mask(pc.not_equal(names, typed)) & ~missing
    table.text["policy"] = pc.if_else(missing, pa.scalar("", TEXT), names).take(codes)

    table.note(changed[codes], "Tidied the spaces, quotes or accents in the policy of {rows}")
    table.note(
        doubtful[codes],
        "Took NA, None or Nan as a policy's name in {rows}",
        "If it means unknown, empty the cell.",
    )
    table.refuse(
        matches(names, r"^\d[.,]\d+E\+[1-9]\d$")[codes],
        "policy",
        "is a long number that a spreadsheet has rounded",
        "Export the policy numbers as text.",
    )


def _tidy(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip().strip("\0\u200b\ufeff").strip()
    # Exports write ="007" to keep the zeros in a spreadsheet.
    wrapped = re.fullmatch(r'="([^"]+)"', name)
    return wrapped.group(1) if wrapped else name


def index_names(table: Table) -> tuple[list[str], np.ndarray]:
    """The distinct names, with 9 before 10 and P9 before P10, and each row's index among them."""
    names, codes = distinct(table.text["policy"])
    _, folded = distinct(pc.utf8_ltrim(pc.utf8_lower(names), "0"))
    table.note(
        (np.bincount(folded)[folded] > 1)[codes],
        "Kept apart the policies of {rows} whose names differ only in case or leading zeros",
        "If they are the same, write them alike.",
    )
    parts = pc.extract_regex(names, r"^(?P<prefix>\D*)0*(?P<digits>\d*)")
    prefix, digits = parts.flatten()
    keys = {"prefix": prefix, "size": pc.binary_length(digits), "digits": digits, "name": names}
    order = pc.sort_indices(pa.table(keys), [(key, "ascending") for key in keys]).to_numpy()
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return names.take(order).to_pylist(), rank[codes]

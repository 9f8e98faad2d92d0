"""Ids, which are text. They stay as typed, but for what nobody sees or a float's format added."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import TEXT, distinct, is_missing, mask, matches
from ._table import Table

# Spellings of a missing value that are also names and codes, such as North America's.
_ALSO_NAMES = ("NA", "None", "Nan")
# 1.000 is left out, because it may be a thousand.
_FLOAT = r"^(?:0|[1-9]\d*)[.,](?:00?|0{4,})$|^[1-9]\d{3,}[.,]000$"
_POWER = re.compile(r"([1-9])(?:[.,](\d+))?[eE]\+(\d\d)")
_GROUPED = r"^[1-9]\d{0,2}(?:[., '’]\d{3})+$|^'\d+$"


def tidy_names(table: Table, role: str = "policy") -> None:
    """Give each id one spelling, and empty the cells that say "missing"."""
    if mask(pc.ascii_is_decimal(table.text[role])).all():
        return
    typed, codes = table.distinct(role)
    names = tidy(typed)
    doubtful = mask(pc.is_in(names, pa.array(_ALSO_NAMES, TEXT)))
    missing = is_missing(names) & ~doubtful
    changed = mask(pc.not_equal(names, typed)) & ~missing
    if changed.any() or missing.any():
        table.text[role] = pc.if_else(missing, pa.scalar("", TEXT), names).take(codes)

    if changed.any():
        first = int(changed.argmax())
        example = f"{typed[first].as_py()[:40]!a} to {names[first].as_py()[:40]!a}"
        table.note(changed[codes], f"Tidied the {role} of {{rows}}, such as {example}")
    table.note(
        doubtful[codes],
        f"Took NA, None or Nan as the {role} in {{rows}}",
        "If it means unknown, empty the cell.",
    )
    table.refuse(
        matches(names, r"^\d[.,]\d+E\+[1-9]\d$")[codes],
        role,
        "is a long number that a spreadsheet has rounded",
        "Export the ids as text.",
    )


def tidy(names: pa.Array) -> pa.Array:
    """Distinct labels, each without invisible characters and without the marks of a number."""
    odd = matches(names, r'[^ -~]|^ | $|  |^="')
    if odd.any():
        visible = pa.array(map(_visible, names.filter(odd).to_pylist()), TEXT)
        names = pc.replace_with_mask(names, odd, visible)
    marked = matches(names, r"^'\d+$|^\d+[., '’eE][\d., '’eE+]+$")
    if marked.any():
        names = pc.replace_with_mask(names, marked, _as_integers(names.filter(marked), names))
    return names


def _visible(name: str) -> str:
    name = " ".join(unicodedata.normalize("NFC", name).split())
    if not name.isprintable():
        name = " ".join("".join(c for c in name if unicodedata.category(c)[0] != "C").split())
    # Exports write ="007" to keep the zeros in a spreadsheet.
    wrapped = re.fullmatch(r'="([^"]+)"', name)
    return re.sub("[\u2010\u2011]", "-", wrapped[1] if wrapped else name)


def _as_integers(marked: pa.Array, names: pa.Array) -> pa.Array:
    """1314.0 and 1.314E+03 are 1314. So is 1,314, but only beside it."""
    stems = pc.replace_substring_regex(marked, r"[.,]\d+$", "")
    # Beside 7.1, the id 7.0 has two parts.
    parted = stems.filter(matches(marked, r"^\d+[.,]0*[1-9]\d*$") & ~matches(marked, _GROUPED))
    floats = matches(marked, _FLOAT) & ~mask(pc.is_in(stems, parted))
    digits = pc.replace_substring_regex(marked, r"\D", "")
    twins = matches(marked, _GROUPED)
    if twins.any():
        twins = twins & mask(pc.is_in(digits, names))
    whole = pc.if_else(floats, stems, pc.if_else(twins, digits, marked))
    powers = matches(marked, f"^{_POWER.pattern}$")
    if powers.any():
        known = set(names.to_pylist())
        written = [_written_out(name, known) for name in marked.filter(powers).to_pylist()]
        whole = pc.replace_with_mask(whole, powers, pa.array(written, TEXT))
    return whole


def _written_out(name: str, known: set[str]) -> str:
    """A power of ten in full, unless it may have been rounded."""
    first, rest, power = _POWER.findall(name)[0]
    digits = (first + rest.rstrip("0")).ljust(int(power) + 1, "0")
    exact = len(rest) >= int(power) or (int(power) < 10 and (not rest or digits in known))
    return digits if exact and len(digits) == int(power) + 1 <= 15 else name


def without_groups(names: pa.Array) -> pa.Array:
    """Names such as 1,314 and 1314.0 as digits alone, for matching those of another file."""
    digits = pc.replace_substring_regex(names, r"\D", "")
    stems = pc.replace_substring_regex(names, r"[.,]0+$", "")
    return pc.if_else(
        matches(names, _GROUPED), digits, pc.if_else(matches(names, _FLOAT), stems, names)
    )


def loosely(names: pa.Array) -> pa.Array:
    """Names without their case and leading zeros, in which two systems often differ."""
    return pc.utf8_ltrim(pc.utf8_lower(names), "0")


def index_names(table: Table) -> tuple[pa.Array, np.ndarray]:
    """The distinct names, with 9 before 10 and P9 before P10, and each row's index among them."""
    names, codes = table.distinct("policy")
    if not (loose := loosely(names)).equals(names):
        _, folded = distinct(loose)
        table.note(
            (np.bincount(folded)[folded] > 1)[codes],
            "Kept apart the policies of {rows} whose names differ only in case or leading zeros",
            "If they are the same, write them alike.",
        )
    order = natural_order(names)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return names.take(order), rank[codes]


def natural_order(names: pa.Array) -> np.ndarray:
    prefix, digits = pc.extract_regex(names, r"^(?P<prefix>\D*)0*(?P<digits>\d*)").flatten()
    keys = {"prefix": prefix, "size": pc.binary_length(digits), "digits": digits, "name": names}
    return pc.sort_indices(pa.table(keys), [(key, "ascending") for key in keys]).to_numpy()

"""Columns of cells, each of which is text or a number that its source stored as a number."""

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()
DASHES = ("-", "--", "---", "–", "—", "−")
MISSING = frozenset(
    {"", ".", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "\\n"}
    | {"null", "(null)", "<null>", "none", "missing", "unknown", "(blank)", *DASHES}
)
_UTC = (None, "UTC", "utc", "Etc/UTC", "GMT", "+00:00")
_PLAIN = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


class Cells(NamedTuple):
    """A column. `text` is empty where `stored` has a number; `stored` is None if it has none."""

    text: pa.Array
    stored: np.ndarray | None = None

    def take(self, indices: np.ndarray) -> "Cells":
        return Cells(self.text.take(indices), None if self.stored is None else self.stored[indices])

    def shown(self) -> pa.Array:
        """Every cell as text, with a stored 2020.0 as 2020."""
        if self.stored is None:
            return self.text
        return pc.coalesce(pa.array(self.stored, from_pandas=True).cast(TEXT), self.text)


def concatenated(parts: Sequence[Cells]) -> Cells:
    text = pa.concat_arrays([part.text for part in parts])
    if all(part.stored is None for part in parts):
        return Cells(text)
    stored = [np.full(len(x.text), np.nan) if x.stored is None else x.stored for x in parts]
    return Cells(text, np.concatenate(stored))


def mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, pattern))


def has_letters(text: pa.Array) -> bool:
    """False for most columns of numbers, which is far quicker to see than any pattern."""
    content = text.buffers()[2]
    return bool(content and np.frombuffer(content, np.uint8).max() >= ord("A"))


def is_blank(text: pa.Array) -> np.ndarray:
    return (pc.binary_length(text).to_numpy() == 0) | mask(pc.utf8_is_space(text))


def is_missing(text: pa.Array) -> np.ndarray:
    return is_one_of(text, MISSING)


def is_one_of(text: pa.Array, spellings: Iterable[str]) -> np.ndarray:
    folded = pc.ascii_lower(pc.utf8_trim_whitespace(text))
    return mask(pc.is_in(folded, pa.array(spellings, TEXT)))


def joined(*parts: pa.Array | str, between: str = "") -> pa.Array:
    return pc.binary_join_element_wise(
        *(pa.scalar(part, TEXT) if isinstance(part, str) else part for part in (*parts, between))
    )


def distinct(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct values in order of appearance, and each cell's index among them."""
    encoded = text.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def ranked(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct counts in order, and each one's index among them. Dense ones need no sort."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    held = np.zeros(keys.max() + 1, bool)
    held[keys] = True
    return np.flatnonzero(held), (np.cumsum(held) - 1)[keys]


def as_text(value: Any) -> str:
    """A Python value as a spreadsheet shows it: 2020.0 is 2020, and midnight is its date."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if pd.isna(value) is True or value is np.ma.masked:
        return ""
    if (
        isinstance(value, datetime.datetime)
        and any(value.timetuple()[3:6])
        and not value.utcoffset()
    ):
        return value.isoformat()  # It may be another zone's midnight, stored in UTC.
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, decimal.Decimal) and value.is_finite() and value == int(value):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) <= 2**53 else f"{value:.14E}"
    return str(value)


def from_objects(values: Iterable[Any], *, key: bool) -> Cells:
    """Cells from Python values of any mix of types. A key's numbers become text."""
    values = list(values)
    kinds = set(map(type, values))
    if kinds == {str}:
        return Cells(pa.array(values, TEXT))
    if kinds == {float}:
        floats = np.array(values)
        if not key:
            return _stored(floats)
        if (abs(floats) <= 2**53).all() and (floats % 1 == 0).all():
            return Cells(pa.array(floats.astype(np.int64)).cast(TEXT))
    if key:
        return Cells(pa.array(map(as_text, values), TEXT))
    text, stored = [], []
    for value in values:
        number = isinstance(value, float | int | numbers.Real | decimal.Decimal)
        number = number and not isinstance(value, bool)
        text.append("" if number else as_text(value))
        stored.append(float(value) if number else math.nan)
    return Cells(pa.array(text, TEXT), np.array(stored, float))


def from_arrow(values: pa.Array, *, key: bool, used: bool) -> Cells:
    """Cells from a typed column. A key's numbers become text, and unused oddities become 0."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        return from_arrow(values.dictionary_decode(), key=key, used=used)
    if kind in (pa.string(), pa.string_view(), TEXT) or (key and pa.types.is_integer(kind)):
        return Cells(values.cast(TEXT).fill_null(""))
    if not used and (pa.types.is_date(kind) or pa.types.is_timestamp(kind)):
        return _stored(values.view(f"int{kind.bit_width}").to_numpy(False).astype(float))
    if not used and not any(test(kind) for test in _PLAIN):
        return _stored(np.where(mask(values.is_null(nan_is_null=True)), np.nan, 0))
    if key and pa.types.is_timestamp(kind):
        if kind.tz not in _UTC:
            values = pc.local_timestamp(values).cast(pa.date32(), safe=False)
        encoded = values.dictionary_encode()
        return Cells(encoded.dictionary.cast(TEXT).take(encoded.indices).fill_null(""))
    if not key and pa.types.is_decimal(kind):  # Arrow's direct cast is off in the last digit.
        values = values.cast(TEXT).cast(pa.float64())
    if not key and (pa.types.is_integer(kind) or pa.types.is_floating(values.type)):
        return _stored(values.to_numpy(zero_copy_only=False).astype(float))
    try:
        codes, objects = pd.factorize(values.to_pandas(), use_na_sentinel=False)
    except TypeError:  # Lists and records have no hash.
        return from_objects(values.to_pylist(), key=key)
    return from_objects(objects, key=key).take(codes)


def _stored(numbers: np.ndarray) -> Cells:
    return Cells(pa.repeat(pa.scalar("", TEXT), len(numbers)), numbers)

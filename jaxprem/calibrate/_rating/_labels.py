"""A user's factors, policies and periods, read on the host as numbers or as numbered labels."""

import decimal
import re
from typing import Any

import numpy as np

from .._columns import Keys, is_traced, number_keys


def columns_of(factors: Any) -> dict[Any, Any]:
    """The columns of a dict, or of a pandas, Polars or Arrow table, by name."""
    if factors is None:
        return {}
    names = getattr(factors, "column_names", getattr(factors, "columns", None))
    if names is None and not isinstance(factors, dict):
        kind = type(factors).__name__
        raise ValueError(f"factors must be a dict of columns or a data frame, got {kind}")
    names = list(factors if names is None else names)
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"factors has more than one column named {twice[0]!r}")
    return {name: _plain(factors[name]) for name in names}


def _plain(column: Any) -> Any:
    """An Arrow or Polars column with nulls as a list: NumPy would make its integers floats."""
    nulls = getattr(column, "null_count", 0)
    if not (nulls() if callable(nulls) else nulls):
        return column
    return column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()


def named(columns: dict[Any, Any], **others: Any) -> dict[str, Any]:
    """The factors and other columns, each under the name that a message should give it."""
    return {f"factor {name!r}": values for name, values in columns.items()} | others


def count_rows(columns: dict[str, Any], rows: int | None = None) -> int | None:
    """The length that these columns share."""
    for name, column in columns.items():
        if column is None:
            continue
        if is_traced(column):
            raise ValueError(
                f"{name} is read before tracing, so it cannot be traced: close over it. "
                "For a bootstrap, multiply the outcomes and exposures by random weights"
            )
        flat = hasattr(column, "__len__") and not isinstance(column, str)
        if not flat or len(getattr(column, "shape", "1")) != 1:
            raise ValueError(f"{name} must be a column, with one value for each row")
        if rows is not None and len(column) != rows:
            raise ValueError(f"{name} must have {rows:,} rows like the rest, got {len(column):,}")
        rows = len(column)
    return rows


def kind_of(column: Any) -> str:
    """ "float", "integer" or "label"."""
    dtype = getattr(column, "dtype", None)
    if str(dtype) == "category":
        return "label"
    kind = getattr(dtype, "kind", None) or np.asarray(column).dtype.kind
    if kind == "O" and not str(dtype).startswith("str"):  # numbers, perhaps, among Nones
        distinct = number_labels(column)[0].tolist()
        if distinct and all(type(x) is int or isinstance(x, np.integer) for x in distinct):
            return "integer"
        if distinct and all(isinstance(x, int | float | decimal.Decimal) for x in distinct):
            return "label" if isinstance(distinct[0], bool) else "float"
    return {"f": "float", "i": "integer", "u": "integer"}.get(kind, "label")


def as_numbers(name: str, column: Any) -> np.ndarray:
    """A column as floats, NaN where it is missing."""
    values = np.asarray(column)
    if values.dtype.kind == "O":
        distinct, index = number_labels(column)
        values = np.asarray([*distinct, np.nan])[index]
    if values.dtype.kind not in "biufO":
        raise ValueError(f"factor {name!r} is a number, but this column holds text or dates")
    values = values.astype(float, copy=False)
    if (rows := np.flatnonzero(np.isinf(values))).size:
        raise ValueError(
            f"factor {name!r} must be finite or missing, got {values[rows[0]]} at index {rows[0]}"
        )
    return values


def number_labels(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct labels, and each row's place among them: −1 where it is missing."""
    if not hasattr(column, "factorize"):
        return number_keys(column, len(column))
    index, found = column.factorize()  # pandas' own hashing is many times quicker
    distinct, places = number_keys(np.asarray(found), len(found))
    return distinct, np.append(places, np.int32(-1))[index]


def in_reading_order(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """`number_labels`, with "zone 9" before "zone 10", or in an ordered category's own order."""
    distinct, index = number_labels(column)
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "ordered", False):
        order = np.argsort(dtype.categories.get_indexer(distinct))  # type: ignore[union-attr]
    elif all(isinstance(label, str) for label in distinct):
        padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), x) for x in distinct]
        order = np.argsort(padded, kind="stable")
    else:
        return distinct, index
    return distinct[order], np.append(np.argsort(order), -1).astype(np.int32)[index]


def look_up(name: str, column: Any, known: Keys, missing: int = -1) -> np.ndarray:
    """Each row's place among the `known` labels: −1 if it is new, `missing` if it has none."""
    distinct, index = number_labels(column)
    old, new = known.values.tolist(), distinct.tolist()
    texts = [{isinstance(label, str) for label in labels} for labels in (old, new)]
    if all(texts) and not texts[0] & texts[1]:
        raise ValueError(f"{name} was fitted on labels like {old[0]!r}, but got {new[0]!r}")
    places = dict(zip(old, range(len(old)), strict=True))
    return np.array([*(places.get(label, -1) for label in new), missing], np.int32)[index]

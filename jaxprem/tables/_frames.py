"""Sources whose columns have names and types: data frames and dicts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ._cells import Cells, as_text, from_arrow, from_objects
from ._errors import TableError, quoted, refusing
from ._header import Request, assign_roles, find_header
from ._options import KEY_ROLES, check_size
from ._table import Table, gather


def read_frame(source: Any, request: Request) -> Table:
    name = request.name
    with refusing(name, "has a column that cannot be read", "Give columns of text or numbers."):
        named = _named_columns(source, name)
        for title, values in named:
            flat = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
            if not flat or isinstance(values, str | bytes | Mapping | set):
                raise TableError(f"{name}: {quoted(title)} is no column. Give a list or 1-D array.")
            if len(values) != len(named[0][1]):
                raise TableError(
                    f"{name}: column {quoted(title)} has {len(values):,} values, but "
                    f"{quoted(named[0][0])} has {len(named[0][1]):,}. Give columns of one length."
                )
            check_size(name, rows=len(values), columns=len(named))
        table = read_columns(
            [title for title, _ in named], [[values for _, values in named]], request
        )
    labelled = isinstance(source, pd.DataFrame) and source.index.dtype.kind == "i"
    table.rows = source.index.to_numpy() if labelled else np.arange(len(table))
    return table


def _named_columns(source: Any, name: str) -> list[tuple[str, Any]]:
    if isinstance(source, pd.DataFrame):
        levels = [
            (level, source.index.get_level_values(position))
            for position, level in enumerate(source.index.names)
            if level is not None and level not in source.columns
        ]
        pairs = [*levels, *source.items()]
    elif isinstance(source, Mapping):
        pairs = list(source.items())
    elif hasattr(source, "get_columns"):
        pairs = [(column.name, column) for column in source.get_columns()]
    else:
        raise TableError(
            f"{name}: a {type(source).__name__} is not a table. Give a path, a pandas or polars "
            "DataFrame, or a dict of columns."
        )
    return [(as_text(title), values) for title, values in pairs]


def read_columns(titles: list[str], batches: Iterable[Sequence[Any]], request: Request) -> Table:
    header = find_header([titles], request)
    columns = assign_roles(header, request)
    keys = {columns[role] for role in KEY_ROLES if role in columns}

    def converted() -> Iterator[list[Cells]]:
        for batch in batches:
            yield [
                _cells(values, key=column in keys, used=column in columns.values())
                for column, values in enumerate(batch)
            ]

    return gather(request, header, columns, converted())


def _cells(values: Any, *, key: bool, used: bool) -> Cells:
    if hasattr(values, "to_arrow"):  # Polars would hand over the addresses of Python objects.
        values = values.to_list() if str(values.dtype) == "Object" else values.to_arrow()
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if not isinstance(values, list | np.ndarray | pd.Series | pd.Index):
            values = np.asarray(values) if hasattr(values, "dtype") else list(values)
        # Arrow would force mixed values into one type, and make a date of the number 2020.
        if pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer"):
            return from_objects(values, key=key)
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError, ValueError, OverflowError):
            return from_objects(values, key=key)
    whole = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    return from_arrow(whole, key=key, used=used)

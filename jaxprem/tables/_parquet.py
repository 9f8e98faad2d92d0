"""A Parquet file, or the parts of one table, in folders that may be named as in year=2024."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ._cells import TEXT
from ._errors import TableError, quoted, refusing
from ._frames import read_columns
from ._header import Request
from ._options import check_size
from ._table import Table


def read_parquet(parts: Mapping[str, str | bytes], request: Request) -> Table:
    """Read the parts, each a path or its bytes, given by their paths within the folder."""
    pa.array(pd.PeriodIndex([], freq="D"))  # Until Arrow has met a period, it reads them as counts.
    with refusing(request.name, "is not a whole Parquet file", "Export it again."):
        titles = _survey(parts, request.name)
        table = read_columns(titles, _batches(parts, titles), request)
    table.rows = np.arange(len(table)) + 1
    if len(parts) > 1:
        table.notes.append(f"Joined {len(parts):,} Parquet files.")
    return table


def _open(part: str | bytes) -> pa.NativeFile:
    if isinstance(part, str):
        return pa.OSFile(part)
    owned = pa.BufferOutputStream()  # Arrow's threads must not hold Python's memory.
    owned.write(part)
    return pa.BufferReader(owned.getvalue())


def _keys(path: str) -> dict[str, str]:
    """The columns that a part's folders give. As text, since a guessed type would make 007 a 7."""
    pairs = [folder.partition("=") for folder in path.split("/")[:-1] if "=" in folder]
    return {
        unquote(title): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
        for title, _, value in pairs
    }


def _survey(parts: Mapping[str, str | bytes], name: str) -> list[str]:
    """The columns' names, once the parts are known to agree and to be within the limits."""
    titles, size, rows = None, 0, 0
    for path, part in parts.items():
        with closing(_open(part)) as stream:
            file = pyarrow.parquet.ParquetFile(stream)
        about, own = file.metadata, file.schema_arrow.names
        own += [title for title in _keys(path) if title not in own]
        titles = titles or own
        if differing := set(own) ^ set(titles):
            raise TableError(
                f"{name}: {quoted(path)} and {quoted(next(iter(parts)))} differ in the column "
                f"{quoted(min(differing))}. Give the parts of one table."
            )
        size += sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        rows += about.num_rows
    check_size(name, size=size, rows=rows, columns=len(titles or ()))
    return titles or []


def _batches(parts: Mapping[str, str | bytes], titles: list[str]) -> Iterator[list[pa.Array]]:
    for path, part in parts.items():
        with closing(_open(part)) as stream:
            for batch in pyarrow.parquet.ParquetFile(stream).iter_batches():
                batch.validate(full=True)  # Parquet's reader does not check that text is UTF-8.
                if batch.schema.names == titles:
                    yield batch.columns
                    continue
                keys = _keys(path).items()
                columns = {title: pa.repeat(pa.scalar(x, TEXT), len(batch)) for title, x in keys}
                columns |= zip(batch.schema.names, batch.columns, strict=True)
                yield [columns[title] for title in titles]

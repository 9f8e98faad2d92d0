"""CSV that a spreadsheet opens without running any of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import TEXT, joined, matches


def write_csv(columns: Mapping[str, Any]) -> bytes:
    """The columns as a UTF-8 CSV file with a header.

    Numbers keep every digit, and NaN and None are empty. Text is written as typed, except that
    an apostrophe goes before any that a spreadsheet would run as a formula.

    Args:
        columns: A list or one-dimensional array for each name.

    Raises:
        ValueError: There is no column, or their lengths differ.
    """
    cells = [_column(values) for values in columns.values()]
    if len({len(column) for column in cells}) != 1:
        raise ValueError(f"columns must have one length, got {[len(column) for column in cells]}")
    header = ",".join(_protected(pa.array(columns.keys(), TEXT)).to_pylist())
    lines = joined(*cells, between=",")
    if len(cells) == 1:  # Readers skip an empty line.
        lines = pc.if_else(pc.equal(lines, ""), pa.scalar('""', TEXT), lines)
    lines = pa.concat_arrays([pa.array([header], TEXT), lines, pa.array([""], TEXT)])
    file = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return pc.binary_join(file, pa.scalar("\n", TEXT))[0].as_buffer().to_pybytes()


def _column(values: Any) -> pa.Array:
    plain = values if isinstance(values, list | tuple | np.ndarray) else np.asarray(values)
    typed = pa.array(plain, from_pandas=True)
    if isinstance(typed, pa.ChunkedArray):
        typed = typed.combine_chunks()
    text = typed.cast(TEXT).fill_null("")
    number = pa.types.is_integer(typed.type) or pa.types.is_floating(typed.type)
    return text if number else _protected(text)


def _protected(text: pa.Array) -> pa.Array:
    formula = matches(text, r"^[\s\pZ\x00]*[-=+@＝＋－＠]|^[\t\r\n]")
    if formula.any():
        formula = formula & ~matches(text, r"^-\d+(\.\d+)?$")
        text = pc.if_else(formula, joined("'", text), text)
    # Semicolons and tabs too, since a spreadsheet may be set to split on them.
    special = matches(text, r'[",;\t\r\n]')
    if special.any():
        text = pc.if_else(special, joined('"', pc.replace_substring(text, '"', '""'), '"'), text)
    return text

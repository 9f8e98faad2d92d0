"""CSV and its relatives. Arrow splits the lines while they are regular, and then `csv` does."""

import csv
import io
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from ._cells import TEXT, Cells
from ._encoding import check_assumed_encoding, to_utf8
from ._errors import OtherContent, TableError, counted
from ._header import HEADER_ROWS, Header, Request, assign_roles, find_header
from ._options import check_size
from ._table import Table, gather

_BLOCK_BYTES = 1 << 22
_BLOCK_CELLS = 1 << 16
# A file of one column has no delimiter, and its commas belong to its numbers.
_NO_DELIMITER = "\x1f"


class _Layout(NamedTuple):
    delimiter: str
    header: Header
    start: int  # The byte at which the rows to read begin,
    row: int  # and the number of the first.
    merit: tuple[int, ...]


def read_delimited(data: bytes, request: Request) -> Table:
    name = request.name
    data, assumed = to_utf8(data, request)
    layout = _find_layout(data, request)
    header = layout.header
    if not header.complete and b"\0" in data[:1000]:
        raise OtherContent(f"{name}: is not a table. Save it as CSV, xlsx or Parquet.")
    hint = ", or the encoding with --encoding" if assumed else ""
    if header.width == 1:
        hint += ", or the separator with --delimiter"
    columns = assign_roles(header, request, hint)
    check_size(name, rows=_count_lines(data, layout.start), columns=len(header.titles))

    notes: list[str] = []
    table = gather(request, header, columns, _batches(data, layout, name, notes))
    table.notes += notes
    table.comma_separated = layout.delimiter == ","
    if assumed:
        check_assumed_encoding(table)
    return table


def _count_lines(data: bytes, start: int = 0) -> int:
    return data.count(b"\n", start) + (len(data) > start and not data.endswith(b"\n"))


def _reader(data: bytes, start: int, delimiter: str, *, strict: bool = False) -> Any:
    stream = io.BytesIO(data)
    stream.seek(start)
    lines = map(bytes.decode, stream)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_layout(data: bytes, request: Request) -> _Layout:
    """The delimiter is the one under which the wanted columns appear."""
    declared = data[4:5].decode("ascii", "ignore") if data[:4].lower() == b"sep=" else ""
    candidates = (request.options.delimiter or declared.strip('"\n\0')) + ",;\t|"
    layouts = [_try_delimiter(data, delimiter, request) for delimiter in candidates]
    best = max(layouts, key=lambda layout: layout.merit)
    return best._replace(delimiter=_NO_DELIMITER) if len(best.header.titles) == 1 else best


def _try_delimiter(data: bytes, delimiter: str, request: Request) -> _Layout:
    reader = _reader(data, 0, delimiter)
    rows, lines = [], []
    try:
        for row in itertools.islice(reader, HEADER_ROWS):
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error:
        if not rows:
            raise _bad_quote(request.name, 1) from None
    header = find_header(rows, request)
    start = sum(map(len, itertools.islice(io.BytesIO(data), lines[header.row] if rows else 0)))
    width = len(header.titles)
    alike = sum(len(row) == width for row in rows[header.row :]) if width > 1 else 0
    merit = (header.complete, len(header.matches), alike, width)
    return _Layout(delimiter, header, start, header.row + 2, merit)


def _batches(data: bytes, layout: _Layout, name: str, notes: list[str]) -> Iterator[list[Cells]]:
    while layout.start < len(data):
        end = data.find(b"\n", layout.start + _BLOCK_BYTES) + 1 or len(data)
        cells = _split_regular(data[layout.start : end], layout)
        if cells is None:
            break
        yield cells
        layout = layout._replace(start=end, row=layout.row + len(cells[0].text))
    rows = _careful_rows(data, layout, name, notes)
    while batch := list(itertools.islice(rows, 1 + _BLOCK_CELLS // len(layout.header.titles))):
        yield [Cells(pa.array(column, TEXT)) for column in zip(*batch, strict=True)]


def _split_regular(block: bytes, layout: _Layout) -> list[Cells] | None:
    """The block's columns, if each of its lines is exactly one row as wide as the header."""
    # Arrow takes a quote after a space for text, and does not mind one that stays open.
    spaced = (f'{layout.delimiter} "'.encode(), b'\n "', b'  "')
    if b'"' in block and (
        block.count(b'"') % 2 or block.startswith(b' "') or any(s in block for s in spaced)
    ):
        return None
    # Arrow's threads must not hold Python's memory: releasing it at exit can abort.
    owned = pa.BufferOutputStream()
    owned.write(block)
    names = [str(column) for column in range(len(layout.header.titles))]
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(owned.getvalue()),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=2 * _BLOCK_BYTES
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT)),
        )
    except pa.ArrowInvalid:
        return None
    if parsed.num_rows != _count_lines(block):
        return None
    return [Cells(column.combine_chunks()) for column in parsed.columns]


def _careful_rows(data: bytes, layout: _Layout, name: str, notes: list[str]) -> Iterator[list[str]]:
    """Each row at the header's width. A longer one has lost its cells' places, and is refused."""
    width, first = len(layout.header.titles), layout.row
    reader = _reader(data, layout.start, layout.delimiter)
    number, short = first - 1, []
    usual = width if first > layout.header.row + 2 else 0
    try:
        for number, row in enumerate(reader, first):
            if len(row) < width:
                if len(row) > 1 and "".join(row).strip():
                    short.append(number)
                row += [""] * (width - len(row))
            elif not len(row) == usual == width and "".join(row).strip():
                # Empty cells past the header are harmless only if every row has them.
                usual = usual or len(row)
                if len(row) != usual or "".join(row[width:]).strip():
                    raise _too_long(name, number, len(row), width, usual)
            yield row[:width]
    except csv.Error:
        raise _bad_quote(name, number + 1) from None

    if short:
        notes.append(
            f"Took the last cells as empty in {counted(len(short))} with fewer cells than the "
            f"header (first: row {short[0]})."
        )
    if continued := reader.line_num - (number - first + 1):
        _check_quotes(data, layout, name)
        notes.append(f"Read {counted(continued, 'line')} as the rest of a quoted cell above.")


def _check_quotes(data: bytes, layout: _Layout, name: str) -> None:
    """A stray quote swallows the rows below it, so cells may span lines only in strict CSV."""
    number = layout.row
    try:
        for _ in _reader(data, layout.start, layout.delimiter, strict=True):
            number += 1
    except csv.Error:
        raise _bad_quote(name, number) from None


def _too_long(name: str, row: int, cells: int, width: int, usual: int) -> TableError:
    other = f"the header has {width}" if cells > width else f"the rows above have {usual}"
    return TableError(
        f"{name}, row {row}: has {cells} cells, but {other}. Put quotes round any value that "
        "holds the separator, and give every column a name."
    )


def _bad_quote(name: str, row: int) -> TableError:
    return TableError(
        f"{name}, row {row}: a quotation mark is never closed, or a cell is too long. "
        "Remove the mark or shorten the cell."
    )

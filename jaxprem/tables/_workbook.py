"""Excel workbooks."""

import dataclasses
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from ._cells import Cells, as_text, from_objects
from ._errors import TableError, listed, quoted, refusing
from ._header import HEADER_ROWS, Header, Request, assign_roles, find_header, fold
from ._options import KEY_ROLES, check_size
from ._table import Table, gather

_EXCEL_ROWS = 1 << 20
_BATCH_ROWS = 1 << 12


def read_workbook(data: bytes, request: Request) -> Table:
    import openpyxl  # Slow to import, and most files are not workbooks.

    remedy = "Unpack it if it is an archive, or save it again as xlsx or CSV."
    with refusing(request.name, "is not an xlsx workbook", remedy), warnings.catch_warnings():
        # openpyxl warns of the styles and extensions that it skips, which hold no values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(request.name, size=sum(part.file_size for part in archive.infolist()))
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        with closing(book):
            headers = {sheet.title: _sheet_header(sheet, request) for sheet in book.worksheets}
            hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
            title = _choose_sheet(headers, hidden, request)
            if len(headers) > 1:
                request = dataclasses.replace(
                    request, name=f"{request.name}, sheet {quoted(title)}"
                )
            header = headers[title]
            columns = assign_roles(header, request)
            batches = _batches(book[title], header, columns, request.name)
            table = gather(request, header, columns, batches)
    if len(headers) > 1 or fold(request.options.sheet or title) != fold(title):
        table.notes.append(
            f"Read the sheet {quoted(title)}, 1 of {len(headers)}, which has the columns needed."
        )
    return table


def _sheet_header(sheet: Any, request: Request) -> Header:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    rows = itertools.islice(sheet.iter_rows(values_only=True), HEADER_ROWS)
    return find_header([[as_text(value) for value in row] for row in rows], request)


def _choose_sheet(headers: dict[str, Header], hidden: set[str], request: Request) -> str:
    """The sheet named, or else the only one with the columns: `--sheet` may mean the other file."""
    wanted = request.options.sheet
    named = [title for title in headers if title == wanted]
    named += [title for title in headers if wanted and fold(title) == fold(wanted)]
    fitting = [title for title in headers if headers[title].complete and title not in hidden]
    if named and (headers[named[0]].complete or len(fitting) != 1):
        return named[0]
    if len(fitting) == 1:
        return fitting[0]
    if wanted or fitting:
        cause = f"has no sheet {quoted(wanted)}" if wanted else "several sheets have the columns"
        raise TableError(
            f"{request.name}: {cause}. Choose with --sheet from {listed(fitting or list(headers))}."
        )
    return max(headers, key=lambda title: (len(headers[title].matches), headers[title].width))


def _batches(
    sheet: Any, header: Header, columns: dict[str, int], name: str
) -> Iterator[list[Cells]]:
    keys = {columns[role] for role in KEY_ROLES if role in columns}
    rows = sheet.iter_rows(min_row=header.row + 2, max_col=len(header.titles))
    for _ in range(_EXCEL_ROWS // _BATCH_ROWS + 1):
        batch = list(itertools.islice(rows, _BATCH_ROWS))
        if not batch:
            return
        yield [
            from_objects(map(_shown, cells), key=True)
            if column in keys
            else from_objects((cell.value for cell in cells), key=False)
            for column, cells in enumerate(zip(*batch, strict=True))
        ]
    raise TableError(f"{name}: has more rows than a worksheet can hold. Save it as CSV.")


def _shown(cell: Any) -> Any:
    """A policy number 7 in the format 000 is 007 to its user."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value

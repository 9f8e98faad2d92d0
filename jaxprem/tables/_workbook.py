"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

import dataclasses
import io
import itertools
from collections.abc import Iterator, Sequence

import pyarrow.compute as pc
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ._cells import Cells, as_text, from_objects, mask
from ._errors import TableError, listed, quoted, refusing
from ._header import HEADER_ROWS, Header, Request, assign_roles, find_header, fold
from ._options import KEY_ROLES, check_size
from ._table import Table, gather
from ._xlsx import UNCALCULATED, hidden_values

_BATCH_ROWS = 1 << 14


def read_workbook(data: bytes, request: Request) -> Table:
    remedy = "Save it as xlsx or CSV, without a password or a stray cell far from the table."
    with refusing(request.name, "is not a workbook that can be read", remedy):
        return _read(data, request)


def _read(data: bytes, request: Request) -> Table:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
    sheets, headers = {}, {}
    for tab in sorted(tabs, key=lambda tab: tab.name != request.options.sheet):
        sheets[tab.name] = book.get_sheet_by_name(tab.name)
        headers[tab.name] = _sheet_header(sheets[tab.name], request)
        if tab.name == request.options.sheet and headers[tab.name].complete:
            break  # Each sheet is parsed whole, even for its header.
    unseen = {tab.name for tab in tabs if tab.visible != SheetVisibleEnum.Visible}
    title = _choose_sheet(headers, unseen, request)
    if len(tabs) > 1:
        request = dataclasses.replace(request, name=f"{request.name}, sheet {quoted(title)}")
    sheet, header = sheets[title], headers[title]
    columns = assign_roles(header, request)
    check_size(request.name, rows=sheet.height - 1)
    hidden = hidden_values(data, title, columns)
    table = gather(request, header, columns, _batches(sheet, header, columns, hidden))
    if hidden:
        _refuse_uncalculated(table)
    if len(tabs) > 1 or fold(request.options.sheet or title) != fold(title):
        table.notes.append(
            f"Read the sheet {quoted(title)}, 1 of {len(tabs)}, which has the columns needed."
        )
    return table


def _sheet_header(sheet: CalamineSheet, request: Request) -> Header:
    rows = sheet.to_python(skip_empty_area=False, nrows=HEADER_ROWS)
    width = max((n for row in rows for n, cell in enumerate(row, 1) if cell != ""), default=0)
    return find_header([list(map(as_text, row[:width])) for row in rows], request)


def _choose_sheet(headers: dict[str, Header], hidden: set[str], request: Request) -> str:
    """The sheet named, or else the only one with the columns: `--sheet` may mean another file."""
    wanted = request.options.sheet
    named = [title for title in headers if title == wanted]
    named += [title for title in headers if wanted and fold(title) == fold(wanted)]
    visible = [title for title in headers if title not in hidden]
    fitting = [title for title in visible if headers[title].complete]
    fitting = fitting or [x for x in visible if headers[x].matches.keys() & request.enough]
    if named and (headers[named[0]].complete or named[0] in fitting or len(fitting) != 1):
        return named[0]
    if len(fitting) == 1:
        return fitting[0]
    if wanted or fitting:
        cause = f"has no sheet {quoted(wanted)}" if wanted else "several sheets have the columns"
        raise TableError(
            f"{request.name}: {cause}. Choose with {request.flag('sheet', '').strip()} from "
            f"{listed(fitting or list(headers))}."
        )
    return max(headers, key=lambda title: (len(headers[title].matches), headers[title].width))


def _batches(
    sheet: CalamineSheet, header: Header, columns: dict[str, int], hidden: dict[int, dict[int, str]]
) -> Iterator[list[Cells]]:
    keys = {columns[role] for role in KEY_ROLES if role in columns}
    _, margin = sheet.start or (0, 0)  # The rows come without the empty columns at the left.
    first, width = header.row + 2, len(header.titles) - margin
    rows = (row[:width] for row in itertools.islice(sheet.iter_rows(), first - 1, None))
    while block := list(itertools.islice(rows, _BATCH_ROWS)):
        batch: list[Sequence[object]] = [*[[""] * len(block)] * margin, *zip(*block, strict=True)]
        for column, cells in hidden.items():
            batch[column] = [cells.get(row, x) for row, x in enumerate(batch[column], first)]
        first += len(batch[0])
        yield [from_objects(values, key=column in keys) for column, values in enumerate(batch)]


def _refuse_uncalculated(table: Table) -> None:
    for role, text in table.text.items():
        stale = mask(pc.equal(text, UNCALCULATED))
        remedy = "Open the workbook, let it calculate, and save it."
        table.refuse(stale & ~table.labelled, role, "is a formula without its value", remedy)
        table.text[role] = pc.replace_substring(text, UNCALCULATED, "")

"""What calamine does not tell of an xlsx sheet, found in its XML.

It shows an error as an empty cell, a formula that was never calculated as its placeholder, and
the id 007, stored as 7 in the format 000, as 7.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from xml.etree import ElementTree

from ._options import KEY_ROLES

UNCALCULATED = "#UNCALCULATED"

_X = r"(?:\w+:)?"
_FORMULA = rf"<{_X}f\b[^<>]*>(?:(?P<formula>[^<]*)</{_X}f>)?"
_VALUE = rf"(?:<{_X}v>(?P<value>[^<]*))?"


def hidden_values(data: bytes, title: str, columns: dict[str, int]) -> dict[int, dict[int, str]]:
    """The text to put in place of such cells, by column and row number. Empty unless xlsx."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
            return {}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        sheet, widths = archive.read(_part(archive, book, title)), _padded_styles(archive)
    used = {_letters(column): column for column in columns.values()}
    found: dict[int, dict[int, str]] = defaultdict(dict)

    if widths:
        keys = [_letters(columns[role]) for role in KEY_ROLES if role in columns]
        for letters, row, cell in _cells(sheet, keys, f' s="(?P<style>{"|".join(widths)})"'):
            if (cell["value"] or b"").isdigit() and not re.search(rb' t="[^n]', cell["tag"]):
                width = widths[cell["style"].decode()]
                found[used[letters]][row] = cell["value"].decode().zfill(width)
    if b' t="e"' in sheet:
        for letters, row, cell in _cells(sheet, list(used), ' t="e"'):
            found[used[letters]][row] = (cell["value"] or b"#VALUE!").decode()
    if b"</f>" in sheet or b":f>" in sheet:
        pending = any(x.get("fullCalcOnLoad") in ("1", "true") for x in book.findall("{*}calcPr"))
        for letters, column in used.items():
            found[column] |= _uncalculated(sheet, letters, pending)
    return {column: cells for column, cells in found.items() if cells}


def _uncalculated(sheet: bytes, letters: str, pending: bool) -> dict[int, str]:
    """Programs that write formulas leave no value, or write 0 and ask for a calculation."""
    cells = [(row, cell) for _, row, cell in _cells(sheet, [letters], formula=True)]
    placeholders = pending and all(cell["value"] in (None, b"", b"0") for _, cell in cells)
    sums_column = re.compile(rf"(SUM|SUBTOTAL)\(.*\b{letters}\$?\d+:\$?{letters}\$?\d".encode())
    return {
        row: "" if sums_column.match((cell["formula"] or b"")[:100]) else UNCALCULATED
        for row, cell in cells
        if placeholders or not (cell["value"] or b' t="str"' in cell["tag"])
    }


def _cells(
    sheet: bytes, letters: list[str], attribute: str = "", *, formula: bool = False
) -> Iterator[tuple[str, int, re.Match[bytes]]]:
    """The cells of some columns that have an attribute, or a formula."""
    place = rf' r="(?P<column>{"|".join(letters)})(?P<row>\d+)"'
    tag = rf"(?P<tag>[^<>]*{attribute}[^<>/]*)>" if attribute else r"(?P<tag>[^<>/]*)>"
    pattern = rf"{place}{tag}(?:{_FORMULA}){'' if formula else '?'}{_VALUE}"
    for cell in re.finditer(pattern.encode(), sheet) if letters else ():
        yield cell["column"].decode(), int(cell["row"]), cell


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _part(archive: zipfile.ZipFile, book: ElementTree.Element, title: str) -> str:
    """The name in the archive of a sheet's XML."""
    sheet = next(x for x in book.findall(".//{*}sheet") if x.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(x.attrib["Target"] for x in links if x.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _padded_styles(archive: zipfile.ZipFile) -> dict[str, int]:
    """The number of digits, for each style with a format such as 000."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {x.get("numFmtId"): x.get("formatCode", "") for x in styles.findall(".//{*}numFmt")}
    codes = [formats.get(x.get("numFmtId"), "") for x in styles.findall("{*}cellXfs/{*}xf")]
    return {str(i): len(code) for i, code in enumerate(codes) if re.fullmatch("00+", code)}

"""From a text file's bytes to UTF-8."""

import codecs
import re

from ._cells import matches
from ._errors import TableError, quoted
from ._header import Request
from ._table import Table

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What other scripts, and UTF-8 itself, look like when they are read as Windows-1252.
_GARBLED = (
    r"[^\x00-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœ€£¥\xa0’–—°ºª§]|[^\x00-\x7f\xa0]{3}|[ÂÃ][^\x00-\x7fÀ-ÿ]"
    r"|^[^A-Za-z]*[À-ÿ][^A-Za-z]*$"
)


def to_utf8(data: bytes, request: Request) -> tuple[bytes, bool]:
    """The text with plain line ends, and whether Windows-1252 had to be assumed."""
    name, encoding = request.name, request.options.encoding
    if "encoding" in request.options.shared and _is_utf8(data):
        encoding = None
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:1000])
    assumed = False
    if encoding or not data.isascii():
        try:
            data = data.decode(encoding or "utf-8").removeprefix("\ufeff").encode()
        except UnicodeError as error:
            if encoding:
                remedy = (
                    "Retype the row, and save the file as UTF-8." if marked else _remedy(request)
                )
                place = _place(data, encoding, error)
                raise TableError(f"{name}{place}: is not {encoding} text. {remedy}") from None
            data, assumed = _as_western(data).encode(), True
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), assumed


def _remedy(request: Request) -> str:
    return (
        f"Give {request.flag('encoding', 'NAME')} (cp1250, cp1251, gbk, ...), or save it as UTF-8."
    )


def _is_utf8(data: bytes) -> bool:
    """Text in another encoding is hardly ever valid UTF-8 without a zero or an escape in it."""
    plain = b"\0" not in data and b"\x1b" not in data
    return plain and (data.isascii() or len(data.decode("utf-8", "ignore").encode()) == len(data))


def _place(data: bytes, encoding: str, error: UnicodeError) -> str:
    try:
        before = data[: getattr(error, "start", 0)].decode(encoding)
    except UnicodeError:
        return ""
    breaks = max(before.count("\n"), before.count("\r"))
    return f", row {breaks + 1}"


def _as_western(data: bytes) -> str:
    """Windows-1252 throughout, or only for the bytes that were pasted into a file of UTF-8."""
    valid = data.decode("utf-8", "ignore")
    size = len(valid.encode())
    if size - len(valid) < len(data) - size:
        return data.decode("cp1252", "replace")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        data.decode("utf-8", "surrogateescape"),
    )


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_assumed_encoding(table: Table) -> None:
    """The code page matters only in the cells that are used: there it must give Western text."""
    for role, text in table.text.items():
        accented = matches(text, r"[^\x00-\x7f]")
        if accented.any():
            table.refuse(
                matches(text, _GARBLED),
                role,
                "is not UTF-8 or Western text",
                _remedy(table.request),
            )
            example = quoted(text[int(accented.argmax())].as_py())
            table.note(
                accented,
                f"Read the {role} of {{rows}} as Windows-1252 text, such as {example}",
                "If that looks wrong, give --encoding.",
            )

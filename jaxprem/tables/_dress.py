"""What people write around a number's digits: currencies, signs, brackets and spaces."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import DASHES, MISSING, TEXT, distinct, joined

_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SGD|HKD|INR|KRW|DKK|SEK|NOK|ISK|PLN|CZK|HUF|RON|BGN"
    "|RUB|UAH|TRY|ILS|AED|SAR|ZAR|NGN|KES|EGP|BRL|MXN|ARS|CLP|COP|IDR|MYR|THB|PHP|TWD|VND"
)
CURRENCY = rf"[A-Z]{{0,2}}\$|[¢-¥฿₠-⃀円元]|{_CODES}|(?:[Kk]r|S?Fr|Rs|руб)\.?|zł|Kč|Ft"
_CURRENCY = re.compile(CURRENCY)
_SIGNED = re.compile(r"\( *(.+?) *\)|- *(.+)|(.+?) ?-|\+? *([^-].*)")
_SPACED = re.compile(r"[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_GAPS = " '’\xa0\u202f"
_FRAMED = (
    r"^(?P<before>(?:\PN*[^\pN.,])?)"
    rf"(?P<digits>[1-9]\d{{0,2}}(?:[{_GAPS}]\d{{3}})+(?:[.,]\d+)?|\d(?:[\d.,]*\d)?)"
    r"(?P<after>\PN*)$"
)
_INFINITE = ("inf", "infinity", "∞", "unlimited", "no limit")


def undress(text: pa.Array) -> tuple[pa.Array, list[str], pa.Array, np.ndarray]:
    """The bare cells; the distinct frames' currencies; those frames; and each cell's among them."""
    frames, digits = _take_out_digits(text)
    spellings, codes = distinct(frames)
    read = [_undress(spelling) for spelling in spellings.to_pylist()]
    bare = [text for text, _ in read]
    before, after = (
        pa.array([x.partition("1")[i] for x in bare], TEXT).take(codes) for i in (0, 2)
    )
    undressed = pc.coalesce(joined(before, digits, after), pa.array(bare, TEXT).take(codes))
    return undressed, [sign for _, sign in read], spellings, codes


def _take_out_digits(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Split "(5 000 €)" into "(1 €)" and "5000": a column has many numbers but few such frames.

    A cell of any other form is its own frame, and its digits are null.
    """
    before, digits, after = pc.extract_regex(text, _FRAMED).flatten()
    for gap in _GAPS:
        digits = pc.replace_substring(digits, gap, "")
    return pc.coalesce(joined(before, "1", after), text), digits


def _undress(cell: str) -> tuple[str, str]:
    """A cell's sign, digits and marks (nothing if it is missing), and its currency."""
    if len(cell) > 200:
        return "?", ""
    # Only widths and spaces are folded: the full compatibility form would turn 10² into 102.
    text = cell if cell.isascii() else re.sub(r"[\s！-～￠-￦]", _narrow, cell)
    text = text.strip(" \t\n\0\u200b\ufeff").replace("−", "-").replace("–", "-")
    # Excel's accounting formats show 0 as a dash, padded to line up with the decimals.
    if text == "-" and cell.endswith("-   "):
        return "0", ""
    if text.lower() in MISSING:
        return "", ""
    currency = ""
    if found := _CURRENCY.search(text):
        before, after = text[: found.start()], text[found.end() :]
        if re.search(r"[\d.,]", before) and re.search(r"\d", after):
            return "?", ""
        text, currency = before.strip() + after.strip(), found.group().rstrip(".")
        if text in DASHES:
            return "0", currency
    if text.endswith((",-", ".-")) and text[-3:-2].isdigit():  # 1.234,- is a round sum.
        text = text[:-1] + "0"
    signed = _SIGNED.fullmatch(text)
    if not signed or not signed.lastindex:
        return "?", ""
    digits = signed.group(signed.lastindex)
    if digits.lower() in _INFINITE:
        digits = "inf"
    elif _SPACED.fullmatch(digits):
        digits = re.sub("[ '’]", "", digits)
    return ("-" if signed.lastindex < 4 else "") + digits, currency


def _narrow(found: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", found.group())

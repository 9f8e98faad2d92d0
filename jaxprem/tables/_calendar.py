"""What one period's label can mean."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from ._months import month_number

_GAP = "[-/., _']*"
_YEAR = r"(?:fy ?)?(?P<year>\d{4}|\d\d)"
_PART = r"(?P<part>\d\d?)"
_PARTS = {"q": ("quarter", 4), "h": ("half-year", 2), "m": ("month", 12), "w": ("week", 53)}
# French and Spanish have trimestres and semestres, and Dutch and Danish have kwartalen.
_LETTERS = {"t": "q", "k": "q", "s": "h", "qtr": "q", "quarter": "q", "week": "w", "month": "m"}
_LETTER = rf"(?P<letter>{'|'.join([*_LETTERS, *_PARTS])})"
_PART_OF_YEAR = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}{_GAP}{_LETTER} ?{_PART}",
        rf"{_LETTER} ?{_PART}[-/., _']+{_YEAR}",
        rf"(?P<letter>[qh])(?P<part>\d){_YEAR}",
        rf"(?P<part>\d)(?:st|nd|rd|th|\.)? ?{_LETTER}{_GAP}{_YEAR}",
        rf"(?P<year>\d{{4}})[-/_ ]{_PART}",
        rf"{_PART}[-/_ ](?P<year>\d{{4}})",
    )
]
_NAME = r"(?P<month>[^\W\d_]{3,12})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?"
_NAMED_MONTH = [
    re.compile(pattern)
    for pattern in (
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}{_NAME}(?:{_GAP}{_DAY})?",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}",
    )
]
_CALENDAR_YEARS = {
    "number",
    *(f"number marked {x!r}" for x in ("ay", "cy", "y", "year", "年", "년")),
}


class Period(NamedTuple):
    """Periods of one `kind` compare by `key`, and are shown as `label`."""

    kind: str
    key: tuple[float, ...]
    label: str


def interpret(text: str, order: str) -> Period | None:
    """The period that lower-case `text` means, where `order` places a date's day and month."""
    text = re.sub(r" del? ", " ", text)  # 1 de enero de 2021
    if found := re.fullmatch(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?", text):
        return _date(*found.groups())
    if found := re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", text):
        fields = dict(zip(order, found.groups(), strict=True))
        return _date(fields["y"], fields["m"], fields["d"])
    for pattern in _PART_OF_YEAR:
        if found := pattern.fullmatch(text):
            letter = found.groupdict().get("letter", "m")
            return _part(found["year"], _LETTERS.get(letter, letter), int(found["part"]))
    for pattern in _NAMED_MONTH:
        if (found := pattern.fullmatch(text)) and (month := month_number(found["month"])):
            day = found.groupdict().get("day")
            return (
                _date(found["year"], str(month), day) if day else _part(found["year"], "m", month)
            )
    return _number(text)


def full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def _date(year: str, month: str, day: str) -> Period | None:
    try:
        date = datetime.date(full_year(year), int(month), int(day))
    except ValueError:
        return None
    return Period("date", (date.year, date.month, date.day), date.isoformat())


def _part(year: str, letter: str, part: int) -> Period | None:
    kind, parts = _PARTS[letter]
    if not 1 <= part <= parts:
        return None
    suffix = {"m": f"{part:02}", "w": f"W{part:02}"}.get(letter, f"{letter.upper()}{part}")
    return Period(kind, (full_year(year), part), f"{full_year(year)}-{suffix}")


def _number(text: str) -> Period | None:
    # A year in a column that was formatted as money.
    if found := re.fullmatch(r"(1[,. ']9\d\d|2[,. ']0\d\d)([.,]0+)?", text):
        text = text[0] + found[1][2:]
    if re.fullmatch(r"-?\d+([.,]\d+)?(e[-+]?\d\d?)?", text):
        number = float(text.replace(",", "."))
        return Period("number", (number,), f"{number:.15g}")
    if found := re.fullmatch(r"([^\W\d_]*)[-_. ]*(\d+) ?([年년]?)", text):
        prefix = found[1] + found[3]
        if prefix:
            return Period(f"number marked {prefix!r}", (int(found[2]),), "")
    return None


def days_of(periods: list[Period]) -> tuple[np.ndarray, np.ndarray] | None:
    """Each period's first and last day, counted from 1970, if they follow from their kind."""
    try:
        spans = [_span(period) for period in periods]
    except (ValueError, OverflowError):
        return None
    first, after = np.array(spans).T - datetime.date(1970, 1, 1).toordinal()
    return first, after - 1


def _span(period: Period) -> tuple[int, int]:
    """The ordinals of the first day, and of the day after the last."""
    kind, (year, *rest) = period.kind, map(int, period.key)
    if kind == "date":
        day = datetime.date(year, *rest).toordinal()
        return day, day + 1
    if kind == "week":
        day = datetime.date.fromisocalendar(year, rest[0], 1).toordinal()
        return day, day + 7
    # A financial year, and 2021/22, may begin in any month.
    if kind in _CALENDAR_YEARS and 1900 <= year == period.key[0] <= 2100:
        rest, months = [1], 12
    elif not (months := {"half-year": 6, "quarter": 3, "month": 1}.get(kind, 0)):
        raise ValueError(kind)
    first, after = (
        datetime.date(year + month // 12, month % 12 + 1, 1).toordinal()
        for month in (months * (rest[0] - 1), months * rest[0])
    )
    return first, after

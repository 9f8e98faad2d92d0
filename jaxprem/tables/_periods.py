"""What a column of periods or dates says. Only the whole column tells 01/02 from 02/01."""

import datetime
import itertools
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._calendar import Period, full_year, interpret
from ._cells import TEXT, distinct, is_missing, mask
from ._clock import drop_times
from ._table import Table

_FORMS = "Write every period in one form, such as 2024, 2024-Q1, 2024-01 or 2024-01-31."
_MAX_LABELS = 100_000
_DATE = r"\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4}"
_RANGES = (
    r"(?i)^(?P<start>.{5,30}\d)(?: +(?:-|to|bis|au|tot|t/m|al?|till?|do) +| *(?:–|—|~|\.\.) *)"
    r"(?P<end>\w.{4,30}\d) *$",
    rf"^ *(?P<start>{_DATE}|\d{{8}})[-/](?P<end>{_DATE}|\d{{8}}) *$",
)


@dataclass
class Labels:
    """The periods in one column, or in a column of starts and one of ends.

    Attributes:
        table: Where they stand.
        typed: The distinct spellings.
        codes: For each role, each row's index among the spellings.
        readings: The spellings' meanings, once for each order of day and month that fits all.
    """

    table: Table
    typed: list[str]
    codes: dict[str, np.ndarray]
    readings: list[list[Period]]

    def refuse(self, spellings: np.ndarray, cause: str, remedy: str) -> None:
        for role, codes in self.codes.items():
            self.table.refuse(spellings[codes], role, cause, remedy)

    def ask_order(self) -> None:
        """Stop, since the order of day and month changes the result."""
        flag = self.table.request.flag
        self.refuse(
            np.array([len(set(each)) > 1 for each in zip(*self.readings, strict=True)]),
            "can be read as more than one date",
            f"Give {flag('date-order', 'dmy')} or {flag('date-order', 'mdy')}, or write the dates "
            "as 2024-01-31.",
        )


def read_labels(table: Table, role: str) -> Labels:
    """Read a role's periods. Those of `period` may come with their ends."""
    drop_times(table, role)
    if role == "period":
        _split_ranges(table)
    typed, codes = table.distinct(role)
    labels = Labels(table, [], {role: codes}, [])
    if role == "period" and "period_end" in table.text:
        drop_times(table, "period_end")
        ends = table.text["period_end"]
        ends = pc.if_else(is_missing(ends), table.text[role], ends)  # Stands in for an open end.
        typed, index = distinct(pa.concat_arrays([typed, ends]))
        labels.codes["period_end"] = index[-len(table) :]
    if len(typed) > _MAX_LABELS:
        cause = f"is one of {len(typed):,} different periods, and the limit is {_MAX_LABELS:,}"
        raise table.error(0, role, f"{cause}. Check --column {role}=NAME.")

    labels.typed = [" ".join(text.replace("\0", " ").split()) for text in typed.to_pylist()]
    texts = [unicodedata.normalize("NFKC", x).lower().replace("–", "-") for x in labels.typed]
    whole = _year_spans(texts) or _dotted_parts(texts) or _serial_dates(texts) or _packed(texts)
    labels.readings = [whole] if whole else _interpret_all(labels, texts)
    _check_comparable(labels, role)
    return labels


def _split_ranges(table: Table) -> None:
    """Make two columns of terms such as "01/07/2021 - 30/06/2022"."""
    typed, codes = table.distinct("period")
    parts = [pc.extract_regex(typed, pattern).flatten() for pattern in _RANGES]
    start, end = (pc.coalesce(*found) for found in zip(*parts, strict=True))
    if mask(start.is_valid()).any() and "period_end" not in table.text:
        table.text["period"] = pc.coalesce(start, typed).take(codes)
        table.text["period_end"] = end.fill_null(pa.scalar("", TEXT)).take(codes)
        table.titles["period_end"] = table.titles["period"]


def _year_spans(texts: list[str]) -> list[Period] | None:
    """2019/20, 19/20 and 2019-2020. Only the whole column tells 2011-12 from a December."""
    periods = []
    for text in texts:
        found = re.fullmatch(r"(?:[a-z]{1,3} ?)?(\d{4}|\d\d) ?[-/] ?(\d\d|\d{4})", text)
        if not found or not str(full_year(found[1]) + 1).endswith(found[2]):
            return None
        if len(found[1]) < len(found[2]):
            return None
        periods.append(Period("span", (full_year(found[1]),), ""))
    return periods


def _dotted_parts(texts: list[str]) -> list[Period] | None:
    """2020.9 and 2020.10, or 12.2019 and 1.2020, which are out of order as decimals."""
    for pattern in (
        r"(?P<year>\d{4})\.(?P<part>[1-9]|1[0-2])",
        r"(?P<part>0?[1-9]|1[0-2])\.(?P<year>(19|20)\d\d)",
    ):
        found = [match for text in texts if (match := re.fullmatch(pattern, text))]
        if len(found) == len(texts):
            return [Period("part", (int(each["year"]), int(each["part"])), "") for each in found]
    return None


def _serial_dates(texts: list[str]) -> list[Period] | None:
    """Dates from 1982 to 2064 that lost their format, and show a spreadsheet's count of days."""
    if not all(re.fullmatch(r"[345]\d{4}", text) for text in texts):
        return None
    # 32019 and 42019 are March and April.
    if len(texts) > 1 and all(text[1:3] == "20" for text in texts):
        return None
    dates = [datetime.date(1899, 12, 30) + datetime.timedelta(int(text)) for text in texts]
    return [Period("date", (date.year, date.month, date.day), str(date)) for date in dates]


def _packed(texts: list[str]) -> list[Period] | None:
    """Dates such as 20240131."""
    periods = []
    for text in texts:
        found = re.fullmatch(r"((?:19|20|99)\d\d)(\d\d)(\d\d)(?:\.0)?", text)
        if not found or not (period := interpret("-".join(found.groups()), "ymd")):
            return None
        periods.append(period._replace(label=text[:8]))
    return periods


def _interpret_all(labels: Labels, texts: list[str]) -> list[list[Period]]:
    """The periods under each order of day and month that fits them all."""
    request = labels.table.request
    order = request.options.date_order
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    readings = {
        order: [interpret(text, order) if len(text) <= 50 else None for text in texts]
        for order in orders
    }
    # A two-digit year in front is never assumed: it only casts doubt on the other orders.
    best = min((readings[order] for order in orders[:2]), key=lambda reading: reading.count(None))
    other = request.flag("date-order", "mdy" if order == "dmy" else "dmy")
    labels.refuse(
        np.array([period is None for period in best]),
        "is not a period" + (f" under --date-order {order}" if order else ""),
        f"Correct it, or give {other}." if order else _FORMS,
    )
    fitting = {order: list(filter(None, r)) for order, r in readings.items() if all(r)}
    first, *others = fitting.values()
    # No country writes the month first with dots.
    if "dmy" in fitting and all(re.match(r"\d+\. ?\d+\.", text) for text in texts):
        return [first]
    return [first, *(other for other in others if other != first)]


def _check_comparable(labels: Labels, role: str) -> None:
    periods = labels.readings[0]
    kinds, kind = np.unique([period.kind for period in periods], return_inverse=True)
    usual = np.bincount(kind[labels.codes[role]]).argmax()
    labels.refuse(kind != usual, f"is not a {kinds[usual]} like the rest", _FORMS)
    if not periods[0].kind.startswith("number"):
        return

    numbers = sorted(period.key[0] for period in periods)
    # 98, 99, 00 and 122019, 012020 are numbers whose order is not that of time.
    wraps = numbers[0] >= 0 and 90 <= numbers[-1] <= 99
    wraps = wraps and any(b - a > 50 for a, b in itertools.pairwise(numbers))
    digits = [f"{number:.15g}" for number in numbers]
    year_last = all(re.fullmatch(r"\d{1,4}(19|20)\d\d", text) for text in digits)
    year_first = all(re.fullmatch(r"(19|20)\d\d([1-4]|\d\d|\d{4})", text) for text in digits)
    years = [int(text[-4:]) for text in digits] if year_last else []
    if wraps or (not year_first and years != sorted(years)):
        raise labels.table.error(0, role, f"does not begin with a year of four digits. {_FORMS}")
    years_among = [1900 <= number <= 2100 for number in numbers]
    if 2 * sum(years_among) > len(numbers):
        stray = np.array([not 1000 <= period.key[0] < 3000 for period in periods])
        labels.refuse(stray, "is not a year like the rest", "Correct it.")

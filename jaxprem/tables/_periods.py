"""Periods in time order. The order is never guessed, because the last period is the back-test's."""

import datetime
import itertools
import re
import unicodedata

import numpy as np

from ._calendar import Period, interpret
from ._cells import distinct
from ._errors import counted, quoted
from ._table import Table

_FORMS = "Write every period in one form, such as 2024, 2024-Q1, 2024-01 or 2024-01-31."
_MAX_LABELS = 100_000


def index_periods(
    table: Table, policy: np.ndarray, date_order: str | None
) -> tuple[list[str], np.ndarray]:
    """The distinct periods in time order, and each row's index among them."""
    spellings, codes = distinct(table.text["period"])
    if len(spellings) > _MAX_LABELS:
        cause = f"is one of {len(spellings):,} different periods, and the limit is {_MAX_LABELS:,}"
        raise table.error(0, "period", f"{cause}. Check --column period=NAME.")
    typed = [" ".join(text.replace("\0", " ").split()) for text in spellings.to_pylist()]
    texts = [unicodedata.normalize("NFKC", text).lower().replace("–", "-") for text in typed]
    periods = _year_spans(texts) or _dotted_parts(texts) or _serial_dates(texts)
    periods = periods or _interpret_all(table, texts, codes, date_order)
    _check_comparable(table, periods, codes)

    # Sorting by label too makes the choice among spellings independent of the order of rows.
    labels: dict[tuple[float, ...], str] = {}
    for key, label in sorted((p.key, p.label or t) for p, t in zip(periods, typed, strict=True)):
        labels.setdefault(key, label)
    rank = {key: index for index, key in enumerate(labels)}
    period = np.array([rank[p.key] for p in periods])[codes]
    respelled = np.array([labels[p.key] != t for p, t in zip(periods, typed, strict=True)])
    if respelled.any():
        first = int(respelled.argmax())
        example = f"{quoted(typed[first])} as {quoted(labels[periods[first].key])}"
        table.note(respelled[codes], f"Rewrote the period of {{rows}}, such as {example}")

    if periods[0].kind == "date":
        years, year = np.unique([int(key[0]) for key in labels], return_inverse=True)
        if len(years) < len(labels) and _renews_yearly(policy, period, year[period]):
            table.notes.append(
                f"Grouped {len(labels):,} dates into {len(years):,} calendar years, because no "
                "policy has two dates in one year."
            )
            return [str(number) for number in years], year[period]
        if len(labels) > 3 * (most := np.bincount(policy).max()):
            table.notes.append(
                f"Took each of {len(labels):,} dates as a period, though no policy has more than "
                f"{counted(most)}. If they are start dates, give years or quarters instead."
            )
    return list(labels.values()), period


def _renews_yearly(policy: np.ndarray, date: np.ndarray, year: np.ndarray) -> bool:
    """Whether the dates are each policy's own anniversaries, and not periods that all share."""
    order = np.argsort(policy * (date.max() + 1) + date)
    renewed = (np.diff(policy[order]) == 0) & (np.diff(date[order]) > 0)
    return bool(renewed.any() and (np.diff(year[order])[renewed] > 0).all())


def _year_spans(texts: list[str]) -> list[Period] | None:
    """2019/20 and 2019-2020. Only the whole column tells 2011-12 from a December."""
    periods = []
    for text in texts:
        found = re.fullmatch(r"(?:[a-z]{1,3} ?)?(\d{4}) ?[-/] ?(\d\d|\d{4})", text)
        if not found or not str(int(found[1]) + 1).endswith(found[2]):
            return None
        periods.append(Period("span", (int(found[1]),), ""))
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


def _interpret_all(
    table: Table, texts: list[str], codes: np.ndarray, date_order: str | None
) -> list[Period]:
    """The periods under the one order of day and month that fits them all."""
    orders = [date_order] if date_order else ["dmy", "mdy", "ymd"]
    readings = {
        order: [interpret(text, order) if len(text) <= 50 else None for text in texts]
        for order in orders
    }
    # A two-digit year in front is never assumed: it only casts doubt on the other orders.
    best = min((readings[order] for order in orders[:2]), key=lambda reading: reading.count(None))
    table.refuse(
        np.array([period is None for period in best])[codes],
        "period",
        "is not a period" + (f" under --date-order {date_order}" if date_order else ""),
        _FORMS,
    )
    fitting = {order: list(filter(None, r)) for order, r in readings.items() if all(r)}
    first, *others = fitting.values()
    if all(other == first for other in others):
        return first
    # No country writes the month first with dots.
    if "dmy" in fitting and all(re.match(r"\d+\. ?\d+\.", text) for text in texts):
        return first
    for other in others:
        if _ranks(other) != _ranks(first):
            table.refuse(
                np.array([a != b for a, b in zip(first, other, strict=True)])[codes],
                "period",
                "can be read as more than one date",
                "Give --date-order dmy or --date-order mdy, or write the dates as 2024-01-31.",
            )
    # Every reading gives one order, so the dates can stay as they were typed.
    return [period._replace(label="") for period in first]


def _ranks(periods: list[Period]) -> list[int]:
    rank = {key: index for index, key in enumerate(sorted({period.key for period in periods}))}
    return [rank[period.key] for period in periods]


def _check_comparable(table: Table, periods: list[Period], codes: np.ndarray) -> None:
    kinds, kind = np.unique([period.kind for period in periods], return_inverse=True)
    usual = np.bincount(kind[codes]).argmax()
    table.refuse(kind[codes] != usual, "period", f"is not a {kinds[usual]} like the rest", _FORMS)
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
        raise table.error(0, "period", f"does not begin with a year of four digits. {_FORMS}")
    years_among = [1900 <= number <= 2100 for number in numbers]
    if 2 * sum(years_among) > len(numbers):
        stray = np.array([not 1000 <= period.key[0] < 3000 for period in periods])
        table.refuse(stray[codes], "period", "is not a year like the rest", "Correct it.")

"""The policies' periods in time order, which is never guessed: the last one is the back-test's."""

from typing import NamedTuple

import numpy as np

from ._calendar import Period, days_of
from ._cells import is_missing, ranked
from ._errors import quoted
from ._header import words
from ._periods import Labels, read_labels
from ._table import Table
from ._terms import day_of_month, first_of, month_of, months_later, term_starts


class Timeline(NamedTuple):
    """The periods, under one reading of the dates.

    Attributes:
        periods: The distinct periods, in order and each with its label.
        period: Each row's index among them.
        first: The first day of each row's cover. Empty if the periods do not tell it.
        last: Its last day.
        grouped: Whether the policies' own dates were grouped into years.
    """

    periods: list[Period]
    period: np.ndarray
    first: np.ndarray = np.zeros(0, int)
    last: np.ndarray = np.zeros(0, int)
    grouped: bool = False


def index_periods(table: Table, policy: np.ndarray) -> tuple[Labels, list[Timeline]]:
    """A timeline for each reading of the dates. All agree in the periods of the rows."""
    labels = read_labels(table, "period")
    several = len(labels.readings) > 1
    timelines = [_timeline(labels, reading, policy, several) for reading in labels.readings]
    if several and "period_end" in labels.codes and timelines[0].first.size:
        yearly = [x for x in timelines if 0 < np.median(_share_of_year(x)) < 1.1]
        timelines = yearly or timelines
    line = timelines[0]
    if not all(np.array_equal(line.period, other.period) for other in timelines[1:]):
        labels.ask_order()

    codes = labels.codes["period"]
    if line.grouped:
        _note_years(table, line, policy, int(np.count_nonzero(np.bincount(codes))))
    else:
        index = np.zeros(len(labels.typed), int)
        index[codes] = line.period
        shown = [line.periods[i].label for i in index]
        respelled = np.array([a != b for a, b in zip(shown, labels.typed, strict=True)])[codes]
        first = codes[respelled.argmax()]
        example = f"{quoted(labels.typed[first])} as {quoted(shown[first])}"
        table.note(respelled, f"Rewrote the period of {{rows}}, such as {example}")
    if "period_end" in table.text and line.first.size:
        _use_ends(labels, timelines)
    return labels, timelines


def _timeline(
    labels: Labels, reading: list[Period], policy: np.ndarray, as_typed: bool
) -> Timeline:
    codes = labels.codes["period"]
    # Sorting by label too makes the choice among spellings independent of the order of rows.
    by_key: dict[tuple[float, ...], Period] = {}
    used = np.flatnonzero(np.bincount(codes))
    for period in sorted(
        reading[i]._replace(label=("" if as_typed else reading[i].label) or labels.typed[i])
        for i in used
    ):
        by_key.setdefault(period.key, period)
    periods, rank = list(by_key.values()), {key: index for index, key in enumerate(by_key)}
    index = np.array([rank.get(period.key, 0) for period in reading])[codes]
    if (days := days_of(reading)) is None:
        return Timeline(periods, index)

    first, last = days[0][codes], days[1][codes]
    ends = _last_days(labels, first, days[1]) if "period_end" in labels.codes else None
    line = Timeline(periods, index, first, last)
    if reading[0].kind == "date":
        if (starts := term_starts(policy, first, ends)) is not None:
            line = Timeline(*_years(starts), first, months_later(starts, 12) - 1, True)
        else:
            opening, closing = _shared_days(np.unique(days[0][used]), ends is not None)
            line = Timeline(periods, index, opening[index], closing[index])
    if ends is None:
        return line
    return line._replace(
        last=np.where(is_missing(labels.table.text["period_end"]), line.last, ends)
    )


def _last_days(labels: Labels, first: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A term from 1 July may be said to end on 30 June or on 1 July. Most rows tell which."""
    end = days[labels.codes["period_end"]]
    same, before = (day_of_month(end + x) == day_of_month(first) for x in (0, 1))
    return end - ((same & (end > first)).sum() > before.sum()) * (end > first)


def _years(starts: np.ndarray) -> tuple[list[Period], np.ndarray]:
    """Calendar years, or years from the first month if the dates fill fewer of those."""
    month = month_of(starts)
    low, high = month.min(), month.max()
    shift = low % 12 if (high - low) // 12 < high // 12 - low // 12 else 0
    held, year = ranked((month - shift) // 12 - (low - shift) // 12)
    years = (1970 + (low - shift) // 12 + held).tolist()
    labels = [f"{x}/{(x + 1) % 100:02}" if shift else str(x) for x in years]
    periods = [Period("number", (x,), label) for x, label in zip(years, labels, strict=True)]
    return periods, year


def _shared_days(dates: np.ndarray, are_starts: bool) -> tuple[np.ndarray, np.ndarray]:
    """The days of periods that are named by their first day, or by a month's last."""
    step = int(np.clip(np.diff(dates).min(initial=366) / 30.4 + 0.5, 0, 12))
    if not are_starts and (day_of_month(dates + 1) == 1).all():
        opening = np.append(first_of(month_of(dates[:1]) + 1 - step), dates[:-1] + 1)
        return np.maximum(opening, first_of(month_of(dates) - 11)), dates
    end = months_later(dates[-1:], step) if step else dates[-1:] + np.diff(dates).min()
    return dates, np.minimum(np.append(dates[1:], end), months_later(dates, 12)) - 1


def _note_years(table: Table, line: Timeline, policy: np.ndarray, dates: int) -> None:
    first, last = line.periods[0].label, line.periods[-1].label
    years = f"{len(line.periods):,} {'years from ' + first if '/' in first else 'calendar years'}"
    table.notes.append(
        f"Grouped {dates:,} dates into {years if last != first else 'the year ' + first}, as the "
        "starts of the policies' own terms. For shorter periods, write them as 2024-Q1 or 2024-01."
    )
    ends = [title for title in table.unused if words(title) & {"end", "expiry", "expiration"}]
    if ends and "period_end" not in table.text:
        table.notes.append(
            f"Did not use the column {quoted(ends[0])}. If it ends the terms, name it with "
            "--column period_end=NAME."
        )
    current = np.zeros(policy.max() + 1, bool)
    current[policy[line.period == len(line.periods) - 1]] = True
    running = ~current[policy] & (line.last >= line.first.max())
    if running.sum() > max(2, current.sum() / 10):
        table.note(
            running,
            f"The terms of {{rows}} began before {last} and had not yet come up for renewal",
            "Their policies do not count as in force: end the extract with a whole year.",
        )


def _use_ends(labels: Labels, timelines: list[Timeline]) -> None:
    """Check the terms, and let them give the exposure of a yearly book that has none."""
    table, line = labels.table, timelines[0]
    if len(timelines) > 1 and not all(np.array_equal(x.last, line.last) for x in timelines):
        shares = [_share_of_year(x) for x in timelines]
        if not all(np.allclose(share, shares[0], atol=0.01) for share in shares):
            labels.ask_order()
    table.refuse(line.last < line.first, "period_end", "is before the start", "Correct it.")
    share = _share_of_year(line)
    table.note(share > 1.5, "Kept {rows} of well over a year in the period of its start")
    yearly = line.grouped or (share >= 1).any()
    if "exposure" not in table.numbers and yearly and (share != 1).any() and share.max() < 20:
        table.numbers["exposure"], table.text["exposure"] = share, table.text["period_end"]
        table.titles["exposure"] = table.titles["period_end"]
        table.note(share != 1, "Took the term in years as the exposure, which is not 1 in {rows}")


def _share_of_year(line: Timeline) -> np.ndarray:
    return (line.last + 1 - line.first) / (months_later(line.first, 12) - line.first)

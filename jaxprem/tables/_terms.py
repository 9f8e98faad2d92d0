"""Start dates that are each policy's own, and the yearly terms that they make.

A date is a count of days from 1970. `key` joins a policy and a date in one sortable number.
"""

import numpy as np

# A renewal may come some weeks early.
_NEARLY_A_YEAR = 335
_SHIFT, _ORIGIN = 23, 1 << 20


def key(policy: np.ndarray, day: np.ndarray) -> np.ndarray:
    return (policy.astype(np.int64) << _SHIFT) + day + _ORIGIN


def _unkey(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return keys >> _SHIFT, (keys & ((1 << _SHIFT) - 1)) - _ORIGIN


def month_of(day: np.ndarray) -> np.ndarray:
    """Months from January 1970."""
    return _convert(day, "D", "M")


def first_of(month: np.ndarray) -> np.ndarray:
    return _convert(month, "M", "D")


def _convert(counts: np.ndarray, unit: str, wanted: str) -> np.ndarray:
    low, high = counts.min(), counts.max()
    if high - low + 1 < len(counts):  # Many rows have few dates, and the calendar is slow.
        return _convert(np.arange(low, high + 1), unit, wanted)[counts - low]
    return counts.astype(f"M8[{unit}]").astype(f"M8[{wanted}]").astype(np.int64)


def day_of_month(day: np.ndarray) -> np.ndarray:
    return day - first_of(month_of(day)) + 1


def months_later(day: np.ndarray, months: int) -> np.ndarray:
    """The same day of a later month, or its last if it is shorter."""
    month = month_of(day) + months
    return np.minimum(first_of(month) + day_of_month(day), first_of(month + 1)) - 1


def term_starts(policy: np.ndarray, day: np.ndarray, last: np.ndarray | None) -> np.ndarray | None:
    """The day on which each row's term began, or None if the dates are periods that all share."""
    keys = key(policy, day)
    ordered = np.sort(keys)
    ordered = ordered[np.diff(ordered, prepend=-1) > 0]
    owner, date = _unkey(ordered)
    dates, follows = np.flatnonzero(np.bincount(day - day.min())) + day.min(), np.diff(owner) == 0
    short = follows & (np.diff(date) < _NEARLY_A_YEAR)
    if not short.any():
        return day if len(np.unique(month_of(dates) // 12)) < len(dates) else None
    # In a monthly or quarterly book, most policies step from one date to the very next.
    stepping = follows & (np.diff(np.searchsorted(dates, date)) == 1)
    steppers = len(np.unique(owner[1:][stepping & short]))
    if 2 * stepping.sum() > follows.sum() and 2 * steppers > len(np.unique(owner)):
        return None

    row = np.searchsorted(ordered, keys)
    whole = np.zeros(len(ordered), bool)
    if last is not None:
        whole[row[last - day >= 364]] = True
    begins = _renewals(ordered, whole)
    start = date[np.maximum.accumulate(np.where(begins, np.arange(len(date)), 0))]
    # An extract that cuts every term at 1 January is by calendar year.
    crossed = month_of(date) // 12 > month_of(start) // 12
    cut = crossed & (date == first_of(month_of(date) // 12 * 12))
    if cut.sum() > 1 and 2 * cut.sum() > crossed.sum():
        return day
    return start[row]


def _renewals(keys: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Which of the sorted dates begin a term. The others are changes within one.

    A term ends on its anniversary if the policy has that date. If not, it ends at the first date
    that is nearly a year on, that recurs a year later, or that is known to last a `whole` year.
    """
    owner, date = _unkey(keys)
    size, index = len(keys), np.arange(len(keys))
    anniversary = key(owner, months_later(date, 12))
    found = np.minimum(np.searchsorted(keys, anniversary - 1), size - 1)
    recurs = abs(keys[found] - anniversary) <= 1  # 29 February renews on either side.
    sure = np.where(recurs | whole, index, size)
    next_sure = np.append(np.minimum.accumulate(sure[::-1])[::-1][1:], size)
    late = np.searchsorted(keys, keys + _NEARLY_A_YEAR)
    following = np.where(recurs, found, np.minimum(next_sure, late))

    begins = np.append(np.diff(owner, prepend=-1) > 0, True)
    current = np.flatnonzero(begins[:-1])
    while len(current):
        current = following[current]
        current = current[~begins[current]]
        begins[current] = True
    return begins[:-1]

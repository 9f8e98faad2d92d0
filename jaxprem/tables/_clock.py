"""Times of day. They are dropped, unless they show that a date was stored in another time zone."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import TEXT, distinct, matches
from ._table import Table

_TIME = (
    r"(?i)(\d)(?:[t:]|,? +)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
    r"(?:z|utc|[-+]\d\d(?::?\d\d)?)?(\s|$)"
)
_ISO = r"(?i)^\d{4}-\d\d-\d\d[t ]\d\d:\d\d(:\d\d(\.\d+)?)?"
_UTC = r" ?(z|utc|\+00(:?00)?)$"
_DAY = 86_400
_ONE_DAY = np.timedelta64(1, "D")


def drop_times(table: Table, role: str) -> None:
    """Leave only the dates in a column, each as it was on the local calendar."""
    typed, codes = table.distinct(role)
    if not matches(typed, ":").any():
        return
    dates = pc.replace_substring_regex(typed, _TIME, r"\1\2")
    marked = matches(typed, _ISO + _UTC)
    stamped = marked if marked.any() else matches(typed, _ISO + "$")
    if stamped.any():
        text = pc.replace_substring_regex(pc.utf8_upper(typed.filter(stamped)), "(?i)" + _UTC, "")
        times = pd.to_datetime(text.to_pandas(), format="ISO8601", errors="coerce")
        if times.notna().all():
            days = _local_days(table, role, pd.DatetimeIndex(times), stamped, bool(marked.any()))
            dates = pc.replace_with_mask(dates, stamped, pa.array(days).cast(TEXT))
    dates, index = distinct(dates)
    table.text[role] = dates.take(index[codes])


def _local_days(
    table: Table, role: str, times: pd.DatetimeIndex, stamped: np.ndarray, utc: bool
) -> np.ndarray:
    def rows(where: np.ndarray) -> np.ndarray:
        spellings = np.zeros(len(stamped), bool)
        spellings[stamped] = where
        return spellings[table.distinct(role)[1]]

    days, zone = times.to_numpy().astype("M8[D]"), table.request.options.timezone
    clock = (times.to_numpy() - days) // np.timedelta64(1, "s")
    # A date without a time is often stored as midnight UTC, wherever it was written.
    if not clock.any():
        return days
    flag = table.request.flag("timezone", "Europe/Berlin")
    midnights = _are_midnights(days, clock, utc)
    if zone and (utc or midnights):
        local = times.tz_localize(datetime.UTC).tz_convert(zone).tz_localize(None)
        moved = local.to_numpy().astype("M8[D]")
        table.note(rows(moved != days), f"Moved the {role} of {{rows}} to its day in {zone}")
        return moved
    if midnights:
        table.note(
            rows(clock > 0),
            f"Took the {role} of {{rows}} as the next day's midnight, stored in UTC",
            f"If it is not, give {table.request.flag('timezone', 'UTC')}.",
        )
        return days + _ONE_DAY * (clock > 0)
    if utc:
        turning = np.where(clock >= _DAY // 2, times.is_month_end, times.is_month_start)
        sentence = f"Read the {role} of {{rows}} in UTC, hours from the turn of a month"
        table.note(rows(turning & (clock > 0)), sentence, f"For local dates, give {flag} or such.")
    return days


def _are_midnights(days: np.ndarray, clock: np.ndarray, utc: bool) -> bool:
    """Whether these are the midnights of one zone east of Greenwich, with its summer time."""
    before = (_DAY - clock) % _DAY
    if (before % 900).any() or np.ptp(before) > 3600:
        return False
    if not utc:  # Spark drops the mark of UTC. Only Europe's midnight is plain without it.
        return bool(before.max() <= 3 * 3600)
    # New Zealand's midnight looks like a European noon, but for falling before the first.
    firsts = (days + _ONE_DAY).astype("M8[M]") > days.astype("M8[M]")
    return bool(before.max() <= (14 if firsts.all() else 11) * 3600)

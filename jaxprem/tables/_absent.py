"""Policy tables without a column of losses, periods or policies.

Far more often the column is there under another name, so any sign of one is an error.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from ._cells import TEXT, distinct, is_missing, matches
from ._errors import nearest, quoted
from ._header import FACTOR, words
from ._table import Table

_LOSS = {"loss", "losses", "paid", "incurred"}
_PERIOD = {"period", "year", "yr", "date", "quarter", "month", "start", "inception", "effective"}
_POLICY = {"policy", "pol", "id", "idpol", "contract", "ref"}
_TIME = r"^\s*(FY ?)?(19|20)\d\d([-/ Q].*)?$|^\s*\d\d?[-/.]\d\d?[-/.]\d\d"


def check_absent(table: Table, excused: Collection[str]) -> None:
    """Refuse a table that lacks a factor, or whose losses seem to have another name."""
    for role in table.request.titles:
        if role.startswith(FACTOR) and role not in table.text and role not in excused:
            raise table.lacks(role)
    misnamed = nearest("loss", table.unused, 0.75) or any(words(x) & _LOSS for x in table.unused)
    if misnamed and not {"loss", "loss_rate"} & {*table.text, *excused}:
        raise table.lacks("loss")


def supply_keys(table: Table) -> None:
    """Take a table without periods as one period, and one without policies as one to a row."""
    if "period" not in table.text:
        if any(_holds_periods(table, title) for title in table.unused):
            raise table.lacks("period")
        table.text["period"] = pa.repeat(pa.scalar("1", TEXT), len(table))
        table.notes.append("Took all rows as one period, since no column is the period.")
    if "policy" not in table.text:
        periods = table.text["period"]
        ids = [title for title in table.unused if words(title) & _POLICY]
        several = len(periods.filter(~is_missing(periods)).unique()) > 1
        if several or any(_repeats_ids(table, title) for title in ids):
            raise table.lacks("policy")
        table.text["policy"] = pa.array(table.rows).cast(TEXT)
        advice = f" If {quoted(ids[0])} names them, give --column policy=NAME." if ids else ""
        table.notes.append(
            "Took each row as a policy, named by its row number, since no column is the policy."
            + advice
        )


def _holds_periods(table: Table, title: str) -> bool:
    values = table.sample(title)[1].shown().unique()
    return len(values) > 1 and bool(words(title) & _PERIOD or matches(values, _TIME).all())


def _repeats_ids(table: Table, title: str) -> bool:
    """Whether some values repeat, yet they are too many for a factor such as "policy type"."""
    sizes = np.bincount(distinct(table.other(title)[1].shown())[1])
    return bool(sizes.max() > 1 and sizes.mean() < 20)

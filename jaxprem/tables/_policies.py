"""The table with a row for each policy and period."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._absent import check_absent, supply_keys
from ._cells import DASHES, distinct, is_blank, is_missing, is_one_of, matches
from ._errors import counted, quoted
from ._factors import factors_of_groups, numeric_factors, read_factors, spare_columns
from ._header import FACTOR, Request
from ._names import index_names, tidy_names
from ._numbers import parse_numbers
from ._options import POLICY_ROLES, Options
from ._periods import index_periods
from ._renewals import Renewals
from ._source import load
from ._table import Table
from ._totals import TOTAL, agrees, mentions_total, sum_of_others


@dataclass(frozen=True, eq=False)
class Policies:
    """A portfolio's history, in arrays with an entry for each policy and period, sorted by both.

    Attributes:
        names: The distinct policy ids as typed, with numbers in numerical order.
        periods: The distinct periods, in time order.
        policy: Indices into `names`.
        period: Indices into `periods`.
        loss: The period's losses. NaN where missing, and negative for a net recovery. None
            in a book that has counts and no amounts.
        count: The number of claims. NaN where missing, and None without that column.
        exposure: The exposure, likewise.
        premium: The premium charged, likewise.
        rows: The number of data rows used, before those of one policy and period were summed.
        notes: A sentence, with its count, for everything left out, summed or changed.
        factors: A column for each of `Options.factors`. Numbers are floats, NaN where missing.
            Levels are strings in an array of objects, None where missing.
        spare: The names of unused columns that look like rating factors.
    """

    names: list[str]
    periods: list[str]
    policy: np.ndarray
    period: np.ndarray
    loss: np.ndarray | None
    count: np.ndarray | None
    exposure: np.ndarray | None
    premium: np.ndarray | None
    rows: int
    notes: list[str]
    factors: dict[str, np.ndarray] = field(default_factory=dict)
    spare: list[str] = field(default_factory=list)


def read_policies(
    source: Any,
    options: Options = Options(),  # noqa: B008
    *,
    renewals: Renewals | None = None,
) -> Policies:
    """Read a table with the roles `policy`, `period` and `loss`.

    The roles `count`, `exposure` and `premium` are optional. Rows of one policy and period are
    summed, and a sum with a missing part is missing.

    Args:
        source: The path of a CSV, TSV, xlsx or Parquet file, a pandas or polars data frame, or
            a dict of columns.
        options: The columns' names, and whatever the file leaves ambiguous.
        renewals: A factor that these have need not be in this table.

    Raises:
        TableError: The table is unreadable or ambiguous, or holds an impossible value.
    """
    request = Request(POLICY_ROLES, POLICY_ROLES[:3], options, ("loss", "count"), factors=True)
    table = load(source, request)
    check_absent(table, [FACTOR + name for name in renewals.factors] if renewals else [])
    supply_keys(table)
    tidy_names(table)
    _drop_units(table)
    _drop_rows_without_keys(table)
    parse_numbers(table, numeric_factors(table))
    _drop_totals(table)
    factors = read_factors(table)
    _check_missing(table)

    names, policy = index_names(table)
    periods, period = index_periods(table, policy, options.date_order)
    keys, group = np.unique(policy * len(periods) + period, return_inverse=True)
    sums = {role: _sum_by(group, values) for role, values in table.numbers.items()}
    if "period" not in table.titles and len(keys) < len(table):
        raise table.lacks("period")
    _note_merged(table, group, sums)
    _check_sums(table, group, sums)
    return Policies(
        names.to_pylist(),
        periods,
        keys // len(periods),
        keys % len(periods),
        sums.get("loss"),
        sums.get("count"),
        sums.get("exposure"),
        sums.get("premium"),
        len(table),
        table.notes,
        factors_of_groups(table, factors, group),
        spare_columns(table),
    )


def _drop_units(table: Table) -> None:
    """A first row such as "id, year, EUR '000" continues the header."""
    lead = "loss" if "loss" in table.text else "count"
    period, loss = (table.text[role][0].as_py().strip() for role in ("period", lead))
    worded = not re.search(r"[1-9]|^[0.,]+$", loss) and not is_missing(table.text[lead][:1])[0]
    if worded and not re.search(r"\d", period):
        reason = f"of units below the header, with {quoted(loss)} for the {lead}"
        table.drop(np.arange(len(table)) == 0, reason)


def _drop_rows_without_keys(table: Table) -> None:
    no_period = is_missing(table.text["period"])
    totals = table.labelled & (no_period | is_blank(table.text["policy"]))
    table.drop(totals | mentions_total(table.text["period"]), "of totals")

    for role in ("policy", "period"):
        text = table.text[role]
        missing = is_blank(text) if role == "policy" else is_missing(text)
        # Pivot tables and merged cells name each policy once. Footnotes fill only one cell.
        if (missing & (table.filled > 1)).sum() > max(2, len(table) / 4):
            remedy = "Repeat it on every row, also under merged cells."
            table.refuse(missing, role, f"leaves the row without a {role}", remedy)
        table.drop(missing, f"without a {role}")


def _drop_totals(table: Table) -> None:
    """Leave out the rows that have both keys and are totals all the same."""
    if not table.labelled.any():
        return
    loss, names = table.numbers["loss" if "loss" in table.text else "count"], table.text["policy"]
    suspects, certain = mentions_total(names), matches(names, TOTAL)
    of_period = agrees(loss, sum_of_others(loss, suspects, distinct(table.text["period"])[1]))
    of_all = agrees(loss, np.nansum(loss[~suspects]))
    totals = (of_period | of_all | np.isnan(loss)) & certain
    totals |= (of_period | of_all) & suspects & (loss != 0)
    remedy = "Delete the row, or rename the policy if it is one."
    table.refuse(certain & ~totals, "policy", "is not the sum of the other rows", remedy)
    table.drop(totals, "of totals")

    # A policy split by cover may carry its own total, marked in a column that has no role.
    suspects = table.labelled & ~mentions_total(table.text["policy"])
    if suspects.any():
        policy, period = (distinct(table.text[role])[1] for role in ("policy", "period"))
        keys = policy.astype(np.int64) * (period.max() + 1) + period
        group = np.unique(keys, return_inverse=True)[1]
        totals = suspects & (np.bincount(group, ~suspects)[group] > 0)
        for values in table.numbers.values():
            totals &= agrees(np.nan_to_num(values), sum_of_others(values, suspects, group))
        if 2 * totals.sum() > suspects.sum():
            table.drop(totals, "of totals")


def _check_missing(table: Table) -> None:
    for role, values in table.numbers.items():
        missing = np.isnan(values)
        if role == "loss" and missing.all():
            remedy = "Check --column loss=NAME; if these are formulas, open and save the workbook."
            table.refuse(missing, role, "is missing, like every loss", remedy)
        advice = ""
        if role in ("loss", "count") and missing.any() and not (values == 0).any():
            # Leaving out the claim-free periods would inflate every premium.
            advice = f"No {role} is 0: if these rows had no claims, write 0."
            dashes = is_one_of(table.text[role], DASHES)
            if dashes.sum() > max(2, len(table) / 10):
                remedy = "Replace it with 0, or empty the cell if it is unknown."
                table.refuse(dashes, role, "may mean zero or unknown", remedy)
        table.note(missing, f"The {role} is missing in {{rows}}", advice)


def _sum_by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group's sum, to the last digit the same in any order of rows."""
    if np.bincount(group).max() > 2:
        order = np.argsort(values)
        group, values = group[order], values[order]
    sums = np.bincount(group, values)
    # A reversal leaves rounding error, which must not pass for a negative exposure.
    sums[abs(sums) < 1e-14 * np.bincount(group, abs(values))] = 0
    return sums


def _note_merged(table: Table, group: np.ndarray, sums: dict[str, np.ndarray]) -> None:
    sizes = np.bincount(group)
    merged = sizes[group] > 1
    if not merged.any():
        return
    into = counted((sizes > 1).sum())
    table.note(merged, f"Summed {{rows}} that share a policy and period into {into}")
    for role, values in table.numbers.items():
        table.note(
            np.isnan(sums[role])[group] & ~np.isnan(values),
            f"Left out the {role} of {{rows}}, since it is missing in another row of the same "
            "policy and period",
            "If that blank means none, write 0.",
        )
        if role in ("exposure", "premium"):
            differs = ~np.isclose(values * sizes[group], sums[role][group], rtol=1e-12, atol=0)
            table.note(
                merged & (values > 0) & (np.bincount(group, differs)[group] == 0),
                f"Added up the same {role} in {{rows}} of one policy and period",
                "If it is only repeated, keep it in one row and write 0 in the others.",
            )


def _check_sums(table: Table, group: np.ndarray, sums: dict[str, np.ndarray]) -> None:
    """Judge sums and not rows, because a negative row may be the correction of another."""
    for role, values in table.numbers.items():
        if role in ("count", "exposure"):
            remedy = "Correct it, or empty the cell if it is unknown."
            below = (sums[role] < 0)[group] & (values < 0)
            table.refuse(below, role, f"makes the period's {role} negative", remedy)
        table.note(values < 0, f"Kept a negative {role} in {{rows}}")
    if "count" in sums:
        whole = np.round(sums["count"])
        table.refuse(
            (abs(sums["count"] - whole) > 1e-9)[group] & (table.numbers["count"] % 1 > 0),
            "count",
            "is not a whole number of claims",
            "Give counts, not frequencies, with --column count=NAME.",
        )
        sums["count"] = whole
    for role in ("count", "exposure"):
        if role in sums and "loss" in sums:
            unexplained = (sums[role] == 0) & (sums["loss"] > 0)
            table.note(unexplained[group], f"Kept a loss whose {role} is 0 in {{rows}}")

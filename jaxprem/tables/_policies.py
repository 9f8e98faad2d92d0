"""The table with a row for each policy and period."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._absent import check_absent, supply_keys
from ._cells import DASHES, is_blank, is_missing, is_one_of, ranked
from ._claims import Claims
from ._errors import quoted
from ._factors import factors_of_groups, numeric_factors, read_factors, spare_columns
from ._header import FACTOR, Request, words
from ._ledger import Cover, add_claims
from ._merging import check_sums, note_merged, sum_by
from ._names import index_names, tidy_names
from ._numbers import parse_numbers
from ._options import POLICY_AIDS, POLICY_ROLES, Options
from ._policy_totals import drop_totals
from ._renewals import Renewals
from ._source import load
from ._summable import check_not_claims, check_summable
from ._table import Table
from ._timeline import index_periods
from ._totals import mentions_total

_OUTCOMES = ("loss", "loss_rate", "count")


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
    claims: Claims | None = None,
    renewals: Renewals | None = None,
) -> Policies:
    """Read a table with the roles `policy`, `period`, and `loss` or `count`.

    The roles `exposure`, `premium`, `period_end` and `loss_rate` are optional. A book of one
    period needs no `period`, nor a `policy`. Rows of one policy and period are summed, and a sum
    with a missing part is missing.

    Args:
        source: The path of a text file, a workbook, a Parquet file or folder, or an archive of
            one; `"-"` for standard input; a pandas or polars data frame; or a dict of columns.
        options: The columns' names, the factors, and whatever the file leaves ambiguous.
        claims: If they have a `claim_policy`, they give the `loss` and `count` that it lacks.
        renewals: A factor that these have need not be in this table.

    Raises:
        TableError: The table is unreadable or ambiguous, or holds an impossible value.
    """
    ledger = claims.ledger if claims else None
    enough = (*_OUTCOMES, "policy") if ledger else _OUTCOMES
    request = Request(POLICY_ROLES + POLICY_AIDS, POLICY_ROLES[:3], options, enough, factors=True)
    table = load(source, request)
    excused = [FACTOR + name for name in renewals.factors] if renewals else []
    check_absent(table, [*excused, "loss"] if ledger and len(ledger.table) else excused)
    supply_keys(table)
    factors = _clean(table)

    names, policy = index_names(table)
    labels, timelines = index_periods(table, policy)
    line, periods = timelines[0], [period.label for period in timelines[0].periods]
    keys, group = ranked(policy * len(periods) + line.period)
    starts = line.first if line.grouped else None
    sums = {role: sum_by(group, values) for role, values in table.numbers.items()}
    if len(keys) < len(table):
        if "period" not in table.titles:
            raise table.lacks("period")
        check_summable(table, group, starts)
        note_merged(table, group, sums)
    else:
        check_not_claims(table, len(names))
    check_sums(table, group, sums)
    if ledger:
        add_claims(ledger, Cover(names, policy, group, labels, timelines), sums)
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
        factors_of_groups(table, factors, group, starts),
        spare_columns(table),
    )


def _clean(table: Table) -> dict[str, np.ndarray]:
    """Leave only the rows of data, with their numbers parsed, and give their factors."""
    tidy_names(table)
    _drop_units(table)
    _drop_rows_without_keys(table, patient=True)
    parse_numbers(table, numeric_factors(table))
    _multiply_rates(table)
    drop_totals(table)
    _drop_rows_without_keys(table, patient=False)
    factors = read_factors(table)
    _check_missing(table)
    return factors


def _drop_units(table: Table) -> None:
    """A first row such as "id, year, EUR '000" continues the header."""
    role = next((x for x in (*_OUTCOMES, "premium", "exposure") if x in table.text), "period")
    period, cell = (table.text[x][0].as_py().strip() for x in ("period", role))
    worded = not re.search(r"[1-9]|^[0.,]+$", cell) and not is_missing(table.text[role][:1])[0]
    if worded and not re.search(r"\d", period):
        reason = f"of units below the header, with {quoted(cell)} for the {role}"
        table.drop(np.arange(len(table)) == 0, reason)


def _drop_rows_without_keys(table: Table, *, patient: bool) -> None:
    """Very many are an error. While `patient` they stay, since they may prove to be subtotals."""

    def lacking(role: str) -> np.ndarray:
        values, codes = table.distinct(role)
        return (is_blank(values) if role == "policy" else is_missing(values))[codes]

    if table.labelled.any():
        totals = table.labelled & (lacking("period") | lacking("policy"))
        table.drop(totals | mentions_total(table.text["period"]), "of totals")
    for role in ("policy", "period"):
        missing = lacking(role)
        # Pivot tables and merged cells name each policy once. Footnotes fill only one cell.
        if (missing & (table.filled > 1)).sum() > max(2, len(table) / 4):
            remedy = "Repeat it on every row, also under merged cells."
            table.refuse(missing & (not patient), role, f"leaves the row without a {role}", remedy)
            missing = missing & (table.filled <= 1)
        table.drop(missing, f"without a {role}")


def _multiply_rates(table: Table) -> None:
    rate = table.numbers.pop("loss_rate", None)
    if rate is not None and "loss" not in table.text:
        if "exposure" not in table.text:
            raise table.lacks("exposure", ", which a loss_rate needs")
        table.numbers["loss"] = rate * table.numbers["exposure"]
        table.text["loss"], table.titles["loss"] = (
            table.text["loss_rate"],
            table.titles["loss_rate"],
        )
        table.notes.append("Took the loss as the loss_rate times the exposure.")
    elif words(title := table.titles.get("loss", "")) & {"ratio", "rate", "average", "avg", "mean"}:
        table.notes.append(
            f"Took {quoted(title)} as each period's total losses. If it is per unit of exposure, "
            "name it with --column loss_rate=NAME instead."
        )


def _check_missing(table: Table) -> None:
    for role, values in table.numbers.items():
        missing = np.isnan(values)
        if missing.all() and role == ("loss" if "loss" in table.numbers else "count"):
            remedy = (
                f"Check --column {role}=NAME; if these are formulas, open and save the workbook."
            )
            table.refuse(missing, role, f"is missing, like every {role}", remedy)
        advice = ""
        if role in ("loss", "count") and missing.any() and not (values == 0).any():
            # Leaving out the claim-free periods would inflate every premium.
            advice = f"No {role} is 0: if these rows had no claims, write 0."
            dashes = is_one_of(table.text[role], DASHES)
            if dashes.sum() > max(2, len(table) / 10):
                remedy = "Replace it with 0, or empty the cell if it is unknown."
                table.refuse(dashes, role, "may mean zero or unknown", remedy)
        table.note(missing, f"The {role} is missing in {{rows}}", advice)

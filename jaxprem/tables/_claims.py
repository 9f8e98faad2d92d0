"""The table with a row for each claim."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._errors import quoted
from ._header import Request
from ._numbers import CURRENCY, parse_numbers
from ._options import CLAIM_ROLES, Options
from ._source import load
from ._table import Table
from ._totals import agrees

_UNIT = re.compile(rf"(?:in )?(?:{CURRENCY})|[(\[][^1-9]+[)\]]")
# With fewer claims than this, one can be the sum of the others by chance.
_FEW = 10


@dataclass(frozen=True, eq=False)
class Claims:
    """Single claims, in the order of their rows.

    Attributes:
        amount: Each loss from the ground up: above 0, and from its deductible to its limit.
        deductible: The amount below which the claim would not have been seen, or 0.
        limit: The amount at which it is cut off, or inf.
        rows: The number of data rows, those without a positive amount included.
        notes: A sentence, with its count, for everything left out or changed.
    """

    amount: np.ndarray
    deductible: np.ndarray
    limit: np.ndarray
    rows: int
    notes: list[str]


def read_claims(source: Any, options: Options = Options()) -> Claims:  # noqa: B008
    """Read a table with the role `amount`, and optionally `claim_deductible` and `claim_limit`.

    Amounts that are missing, zero or negative are left out, and those above their limit are cut
    off at it. The notes count both.

    Args:
        source: The path of a CSV, TSV, xlsx or Parquet file, a pandas or polars data frame, or
            a dict of columns.
        options: The columns' names, and whatever the file leaves ambiguous.

    Raises:
        TableError: The table is unreadable or ambiguous, or an amount is below its deductible.
    """
    table = load(source, Request(CLAIM_ROLES, ("amount",), options))
    top = table.text["amount"][0].as_py().strip()
    if _UNIT.fullmatch(top):
        table.drop(np.arange(len(table)) == 0, f"of units below the header, with {quoted(top)}")
    parse_numbers(table)
    _drop_totals(table)
    rows = len(table)
    table.drop(np.isnan(table.numbers["amount"]), "without an amount")
    table.drop(table.numbers["amount"] == 0, "with an amount of 0")
    table.drop(table.numbers["amount"] < 0, "with a negative amount")

    amount = table.numbers["amount"]
    deductible = _term(table, "claim_deductible", 0.0)
    limit = _term(table, "claim_limit", np.inf)
    table.refuse(deductible < 0, "claim_deductible", "is negative", "Write 0 for no deductible.")
    table.refuse(
        limit <= deductible,
        "claim_limit",
        "is not above the deductible",
        "Give the limit from the ground up, or empty the cell for no limit.",
    )
    table.refuse(
        amount < deductible,
        "amount",
        "is below its deductible",
        "If amounts are net of the deductible, add it back; if smaller losses are recorded too, "
        "leave out the claim_deductible column.",
    )
    table.note(amount > limit, "Cut the amount of {rows} down to its limit")
    return Claims(np.minimum(amount, limit), deductible, limit, rows, table.notes)


def _term(table: Table, role: str, default: float) -> np.ndarray:
    if role not in table.numbers:
        return np.full(len(table), default)
    missing = np.isnan(table.numbers[role])
    table.note(missing, f"Assumed no {role.removeprefix('claim_')} in {{rows}} without one")
    return np.where(missing, default, table.numbers[role])


def _drop_totals(table: Table) -> None:
    """A claim has no key that a total would lack, so the sums and the empty cells must tell."""
    amount, labelled = np.nan_to_num(table.numbers["amount"]), table.labelled
    usual = np.median(table.filled if labelled.all() else table.filled[~labelled])
    sparse = table.filled < usual

    # A subtotal closes the run of rows since the last one.
    run = np.cumsum(labelled) - labelled
    parts = np.where(labelled, 0, amount)
    sums = labelled & (agrees(amount, np.bincount(run, parts)[run]) | agrees(amount, parts.sum()))
    # Where "Total" is a kind of loss, few of its rows are sums, and those by chance.
    totals = sums & (sparse | (2 * sums.sum() > labelled.sum()))
    bare = 2 * table.filled <= usual
    totals |= labelled & bare
    if totals.any():  # A count or a maximum may follow the last total.
        below = slice(np.flatnonzero(totals)[-1] + 1, None)
        totals[below] = bare[below].all() & (amount[below] != 0)

    present = np.flatnonzero(amount)
    for end in present[[-1, 0]] if len(present) > 2 else ():
        others = ~totals & (np.arange(len(table)) != end)
        if totals[end] or not others.any():
            continue
        if agrees(amount[end], amount[others].sum()):
            totals[end] = labelled[end] or sparse[end] or len(present) > _FEW
        elif amount[end] > amount[others].max() and any(
            marked[end] and not marked[others & (amount != 0)].any() for marked in (labelled, bare)
        ):
            raise table.error(
                end,
                "amount",
                "looks like a total, but is not the sum of the other rows. Delete the row or, if "
                "it is a claim, move it up or down among the others.",
            )
    table.note(
        labelled & sparse & ~totals,
        "Kept {rows} with a word such as Total, but not the sum of the rows above",
        "Delete any that is not a claim.",
    )
    table.drop(totals, "of totals")

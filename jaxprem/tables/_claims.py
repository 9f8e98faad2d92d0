"""The table with a row for each claim, or for each payment."""

import copy
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._claim_totals import drop_totals
from ._dress import CURRENCY
from ._errors import quoted
from ._header import Request
from ._ledger import Ledger
from ._names import tidy_names
from ._numbers import parse_numbers
from ._options import CLAIM_ROLES, Options
from ._payments import sum_payments
from ._source import load
from ._table import Table

_UNIT = re.compile(rf"(?:in )?(?:{CURRENCY})|[(\[][^1-9]+[)\]]")


@dataclass(frozen=True, eq=False)
class Claims:
    """Single claims, in the order of their rows.

    Attributes:
        amount: Each loss from the ground up: above 0, and from its deductible to its limit.
        deductible: The amount below which the claim would not have been seen, or 0.
        limit: The amount at which it is cut off, or inf.
        rows: The number of claims, those without a positive amount included.
        notes: A sentence, with its count, for everything left out or changed.
        ledger: Every claim's policy and period, for `read_policies`. Its form is private.
    """

    amount: np.ndarray
    deductible: np.ndarray
    limit: np.ndarray
    rows: int
    notes: list[str]
    ledger: Ledger | None = field(default=None, repr=False)


def read_claims(source: Any, options: Options = Options()) -> Claims:  # noqa: B008
    """Read a table with the role `amount`.

    The roles `claim_deductible`, `claim_limit`, `claim_id`, `claim_policy` and `claim_period` are
    optional. Rows with one `claim_id` are summed. Amounts that are missing, zero or negative are
    left out, and those above their limit are cut off at it. The notes count all three.

    Args:
        source: Any source that `read_policies` takes.
        options: The columns' names, and whatever the file leaves ambiguous.

    Raises:
        TableError: The table is unreadable or ambiguous, or an amount is below its deductible.
    """
    table = load(source, Request(CLAIM_ROLES, ("amount",), options, file="claims"))
    top = table.text["amount"][0].as_py().strip()
    if _UNIT.fullmatch(top):
        table.drop(np.arange(len(table)) == 0, f"of units below the header, with {quoted(top)}")
    parse_numbers(table)
    drop_totals(table)
    for role in ("claim_id", "claim_policy"):
        if role in table.text:
            tidy_names(table, role)

    payments = copy.copy(table)  # Its columns are replaced below, never changed.
    claim = sum_payments(table)
    ledger, rows = Ledger.of(payments, claim, table.numbers["amount"]), len(table)
    counts = "They still count as claims." if "claim_policy" in table.text else ""
    table.drop(np.isnan(table.numbers["amount"]), "without an amount", counts)
    table.drop(table.numbers["amount"] == 0, "with an amount of 0", counts)
    table.drop(table.numbers["amount"] < 0, "with a negative amount", counts)
    return Claims(*_from_the_ground_up(table), rows, table.notes, ledger)


def _from_the_ground_up(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The amounts, deductibles and limits."""
    amount = table.numbers["amount"]
    deductible = _term(table, "claim_deductible", 0.0)
    limit = _term(table, "claim_limit", np.inf)
    table.note(limit == 0, "Took a limit of 0 as no limit in {rows}")
    limit[limit == 0] = np.inf
    table.refuse(deductible < 0, "claim_deductible", "is negative", "Write 0 for no deductible.")
    if table.request.options.net_of_deductible:
        if "claim_deductible" not in table.text:
            raise table.lacks("claim_deductible", ", which --net-of-deductible needs")
        table.note(deductible > 0, "Added the deductible back to the amount of {rows}")
        amount = amount + deductible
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
        "If amounts are net of the deductible, give --net-of-deductible; if smaller losses are "
        "recorded too, leave out the claim_deductible column.",
    )
    table.note(amount > limit, "Cut the amount of {rows} down to its limit")
    return np.minimum(amount, limit), deductible, limit


def _term(table: Table, role: str, default: float) -> np.ndarray:
    if role not in table.numbers:
        return np.full(len(table), default)
    missing = np.isnan(table.numbers[role])
    table.note(missing, f"Assumed no {role.removeprefix('claim_')} in {{rows}} without one")
    return np.where(missing, default, table.numbers[role])

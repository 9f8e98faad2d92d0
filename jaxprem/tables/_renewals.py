"""The table with a row for each offer to renew."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._cells import is_missing, is_one_of
from ._factors import numeric_factors, read_factors
from ._header import Request
from ._numbers import parse_numbers
from ._options import RENEWAL_ROLES, Options
from ._source import load
from ._table import Table

_YES = {"1", "1.0", "1,0", "true", "t", "yes", "y", "ja", "oui", "si", "wahr", "vrai"}
_YES |= {"lapsed", "lapse", "cancelled", "canceled", "lost"}
_NO = {"0", "0.0", "0,0", "false", "f", "no", "n", "nein", "nee", "non", "falsch", "faux"}
_NO |= {"renewed", "retained"}


@dataclass(frozen=True, eq=False)
class Renewals:
    """Offers to renew, in the order of their rows.

    Attributes:
        lapsed: 1 where the customer left, and 0 where she renewed.
        offer: The premium offered, above 0.
        last_premium: The premium that she paid before, above 0.
        factors: Those of `Options.factors` that the table has, as in `Policies.factors`.
        notes: A sentence, with its count, for everything left out or changed.
    """

    lapsed: np.ndarray
    offer: np.ndarray
    last_premium: np.ndarray
    factors: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_renewals(source: Any, options: Options = Options()) -> Renewals:  # noqa: B008
    """Read a table with the roles `lapsed`, `offer` and `last_premium`.

    Rows without an outcome, or without two premiums above 0, are left out and counted.

    Args:
        source: Any source that `read_policies` takes.
        options: The columns' names, the factors, and whatever the file leaves ambiguous.

    Raises:
        TableError: The table is unreadable or ambiguous, or an outcome is neither yes nor no.
    """
    table = load(
        source, Request(RENEWAL_ROLES, RENEWAL_ROLES, options, factors=True, file="renewals")
    )
    table.drop(table.labelled & ~_answered(table), "of totals")
    table.drop(is_missing(table.text["lapsed"]), "without an outcome")
    remedy = "Write 1 for a lapse and 0 for a renewal."
    table.refuse(~_answered(table), "lapsed", "is neither yes nor no", remedy)
    parse_numbers(table, numeric_factors(table))
    for role in RENEWAL_ROLES[1:]:
        table.drop(~(table.numbers[role] > 0), f"whose {role} is missing or not above 0")

    lapsed = is_one_of(table.text["lapsed"], _YES)
    if lapsed.mean() > 0.5:
        advice = "If the column says who renewed, turn it round."
        table.note(lapsed, "Most offers lapsed: {rows}", advice)
    offer, last_premium = (table.numbers[role] for role in RENEWAL_ROLES[1:])
    return Renewals(lapsed.astype(float), offer, last_premium, read_factors(table), table.notes)


def _answered(table: Table) -> np.ndarray:
    return is_one_of(table.text["lapsed"], _YES | _NO)

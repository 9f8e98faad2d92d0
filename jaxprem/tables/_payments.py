"""Claims that were paid in parts, with a row for each part."""

import numpy as np
import pyarrow as pa

from ._cells import distinct, is_blank, is_missing
from ._errors import counted, quoted
from ._header import NUMBERED, names_a_claim, words
from ._merging import sum_by
from ._summable import check_payments
from ._table import Table

_VAGUE = NUMBERED | {"file", "case", "dossier", "incident", "event", "loss"}


def sum_payments(table: Table) -> np.ndarray:
    """Leave the table with a row for each claim, and give each former row's index among them."""
    if "claim_id" not in table.text:
        _warn_of_ids(table)
        return np.arange(len(table))
    claim = _number_claims(table)
    sizes = np.bincount(claim)
    if len(sizes) == len(table):
        return claim
    check_payments(table, claim)
    split = sizes[claim] > 1
    table.note(split, f"Summed {{rows}} of payments into {counted((sizes > 1).sum(), 'claim')}")

    amount = table.numbers["amount"]
    known = np.bincount(claim, ~np.isnan(amount)) > 0
    table.note(np.isnan(amount) & known[claim], "Took a missing payment as 0 in {rows}")
    numbers = {"amount": np.where(known, sum_by(claim, np.nan_to_num(amount)), np.nan)}
    for role in ("claim_deductible", "claim_limit"):
        if role in table.numbers:
            values = table.numbers[role]
            numbers[role] = np.full(len(sizes), np.nan)
            np.fmax.at(numbers[role], claim, values)
            lower = (values < numbers[role][claim]) & (values != 0)
            table.note(lower, f"Replaced the {role} of {{rows}} by the largest of its claim")
    table.keep(np.unique(claim, return_index=True)[1])
    table.numbers |= numbers
    return claim


def _paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Codes for the distinct pairs of codes, in order of appearance."""
    return distinct(pa.array(first * np.int64(second.max() + 1) + second))[1]


def _number_claims(table: Table) -> np.ndarray:
    """Rows are one claim if they have one id and one policy. A row without an id stands alone."""
    ids, codes = table.distinct("claim_id")
    blank = is_blank(ids)[codes]
    table.note(blank, "Took each of {rows} without a claim_id as a claim")
    claim = _paired(codes, np.where(blank, np.arange(len(table)) + 1, 0))
    if "claim_policy" in table.text:
        ids, claim = claim, _paired(claim, table.distinct("claim_policy")[1])
        # Where each policy numbers its own claims, the numbers may start again each year.
        if claim.max() + 1 > 1.2 * (ids.max() + 1) and "claim_period" in table.text:
            claim = _paired(claim, table.distinct("claim_period")[1])
    return claim


def _warn_of_ids(table: Table) -> None:
    """Point to a column that is named like a claim's id, and repeats only within a policy."""
    policies = [title for title in table.unused if "policy" in words(title)]
    for title in table.unused:
        own = words(title)
        if not (names_a_claim(title, dates=False) or (own & NUMBERED and own <= _VAGUE)):
            continue
        rows, cells = table.other(title)
        ids, codes = distinct(cells.shown())
        repeats = np.zeros(len(table), bool)
        repeats[rows] = (np.bincount(codes) > 1)[codes] & ~is_missing(ids)[codes]
        if policies and repeats.any():
            policy = distinct(table.other(policies[0])[1].shown())[1]
            repeats &= _paired(codes, policy).max() == codes.max()
        table.note(
            repeats,
            f"Took {{rows}} that repeat a value of {quoted(title)} as separate claims",
            "If they are payments, sum them with --column claim_id=NAME.",
        )

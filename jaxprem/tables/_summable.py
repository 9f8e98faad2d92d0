"""Rows that share their keys but must not be added: valuations, and claims in place of policies."""

import numpy as np
import pyarrow as pa

from ._cells import distinct, is_missing, matches
from ._errors import TableError, counted, quoted
from ._header import names_a_claim, words
from ._merging import is_repeated
from ._names import natural_order
from ._table import Table

_VALUATION = {"development", "dev", "valuation", "valued", "evaluation", "eval", "lag", "asof"}
_VALUATION |= {"asat", "as", "snapshot", "maturity", "stichtag", "abwicklungsjahr", "version"}
_SAMPLE = 20_000
_VALUATIONS = "valuations of the same losses, which must not be added. Keep only the latest"
_CLAIMS = "single claims. Give this file with --claims, beside one of the policies"


def check_summable(table: Table, group: np.ndarray, starts: np.ndarray | None) -> None:
    """Refuse rows that a column without a role shows to be valuations, or single claims."""
    lead = table.numbers.get("loss", table.numbers.get("count"))
    if lead is None or table.request.options.sum_rows:
        return
    if starts is not None:  # Rows with dates of their own are told apart by those.
        group = distinct(pa.array(group * (np.ptp(starts) + 1) + starts - starts.min()))[1]
    merged = np.bincount(group)[group] > 1
    if not merged.any():
        return
    sizes = [table.numbers[role] for role in ("exposure", "premium") if role in table.numbers]
    repeated = any(is_repeated(group, values)[merged].mean() > 0.9 for values in sizes)
    counts = table.numbers.get("count", np.ones(1))
    claimlike = (lead != 0).all() and (counts == 1).all() and (repeated or not sizes)
    # Of a large table, every so many policies and periods with all their rows.
    sample = np.flatnonzero(group % (1 + merged.sum() // _SAMPLE) == 0)
    for title in table.unused:
        rows, cells = table.other(title, sample)
        values, codes = distinct(cells.shown())
        unique = len(values) > 0.9 * len(codes) >= 9
        rows, codes = rows[merged[rows]], codes[merged[rows]]
        parts = len(np.unique(group[rows]))
        apart = len(np.unique(group[rows] * np.int64(len(values)) + codes))
        tells = 2 * (apart - parts) > len(rows) - parts
        if tells and _are_valuations(title, values, codes, group[rows], lead[rows], repeated):
            raise _not_summable(table, merged.sum(), title, _VALUATIONS)
        if _numbers_claims(title, values, repeated) or (tells and claimlike and unique):
            raise _not_summable(table, merged.sum(), title, _CLAIMS)
    keys = [table.titles.get(role, "") for role in ("policy", "period")]
    if claimlike and (titles := [title for title in keys if "claim" in words(title)]):
        raise _not_summable(table, merged.sum(), titles[0], _CLAIMS)
    if claimlike and len(table) >= 10:
        advice = "If they are single claims, give them with --claims, beside a file of policies."
        table.note(merged, "No loss is 0, and {rows} repeat a policy and period", advice)
    rises, falls, steps = _changes(sample[np.argsort(group[sample], kind="stable")], group, lead)
    if rises >= 10 and falls <= steps / 20:
        advice = "If they are valuations of the same losses, keep only the latest."
        table.note(merged, "Losses grow down {rows} that repeat a policy and period", advice)


def check_not_claims(table: Table, policies: int) -> None:
    """Refuse single claims whose dates of loss would pass for periods, and so never be summed."""
    loss = table.numbers.get("loss")
    if loss is None or len(table.numbers) > 1 or table.request.options.sum_rows:
        return
    titles = [x for x in (table.titles.get("period", ""), *table.unused) if names_a_claim(x)]
    if titles and policies < len(table) and loss.all():
        raise _not_summable(table, len(table), titles[0], _CLAIMS, "all have a loss")


def check_payments(table: Table, claim: np.ndarray) -> None:
    """Refuse the rows of a claim if a column's name and their growth show them to be valuations."""
    split = np.flatnonzero(np.bincount(claim)[claim] > 1)
    for title in () if table.request.options.sum_rows else table.unused:
        if words(title) & _VALUATION:
            rows, cells = table.other(title, split)
            values, codes = distinct(cells.shown())
            amount = table.numbers["amount"][rows]
            if len(values) > 1 and _are_valuations(
                title, values, codes, claim[rows], amount, False
            ):
                raise _not_summable(table, len(split), title, _VALUATIONS, "share a claim_id")


def _not_summable(
    table: Table, rows: int, title: str, cause: str, sign: str = "share a policy and period"
) -> TableError:
    return TableError(
        f"{table.name}: {counted(rows)} {sign}, and the column "
        f"{quoted(title)} shows them to be {cause}, or give --sum-rows if they do add up."
    )


def _are_valuations(
    title: str,
    values: pa.Array,
    codes: np.ndarray,
    group: np.ndarray,
    loss: np.ndarray,
    repeated: bool,
) -> bool:
    """Whether losses grow along the column, as cumulative ones do, or its name says so."""
    named = bool(words(title) & _VALUATION)
    if named and repeated:
        return True
    for rank in (np.argsort(natural_order(values)), np.arange(len(values))):
        rises, falls, steps = _changes(np.lexsort([rank[codes], group]), group, loss)
        if named and falls < 0.3 * steps:
            return True
        # A ledger sorted by amount rises too, but along a column that has a value for each row.
        if rises >= 5 and falls <= steps / 20 and 2 * len(values) <= len(codes):
            triangular = np.ptp(np.unique(group, return_counts=True)[1]) > 0
            return bool(repeated or triangular or rises >= 20)
    return False


def _changes(order: np.ndarray, group: np.ndarray, loss: np.ndarray) -> tuple[int, int, int]:
    """How often, in this order of rows, a group's loss rises, falls, and has a next row at all."""
    within = (np.diff(group[order]) == 0) & (loss[order][:-1] > 0)
    steps = np.diff(loss[order])[within]
    return (steps > 0).sum(), (steps < 0).sum(), len(steps)


def _numbers_claims(title: str, values: pa.Array, repeated: bool) -> bool:
    """Whether every row has a claim's number or date, or those that do repeat the exposure."""
    is_count = matches(values, r"^0+$").any() and matches(values, r"^\d?\d$").all()
    return names_a_claim(title) and not is_count and (repeated or not is_missing(values).any())

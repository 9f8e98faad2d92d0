"""Several rows for one policy and period: when they are parts to be summed, and when not."""

import numpy as np
import pyarrow as pa

from ._cells import distinct, is_missing, matches
from ._errors import TableError, counted, quoted
from ._header import names_a_claim, words
from ._names import natural_order
from ._table import Table

_VALUATION = {"development", "dev", "valuation", "valued", "evaluation", "eval", "lag", "asof"}
_VALUATION |= {"asat", "as", "snapshot", "maturity", "stichtag", "abwicklungsjahr", "version"}
_CLAIMS = "single claims. Give this file with --claims, beside one of the policies"


def sum_by(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group's sum, to the last digit the same in any order of rows."""
    sums = np.bincount(group, values)
    if len(sums) == len(group):
        return sums
    if np.bincount(group).max() > 2:
        order = np.argsort(values)
        sums = np.bincount(group[order], values[order])
    # A reversal leaves rounding error, which must not pass for a negative exposure.
    sums[abs(sums) < 1e-14 * np.bincount(group, abs(values))] = 0
    return sums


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
    repeated = any(_repeated(group, values)[merged].mean() > 0.9 for values in sizes)
    counts = table.numbers.get("count", np.ones(1))
    claimlike = (lead != 0).all() and (counts == 1).all() and (repeated or not sizes)
    for title in table.unused:
        rows, cells = table.other(title)
        values, codes = distinct(cells.shown())
        own = merged[rows]
        apart = len(pa.array(group[rows][own] * np.int64(len(values)) + codes[own]).unique())
        parts = len(np.unique(group[rows][own]))
        tells = 2 * (apart - parts) > own.sum() - parts
        if tells and _are_valuations(
            title, values, codes[own], group[rows][own], lead[rows][own], repeated
        ):
            cause = "valuations of the same losses, which must not be added. Keep only the latest"
        elif _numbers_claims(title, values, repeated) or (
            tells and claimlike and len(values) > 0.9 * len(codes) >= 9
        ):
            cause = _CLAIMS
        else:
            continue
        raise _not_summable(table, merged, title, cause)
    keys = [table.titles.get(role, "") for role in ("policy", "period")]
    if claimlike and (titles := [title for title in keys if "claim" in words(title)]):
        raise _not_summable(table, merged, titles[0], _CLAIMS)
    if claimlike and len(table) >= 10:
        advice = "If they are single claims, give them with --claims, beside a file of policies."
        table.note(merged, "No loss is 0, and {rows} repeat a policy and period", advice)


def _not_summable(table: Table, merged: np.ndarray, title: str, cause: str) -> TableError:
    return TableError(
        f"{table.name}: {counted(merged.sum())} share a policy and period, and the column "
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
        order = np.lexsort([rank[codes], group])
        within = (np.diff(group[order]) == 0) & (loss[order][:-1] > 0)
        steps = np.diff(loss[order])[within]
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        if named and falls < 0.3 * len(steps):
            return True
        # A ledger sorted by amount rises too, but along a column that has a value for each row.
        if rises >= 5 and falls <= len(steps) / 20 and 2 * len(values) <= len(codes):
            triangular = np.ptp(np.unique(group, return_counts=True)[1]) > 0
            return bool(repeated or triangular or rises >= 20)
    return False


def _numbers_claims(title: str, values: pa.Array, repeated: bool) -> bool:
    """Whether every row has a claim's number or date, or those that do repeat the exposure."""
    is_count = matches(values, r"^0+$").any() and matches(values, r"^\d?\d$").all()
    return names_a_claim(title) and not is_count and (repeated or not is_missing(values).any())


def _repeated(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows of the groups in which every row has the same value, above 0."""
    mean = (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]
    differs = ~np.isclose(values, mean, rtol=1e-12, atol=0)
    return (values > 0) & (np.bincount(group, differs)[group] == 0)


def note_merged(table: Table, group: np.ndarray, sums: dict[str, np.ndarray]) -> None:
    sizes = np.bincount(group)
    merged = sizes[group] > 1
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
            table.note(
                merged & _repeated(group, values),
                f"Added up the same {role} in {{rows}} of one policy and period",
                "If it is only repeated, keep it in one row and write 0 in the others.",
            )


def check_sums(table: Table, group: np.ndarray, sums: dict[str, np.ndarray]) -> None:
    """Judge sums and not rows, because a negative row may be the correction of another."""
    for role, values in table.numbers.items():
        negative = values < 0
        if role in ("count", "exposure") and negative.any():
            remedy = "Correct it, or empty the cell if it is unknown."
            below = (sums[role] < 0)[group] & negative
            table.refuse(below, role, f"makes the period's {role} negative", remedy)
        table.note(negative, f"Kept a negative {role} in {{rows}}")
    if "count" in table.numbers:
        whole = np.round(sums["count"])
        if (fractional := abs(sums["count"] - whole) > 1e-9).any():
            table.refuse(
                fractional[group] & (table.numbers["count"] % 1 > 0),
                "count",
                "is not a whole number of claims",
                "Give counts, not frequencies, with --column count=NAME.",
            )
        sums["count"] = whole
    for role in ("count", "exposure"):
        if role in sums and "loss" in sums:
            unexplained = (sums[role] == 0) & (sums["loss"] > 0)
            table.note(unexplained[group], f"Kept a loss whose {role} is 0 in {{rows}}")

"""Totals among claims. A claim has no key that a total would lack, so the sums must tell."""

import numpy as np

from ._cells import matches
from ._table import Table
from ._totals import TOTAL, agrees, closing_sums

# With fewer claims than this, one can be the sum of the others by chance.
_FEW = 10
_MOST_SUMMARY_ROWS = 40


def drop_totals(table: Table) -> None:
    amount, labelled = np.nan_to_num(table.numbers["amount"]), table.labelled
    usual = np.median(table.filled if labelled.all() else table.filled[~labelled])
    sparse, bare = table.filled < usual, 2 * table.filled <= usual

    totals = closing_sums(amount) | _summary(amount) | _summary(amount[::-1])[::-1]
    # Where "Total" is a kind of loss, few of its rows are sums, and those by chance.
    sums = _sums_of_runs(amount, labelled)
    totals |= sums & (sparse | (2 * sums.sum() > labelled.sum()))
    totals |= labelled & bare & (amount == 0)
    # Subtotals under other names have fewer cells than a claim, and nearly all add up.
    sums = _sums_of_runs(amount, sparse | totals) & (amount != 0)
    if sums.sum() > max(1, 0.75 * (sparse | totals).sum()) and 3 * sums.sum() <= len(table):
        totals |= sums
    if totals.any():  # An average, a count or a maximum may follow the last total.
        below = slice(np.flatnonzero(totals)[-1] + 1, None)
        totals[below] = bare[below].all() & (amount[below] != 0)
    totals |= (
        labelled & bare & agrees(amount, amount[~labelled].mean() if not labelled.all() else 0)
    )

    present = np.flatnonzero(amount)
    for end in present[[-1, 0]] if len(present) > 2 else ():
        others = ~totals & (np.arange(len(table)) != end)
        if totals[end] or not others.any():
            continue
        if agrees(amount[end], amount[others].sum()):
            totals[end] = labelled[end] or sparse[end] or len(present) > _FEW
        elif _poses_as_total(table, end, amount, others & (amount != 0), bare):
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


def _summary(amount: np.ndarray) -> np.ndarray:
    """A few last rows that together repeat all above them, as totals by year do."""
    totals, whole = np.zeros(len(amount), bool), amount.sum()
    if (
        np.diff(amount) >= 0
    ).all():  # In a sorted list, some of the largest always make about half.
        return totals
    for size in range(2, min(_MOST_SUMMARY_ROWS, len(amount) // 4) + 1):
        block = amount[-size:].sum()
        above = whole - block
        grand = agrees(amount[-1], above)  # The grand total then repeats them once more.
        if amount[-size] and len(amount) - size > _FEW and agrees(block, (1 + grand) * above):
            totals[-size:] = True
            break
    return totals


def _sums_of_runs(amount: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """The suspects that add up all other rows, or those up to the last or the next suspect."""
    if not suspects.any():
        return suspects
    parts, run = np.where(suspects, 0, amount), np.cumsum(suspects)
    sums = np.bincount(run, parts)
    above, below = (agrees(amount, sums[x]) for x in (run - suspects, run))
    return suspects & (above | below | agrees(amount, parts.sum()))


def _poses_as_total(
    table: Table, end: int, amount: np.ndarray, others: np.ndarray, bare: np.ndarray
) -> bool:
    """Whether a first or last row is marked like no claim, and may be an outdated total."""
    alone = any(marked[end] and not marked[others].any() for marked in (table.labelled, bare))
    if not alone or amount[end] <= amount[others].max():
        return False
    share = amount[end] / max(amount[others].sum(), amount[others].max())
    cells = [*table.text.values(), *(x.text for x in table.unused.values())]
    rows = [end] * len(table.text) + [table.place[end]] * len(table.unused)
    plain = any(
        matches(text[row : row + 1], TOTAL).any() for text, row in zip(cells, rows, strict=True)
    )
    # "Total loss" is a written-off car, unless its amount is close to the sum.
    return 0.8 < share < 1.25 or (share > 0.5 and (plain or not table.labelled[end]))

"""Totals among policies: rows that sum others, whatever they are called.

An honest row can equal a sum too. So the more ordinary a row's name is, the more evidence it
takes, counted in additions: a total of four rows that are not 0 shows three.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import distinct, has_letters, is_blank, mask, matches
from ._table import Table
from ._totals import BEYOND_CHANCE, TOTAL, agrees, closing_sums, mentions_total, sum_of_others


def drop_totals(table: Table) -> None:
    if not _columns(table):
        return
    for find in (_oddly_named, _closing_runs, _halves, _of_covers):
        table.drop(find(table), "of totals")
    names, codes = table.distinct("policy")
    if has_letters(names):
        certain = matches(names, TOTAL)[codes]
        table.drop(certain & np.isnan(_columns(table)[0]), "of totals")
        remedy = "Delete the row, or rename the policy if it is one."
        certain = matches(table.text["policy"], TOTAL) if certain.any() else certain
        table.refuse(certain, "policy", "is not the sum of the other rows", remedy)


def _columns(table: Table) -> list[np.ndarray]:
    """The numbers that add up, the most telling first."""
    roles = ("loss", "premium", "count", "exposure")
    return [table.numbers[role] for role in roles if role in table.numbers]


def _compare(
    columns: list[np.ndarray], suspects: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which suspects are the sum of the others in their group, and the additions that show it."""
    rows = np.flatnonzero(suspects)
    fits: list[np.ndarray] = []
    shown = []
    for values in columns:
        same = agrees(values[rows], sum_of_others(values, suspects, groups)[rows])
        parts = sum_of_others(abs(values) > 0, suspects, groups)[rows]
        fits.append(same | (np.isnan(values[rows]) & bool(fits)))
        shown.append(same * np.maximum(parts - 1, 0))
    # A total may show an average or a maximum beside a sum that is beyond doubt.
    sums, additions = np.zeros(len(suspects), bool), np.zeros(len(suspects))
    sums[rows] = np.all(fits, axis=0) | (shown[0] >= 3)
    additions[rows] = sums[rows] * (columns[0][rows] != 0) * np.sum(shown, axis=0)
    return sums, additions


def _oddly_named(table: Table) -> np.ndarray:
    """Totals whose policy is wordier than the ids, or whose period is a word."""
    (names, policy), (labels, period) = table.distinct("policy"), table.distinct("period")
    worded, timeless = mentions_total(names)[policy], ~matches(labels, r"\d")[period]
    blank = is_blank(names)[policy]
    suspects = worded | timeless | blank | _wordier(names, policy)[policy]
    if not suspects.any():
        return suspects
    certain = matches(names, TOTAL)[policy]
    totals = np.zeros(len(table), bool)
    family = np.where(timeless, len(names), policy)
    # An honest "Total Oil" is among the suspects, and so is missing from their sums.
    for group in (suspects, certain | timeless | blank):
        if not group.any() or group.all():
            continue
        sums, additions = np.zeros(len(table), bool), np.zeros(len(table))
        for groups in _groupings(group, policy, period):
            fits, shown = _compare(_columns(table), group, groups)
            sums, additions = sums | fits, np.maximum(additions, shown)
        always = np.bincount(family, group & ~sums)[family] == 0
        proven = sums & always & (np.bincount(family, additions + worded * additions)[family] >= 2)
        if 2 * proven.sum() >= group.sum():
            proven = sums & always
        elif 2 * sums.sum() < group.sum():
            proven &= worded
        totals |= proven | (sums & certain)
    return totals


def _wordier(names: pa.Array, policy: np.ndarray) -> np.ndarray:
    """The names with letters or spaces where most rows' ids have none, or without their digits."""
    odd = np.zeros(len(names), bool)
    if has_letters(names):
        rows = np.bincount(policy)
        spaced = mask(pc.match_substring(names, " "))
        for trait in (~mask(pc.ascii_is_decimal(names)), spaced, ~matches(names, r"\d")):
            odd |= trait & (2 * rows[trait].sum() <= len(policy))
    return odd


def _groupings(
    suspects: np.ndarray, policy: np.ndarray, period: np.ndarray
) -> Iterator[np.ndarray]:
    """What a total may be of: everything, a period, a policy, or the rows above or below it."""
    yield from (np.zeros_like(policy), period, policy)
    edges = np.diff(suspects.astype(np.int8), prepend=suspects[0])
    for block in (np.cumsum(edges < 0), np.cumsum(edges > 0)):
        yield block
        yield distinct(pa.array(block * (period.max() + 1) + period))[1]


def _closing_runs(table: Table) -> np.ndarray:
    columns = [np.nan_to_num(values) for values in _columns(table)]
    # All columns at once, since a sum of their multiples adds up only if each does.
    totals = closing_sums(np.sum([x / (abs(x).mean() or 1) for x in columns], axis=0))
    return totals & (np.count_nonzero(columns[0][~totals]) > totals.sum())


def _halves(table: Table) -> np.ndarray:
    """Totals under a name like any other. Each is half of its period, or of everything."""
    (_, policy), (labels, period) = table.distinct("policy"), table.distinct("period")
    columns = _columns(table)
    lead = np.nan_to_num(columns[0])
    for groups in (period, np.zeros_like(period)):
        halves = agrees(lead, np.bincount(groups, lead)[groups] - lead) & (lead != 0)
        if not halves.any():
            continue
        suspects = np.bincount(policy, halves)[policy] > 0
        sums, additions = _compare(columns, suspects, groups)
        for values in columns[1:]:
            sums &= np.isnan(values) | agrees(values, sum_of_others(values, suspects, groups))
        totals = sums & (np.bincount(policy, ~sums)[policy] == 0)
        totals &= np.bincount(groups, ~suspects)[groups] >= 3
        recurring = groups is not period or 2 * totals.sum() >= len(labels)
        confirmed = totals.sum() > 1 or len(columns) > 1 or totals[0] or totals[-1]
        if additions[totals].sum() >= BEYOND_CHANCE and recurring and confirmed:
            return totals
        table.note(
            halves & (additions >= 3),
            "Kept {rows} that equal the sum of the other policies",
            "Delete any that is a total.",
        )
    return np.zeros(len(table), bool)


def _of_covers(table: Table) -> np.ndarray:
    """The totals of policies split by cover, which a column without a role marks."""
    if not table.unused:
        return np.zeros(len(table), bool)
    (_, policy), (labels, period) = table.distinct("policy"), table.distinct("period")
    keys = policy * np.int64(len(labels)) + period
    if np.diff(np.sort(keys)).all():
        return np.zeros(len(table), bool)
    columns, group = _columns(table), distinct(pa.array(keys))[1]
    suspects = table.labelled & ~mentions_total(table.text["policy"])
    if suspects.any():
        totals = suspects & (np.bincount(group, ~suspects)[group] > 0)
        for values in columns:
            totals &= agrees(np.nan_to_num(values), sum_of_others(values, suspects, group))
        if 2 * totals.sum() > suspects.sum():
            return totals

    lead = np.nan_to_num(columns[0])
    halves = agrees(lead, np.bincount(group, lead)[group] - lead) & (lead != 0)
    halves &= np.bincount(group, lead != 0)[group] > 2
    for title in table.unused if halves.any() else ():
        rows, cells = table.other(title)
        if len(rows) == len(table):
            codes = distinct(cells.shown())[1]
            suspects = codes == np.bincount(codes[halves]).argmax()
            sums, additions = _compare(columns[:1], suspects, group)
            if sums[suspects].all() and additions.sum() >= 3:
                return suspects
    return np.zeros(len(table), bool)

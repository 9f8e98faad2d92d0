"""Totals among policies: rows that sum others, whatever they are called.

An honest row can equal a sum too. So the more ordinary a row's name is, the more evidence it
takes, counted in additions: a total of four rows that are not 0 shows three.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._cells import distinct, has_letters, is_blank, mask, matches, ranked
from ._table import Table
from ._totals import BEYOND_CHANCE, TOTAL, agrees, closing_sums, mentions_total


def drop_totals(table: Table) -> None:
    if not _columns(table):
        return
    for find in (_oddly_named, _closing_runs, _halves, _of_all_periods, _of_covers):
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


class _Suspects:
    """Rows that may be totals, to be held against the sums of the others in any grouping."""

    def __init__(self, columns: list[np.ndarray], suspects: np.ndarray) -> None:
        self.rows = np.flatnonzero(suspects)
        self.own = np.array([values[self.rows] for values in columns])
        self.parts = [np.where(suspects | np.isnan(values), 0, values) for values in columns]

    def compare(self, groups: np.ndarray, *, strict: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Which suspects are the sum of their group, and the additions that show it."""
        own = groups[self.rows]
        same = np.array([np.bincount(groups, values)[own] for values in self.parts])
        same = agrees(self.own, same)
        sums = same[0] & (same | np.isnan(self.own)).all(axis=0)
        telling = same[0] & (self.own[0] != 0)
        if not telling.any():
            return sums, np.zeros(len(own))
        counts = np.array([np.bincount(groups, values != 0)[own] for values in self.parts])
        shown = same * np.maximum(counts - 1, 0)
        # A total may show an average or a maximum beside a sum that is beyond doubt.
        sums |= (shown[0] >= 3) & (not strict)
        return sums, (sums & telling) * shown.sum(axis=0)

    def repeat_the_others(self, period: np.ndarray) -> bool:
        """Whether they are few, and together have each period's sum, as totals by region do."""
        others = np.bincount(period, self.parts[0])
        together = np.bincount(period[self.rows], np.nan_to_num(self.own[0]), len(others))
        additions = np.count_nonzero(self.parts[0]) - len(self.rows)
        return bool(additions >= BEYOND_CHANCE and agrees(together, others).all())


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
    # An honest "Total Oil" is among the suspects, and so is missing from their sums.
    for group in (suspects, certain | timeless | blank):
        if not group.any() or group.all():
            continue
        held = _Suspects(_columns(table), group)
        fits, shown = zip(*map(held.compare, _groupings(group, policy, period)), strict=True)
        sums, additions = np.any(fits, axis=0), np.max(shown, axis=0) * (1 + worded[group])
        family = np.where(timeless, len(names), policy)[group]
        always = np.bincount(family, ~sums)[family] == 0
        proven = always & (np.bincount(family, additions)[family] >= 2)
        if proven.mean() >= 0.5:  # Then the rest are totals too, of rows that are mostly 0.
            proven = always
        elif (additions > 0).sum() < 0.5 * np.count_nonzero(held.own[0]):
            proven &= worded[group]
        totals[group] |= proven | (sums & certain[group]) | held.repeat_the_others(period)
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
        yield ranked(block * (period.max() + 1) + period)[1]


def _closing_runs(table: Table) -> np.ndarray:
    columns = [np.where(np.isnan(values), 0, values) for values in _columns(table)]
    # All columns at once, since a sum of their multiples adds up only if each does.
    totals = closing_sums(np.sum([x / (abs(x).mean() or 1) for x in columns], axis=0))
    return totals & (np.count_nonzero(columns[0][~totals]) > totals.sum())


def _halves(table: Table) -> np.ndarray:
    """Totals under a name like any other. Each is half of its period, or of everything."""
    (_, policy), (labels, period) = table.distinct("policy"), table.distinct("period")
    columns = _columns(table)
    for groups in (period, np.zeros_like(period)):
        if not (halves := _is_half(columns[0], groups)).any():
            continue
        suspects = np.bincount(policy, halves)[policy] > 0
        sums, additions = _Suspects(columns, suspects).compare(groups, strict=halves.sum() < 2)
        totals = suspects.copy()
        totals[suspects] = np.bincount(policy[suspects], ~sums)[policy[suspects]] == 0
        totals &= np.bincount(groups, ~suspects)[groups] >= 3
        recurring = groups is not period or 2 * totals.sum() >= len(labels)
        confirmed = totals.sum() > 1 or len(columns) > 1 or totals[0] or totals[-1]
        if additions[totals[suspects]].sum() >= BEYOND_CHANCE and recurring and confirmed:
            return totals
        table.note(
            halves & (np.bincount(groups, abs(columns[0]) > 0)[groups] > 4),
            "Kept {rows} with an amount that equals the sum of the other policies'",
            "Delete any that is a total.",
        )
    return np.zeros(len(table), bool)


def _of_all_periods(table: Table) -> np.ndarray:
    """The rows of a period such as 2021-2023 or 9999, if each is the total of its policy."""
    (_, policy), (_, period) = table.distinct("policy"), table.distinct("period")
    columns = _columns(table)
    suspects = period == np.bincount(period, np.nan_to_num(abs(columns[0]))).argmax()
    if 2.001 * np.nansum(abs(columns[0][suspects])) < abs(np.nansum(columns[0])):
        return np.zeros(len(table), bool)
    sums, additions = _Suspects(columns, suspects).compare(policy)
    return suspects & sums.all() & (additions.sum() >= BEYOND_CHANCE)


def _is_half(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    values = np.where(np.isnan(values), 0, values)
    return agrees(values, np.bincount(groups, values)[groups] - values) & (values != 0)


def _of_covers(table: Table) -> np.ndarray:
    """The totals of policies split by cover, which a column without a role marks."""
    if not table.unused:
        return np.zeros(len(table), bool)
    (_, policy), (labels, period) = table.distinct("policy"), table.distinct("period")
    keys, group = ranked(policy * np.int64(len(labels)) + period)
    if len(keys) == len(table):
        return np.zeros(len(table), bool)
    columns = _columns(table)
    suspects = table.labelled & ~mentions_total(table.text["policy"])
    if suspects.any():
        sums = _Suspects([np.nan_to_num(x) for x in columns], suspects).compare(group, strict=True)[
            0
        ]
        totals = suspects & (np.bincount(group, ~suspects)[group] > 0)
        totals[suspects] &= sums
        if 2 * totals.sum() > suspects.sum():
            return totals

    telling = np.bincount(group, abs(columns[0]) > 0) > 2
    halves = _is_half(columns[0], group) & telling[group]
    for title in table.unused if 2 * halves.sum() > telling.sum() else ():
        rows, cells = table.other(title)
        if len(rows) == len(table):
            codes = distinct(cells.shown())[1]
            suspects = codes == np.bincount(codes[halves]).argmax()
            sums, additions = _Suspects(columns[:1], suspects).compare(group)
            if sums.all() and additions.sum() >= 3:
                return suspects
    return np.zeros(len(table), bool)

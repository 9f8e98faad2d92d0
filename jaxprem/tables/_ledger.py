"""Each policy's losses and count of claims, taken from a second file."""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ._calendar import Period, days_of
from ._cells import is_missing
from ._errors import TableError, counted, quoted
from ._merging import sum_by
from ._names import loosely, without_groups
from ._periods import Labels, read_labels
from ._table import Table
from ._terms import key
from ._timeline import Timeline

_NO_POLICY, _NO_PERIOD, _NO_DATE = -1, -2, -3


class Ledger(NamedTuple):
    """The rows of a claims file, each row's claim, and each claim's amount as the file has it."""

    table: Table
    claim: np.ndarray
    amount: np.ndarray

    @classmethod
    def of(cls, table: Table, claim: np.ndarray, amount: np.ndarray) -> "Ledger":
        """Keep only the keys, and no rows at all if there is no policy among them."""
        text = {
            x: cells for x, cells in table.text.items() if x in ("claim_policy", "claim_period")
        }
        keys = dataclasses.replace(table, text=text, numbers={}, unused={}, notes=[], _encoded={})
        if "claim_policy" not in text:
            keys.keep(claim[:0])
            return cls(keys, claim[:0], amount[:0])
        return cls(keys, claim, amount)


class Cover(NamedTuple):
    """The policies' rows: the names, each row's policy and group, and the readings of the dates."""

    names: pa.Array
    policy: np.ndarray
    group: np.ndarray
    labels: Labels
    timelines: list[Timeline]


def add_claims(ledger: Ledger, cover: Cover, sums: dict[str, np.ndarray]) -> None:
    """Fill in the `loss` and `count` that the policies lack, and account for every claim."""
    table, notes = dataclasses.replace(ledger.table, notes=[]), cover.labels.table.notes
    if "claim_policy" not in table.text:
        if sums.keys() & {"loss", "count"}:
            return
        hint = ", or take it from the claims with --column claim_policy=NAME and claim_period=NAME"
        raise cover.labels.table.lacks("loss", hint)
    if "claim_period" not in table.text and len(cover.timelines[0].periods) > 1:
        if "loss" in sums:
            return
        raise table.lacks("claim_period")

    place, row = _place_claims(table, ledger.claim, cover, notes)
    amount, found = np.nan_to_num(ledger.amount), place >= 0
    left_out = []
    for code, reason, role in [
        (_NO_POLICY, "whose policy is not among the policies", "claim_policy"),
        (_NO_PERIOD, "outside the periods of their policy", "claim_period"),
        (_NO_DATE, "without a claim_period", "claim_policy"),
    ]:
        if (lost := place == code).any():
            first = int(row[lost.argmax()])
            left_out.append(
                f"Left out {counted(lost.sum(), 'claim')} of {_money(amount[lost].sum())} in all, "
                f"{reason} (first: {quoted(table.text[role][first].as_py())} in row "
                f"{table.rows[first]} of the claims)."
            )
    if not found.any():
        raise TableError(
            f"{table.name}: no claim matches a policy and period. {left_out[0]} Write them alike "
            "in both files, and check --column claim_policy=NAME and claim_period=NAME."
        )
    notes += left_out
    size = int(cover.group.max()) + 1
    totals = {"loss": sum_by(place[found], amount[found]), "count": np.bincount(place[found])}
    totals = {role: np.pad(x.astype(float), (0, size - len(x))) for role, x in totals.items()}
    _account(notes, totals, sums, np.isnan(ledger.amount[found]).sum(), cover)
    for role, values in totals.items():
        sums.setdefault(role, values)


def _money(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")


def _account(
    notes: list[str],
    totals: dict[str, np.ndarray],
    own: dict[str, np.ndarray],
    unknown: int,
    cover: Cover,
) -> None:
    for role in [role for role in totals if role in own]:
        if differing := (abs(totals[role] - own[role]) > 0.5).sum():
            notes.append(
                f"Kept the policies' own {role}, {_money(np.nansum(own[role]))} in all, though the "
                f"claims give {_money(totals[role].sum())} and differ in {counted(differing)}."
            )
    if not (taken := [role for role in totals if role not in own]):
        return
    notes.append(
        f"Took the {' and '.join(taken)} from {counted(int(totals['count'].sum()), 'claim')} of "
        f"{_money(totals['loss'].sum())} in all"
        + (f", {unknown:,} of them without an amount." if unknown else ".")
    )
    line = cover.timelines[0]
    claims = np.bincount(line.period, totals["count"][cover.group])
    expected = np.bincount(line.period) * claims.sum() / len(line.period)
    if bare := [line.periods[i].label for i in np.flatnonzero((claims == 0) & (expected > 3))]:
        notes.append(
            f"No claim falls in {counted(len(bare), 'period')}, such as {bare[0]}. If the claims "
            "do not cover them, leave them out of the policies."
        )


def _place_claims(
    table: Table, claim: np.ndarray, cover: Cover, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each claim's group among the policies, or why it has none, and the row that tells it."""
    policy = _find_policies(table, cover.names, notes)
    place, when = np.full(len(table), _NO_DATE), np.full(len(table), np.inf)
    if "claim_period" not in table.text:
        place = policy.copy()  # With one period, the groups are the policies.
    elif (dated := ~is_missing(table.text["claim_period"])).any():
        rows = copy.copy(table)
        rows.keep(dated)
        labels = read_labels(rows, "claim_period")
        notes += [f"Among the claims: {note}" for note in rows.notes]
        place[dated] = _find_periods(labels, policy[dated], cover)
        keys = [period.key for period in labels.readings[0]]
        rank = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
        when[dated] = rank[labels.codes["claim_period"]]
    place[policy < 0] = _NO_POLICY

    order = np.lexsort([when, claim])
    row = order[np.diff(claim[order], prepend=-1) > 0]
    if moved := ((place != place[row][claim]) & (place != _NO_DATE)).sum():
        notes.append(
            f"Moved {counted(moved, 'payment')} to the period of their claim's first date."
        )
    return place[row], row


def _find_policies(table: Table, names: pa.Array, notes: list[str]) -> np.ndarray:
    ids, codes = table.distinct("claim_policy")
    found = pc.index_in(ids, names)
    if found.null_count:  # The other file may show that 1,314 is 1314.
        found = pc.coalesce(found, pc.index_in(without_groups(ids), names))
        found = pc.coalesce(found, pc.index_in(ids, without_groups(names)))
    if found.null_count:
        nearly = pc.and_(found.is_null(), pc.is_in(loosely(ids), loosely(names)))
        if rows := nearly.to_numpy(zero_copy_only=False)[codes].sum():
            notes.append(
                f"The policy of {counted(rows)} of the claims differs from one of the policies "
                "only in case or leading zeros. If they are the same, write them alike."
            )
    return found.fill_null(_NO_POLICY).to_numpy().astype(np.int64)[codes]


def _find_periods(labels: Labels, policy: np.ndarray, cover: Cover) -> np.ndarray:
    """Each row's group, which must not depend on a doubtful order of day and month."""
    places = [
        [_match(labels, reading, policy, cover, line) for reading in labels.readings]
        for line in cover.timelines
    ]
    if any((other != each[0]).any() for each in places for other in each[1:]):
        labels.ask_order()
    if any((each[0] != places[0][0]).any() for each in places[1:]):
        cover.labels.ask_order()
    return places[0][0]


def _match(
    labels: Labels, reading: list[Period], policy: np.ndarray, cover: Cover, line: Timeline
) -> np.ndarray:
    codes, size = labels.codes["claim_period"], int(cover.group.max()) + 1
    owner, period = np.empty(size, np.int64), np.empty(size, np.int64)
    owner[cover.group], period[cover.group] = cover.policy, line.period

    if (rank := _same_periods(reading, line.periods)) is not None:
        index = np.array([rank.get(each.key, len(rank)) for each in reading])[codes]
        return _look_up(key(owner, period), key(owner, period), key(policy, index))

    days = days_of(reading)
    if days is not None and line.first.size:
        first, last = np.full(size, line.first.max()), np.full(size, line.last.min())
        np.minimum.at(first, cover.group, line.first)
        np.maximum.at(last, cover.group, line.last)
        opening, closing = (
            _look_up(key(owner, first), key(owner, last), key(policy, day[codes])) for day in days
        )
        if (opening == closing).all():
            return opening
    raise labels.table.error(
        0,
        "claim_period",
        f"cannot be placed in periods such as {quoted(line.periods[0].label)}. Write the periods "
        "of both files alike, or give the policies' start dates and the dates of loss.",
    )


def _same_periods(reading: list[Period], periods: list[Period]) -> dict[tuple, int] | None:
    """The policies' periods by their keys, if the claims name periods of that kind."""
    kind, keys = reading[0].kind, [period.key for period in periods]
    yearly = (kind.startswith("number") or kind == "span") and 1900 <= reading[0].key[0] <= 2100
    if yearly and len({key[0] for key in keys}) == len(keys) and 1900 <= keys[0][0] <= 2100:
        keys = [key[:1] for key in keys]
    elif kind != periods[0].kind or kind == "date":
        return None
    return {key: index for index, key in enumerate(keys)}


def _look_up(first: np.ndarray, last: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The range that holds each wanted key. Of two that do, the later."""
    place = np.searchsorted(first, wanted, side="right") - 1
    return np.where((place >= 0) & (wanted <= last[place]), place, _NO_PERIOD)

"""What marks a totals row. A word alone does not: Total is also a company, and a kind of loss."""

import numpy as np
import pyarrow as pa

from ._cells import has_letters, matches

_WORD = (
    r"(?:(?:grand|sub)[ -]?)?(?:total(?:s|e|es|t)?|totaal|sum(?:s|a|me|ma)?|soma|razem|celkem"
    r"|gesamt(?:summe|ergebnis)?|zwischensumme|ergebnis|i alt|итого|всего|合计|总计|合計|합계)"
)
TOTAL = rf"(?i)^[\s*]*(?:{_WORD}|all|average|mean)[\s:.*]*$"
_MENTION = rf"{TOTAL}|^\s*{_WORD}[\s:(]|\s{_WORD}[\s:]*$"
# Sums with this many additions in all are no accident, whatever their rows are called.
BEYOND_CHANCE = 8


def mentions_total(text: pa.Array) -> np.ndarray:
    """Which cells begin or end with a word for a total."""
    return matches(text, _MENTION) if has_letters(text) else np.zeros(len(text), bool)


def agrees(total: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
    """Whether a total is a sum, allowing for parts that were rounded after adding."""
    return abs(total - expected) <= 1e-4 * np.abs(expected)


def closing_sums(values: np.ndarray) -> np.ndarray:
    """The subtotals and the grand total, if the rows are all runs that each end with their sum."""
    totals = np.zeros(len(values), bool)
    running = np.append(0, np.cumsum(values))
    for last in range(len(values) - 1, max(len(values) - 3, 0), -1):
        ends = _chain(values, running, last)
        additions = np.count_nonzero(values[: last + 1]) - 2 * len(ends)
        grand = last == len(values) - 1 or agrees(values[-1], values[ends].sum())
        if len(ends) > 1 and additions >= BEYOND_CHANCE and grand:
            totals[[*ends, -1]] = True
            break
    return totals


def _chain(values: np.ndarray, running: np.ndarray, end: int) -> list[int]:
    """The rows that close runs, from `end` up to the top, or none if the chain breaks."""
    ends: list[int] = []
    lone = 0
    while end >= 0:
        start = _run_start(running, end, values[end])
        lone += start == end - 1
        if start is None or lone > 3 + len(ends) / 2:  # Equal rows are not each other's totals.
            return []
        ends.append(end)
        end = start - 1
    return ends


def _run_start(running: np.ndarray, end: int, total: float) -> int | None:
    """The row from which those above `end` add up to `total`. It looks nearby first."""
    reach = 64
    while total and end and reach < 64 * end + 64:
        low = max(end - reach, 0)
        misses = abs(running[end] - running[low:end] - total)
        best = int(misses.argmin())
        if misses[best] <= 1e-4 * abs(total) and (best or not low):
            return low + best
        reach *= 64
    return None

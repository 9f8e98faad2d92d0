"""What marks a totals row. A word alone does not: Total is also a company, and a kind of loss."""

import numpy as np
import pyarrow as pa

from ._cells import matches

_WORD = (
    r"(?:(?:grand|sub)[ -]?)?(?:total(?:s|e|es|t)?|totaal|sum(?:s|a|me|ma)?|soma|razem|celkem"
    r"|gesamt(?:summe|ergebnis)?|zwischensumme|ergebnis|i alt|итого|всего|合计|总计|合計|합계)"
)
TOTAL = rf"(?i)^[\s*]*(?:{_WORD}|all|average|mean)[\s:.*]*$"
_MENTION = rf"{TOTAL}|^\s*{_WORD}[\s:(]|\s{_WORD}[\s:]*$"


def mentions_total(text: pa.Array) -> np.ndarray:
    """Which cells begin or end with a word for a total."""
    content = text.buffers()[2]
    # Most columns hold no letter at all, which is far quicker to see than a pattern.
    if not content or np.frombuffer(content, np.uint8).max() < ord("A"):
        return np.zeros(len(text), bool)
    return matches(text, _MENTION)


def agrees(total: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
    """Whether a total is a sum, allowing for parts that were rounded after adding."""
    return np.isclose(total, expected, rtol=1e-4, atol=0)


def sum_of_others(values: np.ndarray, suspects: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the sum over the rows of its group that are not suspects."""
    return np.bincount(groups, np.where(suspects, 0, np.nan_to_num(values)))[groups]

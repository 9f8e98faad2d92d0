"""The sums of several rows for one policy and period."""

import numpy as np

from ._errors import counted
from ._table import Table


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


def is_repeated(group: np.ndarray, values: np.ndarray) -> np.ndarray:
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
        if role != "count":
            table.note(
                merged & is_repeated(group, values),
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

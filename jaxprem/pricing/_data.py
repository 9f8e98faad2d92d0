"""What was read, as the summary and the report tabulate it."""

from typing import Any

import numpy as np

from .. import tables
from ._book import Book
from ._work import Figures

_LARGEST = 10


def describe_data(
    name: str, book: Book, claims: tables.Claims | None, renewals: tables.Renewals | None
) -> Figures:
    """The files' totals, their experience by period, and their largest losses."""
    table = book.table
    columns = {"exposure": table.exposure, "premium": table.premium}
    columns |= {"count": table.count, "losses": table.loss}
    return {
        "name": name,
        "rows": table.rows,
        "policies": len(table.names),
        "in_force": book.in_force.sum(),
        "periods": list(map(str, table.periods)),
        "claims": claims.amount.size if claims else None,
        "renewals": renewals.lapsed.size if renewals else None,
        "factors": list(table.factors),
        **{key: None if x is None else np.nansum(x) for key, x in columns.items()},
        "experience": _experience(table, columns),
        "largest_losses": _largest(table),
    }


def _experience(table: tables.Policies, columns: dict[str, Any]) -> list[Figures]:
    def totals(values: np.ndarray | None) -> Any:
        size = len(table.periods)
        return (
            [None] * size
            if values is None
            else np.bincount(table.period, np.nan_to_num(values), size)
        )

    sums = {"policies": np.bincount(table.period)} | {k: totals(x) for k, x in columns.items()}
    sums["loss_ratio"] = totals(None)
    if table.loss is not None and table.premium is not None:  # over the rows that have both
        losses, premiums = (
            totals(table.loss + 0 * table.premium),
            totals(table.premium + 0 * table.loss),
        )
        sums["loss_ratio"] = losses / np.where(premiums > 0, premiums, np.nan)
    return [
        {"period": str(label), **{key: x[t] for key, x in sums.items()}}
        for t, label in enumerate(table.periods)
    ]


def _largest(table: tables.Policies) -> list[Figures]:
    if table.loss is None:
        return []
    return [
        {
            "policy": table.names[table.policy[row]],
            "period": str(table.periods[table.period[row]]),
            "loss": table.loss[row],
            "count": None if table.count is None else table.count[row],
        }
        for row in np.argsort(-np.nan_to_num(table.loss), kind="stable")[:_LARGEST]
        if table.loss[row] > 0
    ]

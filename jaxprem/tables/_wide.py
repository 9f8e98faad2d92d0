"""Wide tables, with a column for each period, become tables with a row for each."""

import numpy as np
import pyarrow as pa

from ._cells import TEXT, Cells, concatenated, is_missing
from ._errors import counted
from ._header import WIDE
from ._options import NUMBER_ROLES, check_size
from ._table import Table


def lengthen(table: Table) -> None:
    wide: dict[str, dict[str, Cells]] = {}
    titles = dict(table.titles)
    for key in [key for key in table.text if WIDE in key]:
        role, _, label = key.partition(WIDE)
        wide.setdefault(role, {})[label] = Cells(table.text.pop(key), table.numbers.pop(key, None))
        del table.titles[key]
    if not wide:
        return
    labels = list(dict.fromkeys(label for columns in wide.values() for label in columns))
    length = len(table)
    check_size(table.name, rows=length * len(labels))
    row, period = np.divmod(np.arange(length * len(labels)), len(labels))
    repeated = [role for role in table.text if role in NUMBER_ROLES]
    table.keep(row)

    absent = Cells(pa.repeat(pa.scalar("", TEXT), length))
    empty = np.ones(len(row), bool)
    for role, columns in wide.items():
        stacked = concatenated([columns.get(label, absent) for label in labels])
        cells = stacked.take(period * length + row)
        table.text[role] = cells.text
        first, *_, last = [titles[role + WIDE + label] for label in columns] * 2
        table.titles[role] = f"{first} to {last}"
        if cells.stored is not None:
            table.numbers[role] = cells.stored
        if role in NUMBER_ROLES:
            empty &= is_missing(cells.text) & (cells.stored is None or np.isnan(cells.stored))
    table.text["period"], table.titles["period"] = pa.array(labels, TEXT).take(period), "period"

    read = ", ".join(f"the {role} from {table.titles[role]!r}" for role in wide)
    same = f" The {' and '.join(repeated)} of a row holds in each." if repeated else ""
    table.notes.append(f"Read each row as {counted(len(labels), 'period')}: {read}.{same}")
    advice = "If the policy was in force without a claim, write 0."
    table.drop(empty, "for periods whose cells are empty", advice)

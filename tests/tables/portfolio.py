"""One small portfolio, and what every spelling of it must be read as."""

import numpy as np
import pytest

from jaxprem.tables import TableError

HEADER = ["policy", "period", "loss", "count", "exposure", "premium"]
ROWS = [
    ["007", 2020, 1234.5, 1, 1.5, 2500],
    ["007", 2021, 0, 0, 1.125, 2600],
    ["12", 2020, -20.25, 1, 0.75, 1200.5],
    ["12", 2021, 1234567.89, 3, 1, 1300],
    ["Müller", 2021, 45, 1, 1, 950],
]
COLUMNS = {role: list(values) for role, *values in zip(HEADER, *ROWS, strict=True)}


def text(rows=ROWS, delimiter=",", number=str, header=HEADER):
    cells = [[*map(str, row[:2]), *map(number, row[2:])] for row in rows]
    return "".join(delimiter.join(row) + "\n" for row in [header, *cells])


def assert_clean(policies):
    assert policies.names == ["007", "12", "Müller"]
    assert policies.periods == ["2020", "2021"]
    assert policies.policy.tolist() == [0, 0, 1, 1, 2]
    assert policies.period.tolist() == [0, 1, 0, 1, 1]
    for role in HEADER[2:]:
        np.testing.assert_array_equal(getattr(policies, role), COLUMNS[role])


def noted(table, words):
    return any(words in note for note in table.notes)


def refusal(read, *arguments, **keywords):
    with pytest.raises(TableError) as caught:
        read(*arguments, **keywords)
    assert str(caught.value).isprintable()
    return str(caught.value)

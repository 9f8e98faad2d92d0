"""One small portfolio, and what every spelling of it must be read as."""

import numpy as np
import pandas as pd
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


def random_book(random, policies):
    """Three yearly terms of each policy, from its own anniversary, and their claims."""
    anniversary = random.integers(1, 13, policies), random.integers(1, 29, policies)
    anniversary[0][:2] = 1, 12  # The starts fill each calendar year.
    terms, claims = [], []
    for number, month, day in zip(1000 + 7 * np.arange(policies), *anniversary, strict=True):
        for year in (2021, 2022, 2023):
            start = pd.Timestamp(year, month, day)
            amounts = random.integers(100, 2_000_000, random.poisson(1.5)) / 4
            keys = {"policy": str(number), "period": str(year), "start": start}
            sizes = {
                "exposure": random.integers(1, 9) / 4,
                "premium": random.integers(1e3, 1e6) / 4,
            }
            terms.append(keys | {"loss": amounts.sum(), "count": len(amounts)} | sizes)
            days = pd.to_timedelta(random.integers(365, size=len(amounts)), "D")
            claims += [(str(number), start + x, y) for x, y in zip(days, amounts, strict=True)]
    columns = ["claim_policy", "claim_period", "amount"]
    return pd.DataFrame(terms), pd.DataFrame(claims, columns=columns)


def table(rows):
    """Columns from text such as "policy,loss|a,1"."""
    return {
        title: cells for title, *cells in zip(*(x.split(",") for x in rows.split("|")), strict=True)
    }

"""Rating factors, renewals, and books that lack a column."""

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import Options, read_policies, read_renewals
from tests.tables.portfolio import noted, refusal


def rated(values, factor="x"):
    name, size = factor.partition(":")[0], len(values)
    columns = {"policy": range(size), "period": [1] * size, "loss": [0] * size, name: values}
    return read_policies(columns, Options(factors=[factor]))


@pytest.mark.parametrize(
    ("factor", "values", "expected"),
    [
        ("x", ["a", "b ", "b", "", "NULL", "none"], ["a", "b", "b", None, None, "none"]),
        ("x", ["1,5", "2", "n/a"], [1.5, 2.0, np.nan]),
        ("x", [1.0, 2.0, np.nan], ["1", "2", None]),
        ("x", ["1.0", "1", "2"], ["1", "1", "2"]),
        ("x", [True, False], ["True", "False"]),
        ("x", ["18", "65+"], ["18", "65+"]),
        ("x:number", [1, 2], [1.0, 2.0]),
        ("x:levels", ["1.1", "1.10"], ["1.1", "1.10"]),
        ("age", range(20), [float(n) for n in range(20)]),
        ("PostCode", range(20), [str(n) for n in range(20)]),
        ("x", [f"{n:02}" for n in range(20)], [f"{n:02}" for n in range(20)]),
    ],
)
def test_numbers_and_levels(factor, values, expected):
    (column,) = rated(values, factor).factors.values()
    assert column.dtype == (float if isinstance(expected[0], float) else object)
    np.testing.assert_array_equal(column, expected)


def test_a_doubtful_reading_names_the_other():
    assert noted(rated(range(20), "age"), "--factor age:levels")
    assert noted(rated(range(20), "zone"), "--factor zone:number")
    assert noted(rated([*range(20), "2O"]), "such as '2O'")
    assert "'65+' is not a number" in refusal(rated, ["18", "65+"], "x:number")
    assert "cannot predict itself" in refusal(rated, [1, 2], "loss")


def test_merged_rows_keep_the_largest_rows_factors_in_any_order():
    columns = {"policy": list("aabbcc"), "period": 1, "loss": 0, "exposure": [1, 3, 1, 1, 9, 1]}
    frame = pd.DataFrame(columns | {"use": ["van", "car", "bus", "van", None, "car"]})
    for rows in (frame, frame[::-1]):
        book = read_policies(rows, Options(factors=["use"]))
        assert book.factors["use"].tolist() == ["car", "van", "car"]
        assert noted(book, "Replaced the factor use of 2 rows")


def test_a_factor_may_be_in_either_file():
    options = Options(factors=["age", "channel"])
    offers = {"lapsed": [0], "offer": [2], "last_premium": [1], "channel": ["web"]}
    book = {"policy": [1], "period": [1], "loss": [0], "Age": [1.5]}
    renewals = read_renewals(offers, options)
    assert list(renewals.factors) == ["channel"]
    assert list(read_policies(book, options, renewals=renewals).factors) == ["age"]
    assert "no column 'channel'" in refusal(read_policies, book, options)


def test_renewals(saved):
    rows = "lapsed;offer;last_premium|yes;110,5;100|N;90;100|0;0;9|;1;1|1;5;|false;7;7|Total;5;5"
    renewals = read_renewals(saved(rows.replace("|", "\n")))
    assert renewals.lapsed.tolist() == [1, 0, 0]
    assert (renewals.offer / renewals.last_premium).tolist() == [1.105, 0.9, 1]
    assert len(renewals.notes) == 4
    assert "neither" in refusal(read_renewals, {"lapsed": [2], "offer": [1], "last_premium": [1]})


def test_columns_that_are_absent_and_not_misnamed():
    book = read_policies({"count": [0, 2, 1], "use": list("aab")})
    assert (book.names, book.periods, book.loss) == (["0", "1", "2"], ["1"], None)
    assert book.count.tolist() == [0, 2, 1]
    for role, columns in [
        ("loss", {"policy": [1, 2], "period": [1, 1], "Paid": [0, 5]}),
        ("period", {"policy": [1, 1]}),
        ("period", {"policy": [1, 2], "Jahr": [2020, 2021]}),
        ("policy", {"period": [1, 2]}),
        ("policy", {"PolicyNo": [1, 1]}),
    ]:
        assert f"--column {role}=" in refusal(read_policies, columns | {"count": [0, 1]})


def test_real_books(data):
    roles = {"count": "Clm_Count", "exposure": "Exp_weights"}
    book = read_policies(data / "singapore_auto.csv", Options(roles, factors=["NCD"]))
    frame = pd.read_csv(data / "singapore_auto.csv")
    np.testing.assert_array_equal(book.count, frame.Clm_Count)
    assert book.factors["NCD"].tolist() == frame.NCD.astype(str).tolist()
    assert {"VehicleType", "VAgeCat"} < set(book.spare)

    roles = {"policy": "PolicyNum", "period": "Year", "loss": "y", "count": "Freq"}
    spare = set(read_policies(data / "wisconsin_policies.csv", Options(roles)).spare)
    assert {"Deduct", "Fire5", "TypeCity"} < spare
    assert not spare & {"lny", "yAvg", "Premium"}

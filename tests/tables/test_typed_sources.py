import datetime
import decimal
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from jaxprem.tables import Options, read_claims, read_policies
from tests.tables.portfolio import COLUMNS, HEADER, ROWS, assert_clean, noted, refusal

FRAME = pd.DataFrame(COLUMNS)
SOURCES = {
    "lists": COLUMNS,
    "tuples": {role: tuple(values) for role, values in COLUMNS.items()},
    "numpy": {role: np.array(values) for role, values in COLUMNS.items()},
    "pandas": FRAME,
    "series": dict(FRAME.items()),
    "indexed": FRAME.set_index(["policy", "period"]),
    "nullable": FRAME.convert_dtypes(),
    "arrow-backed": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": FRAME.astype("category"),
    "objects": FRAME.astype(object),
    "text": FRAME.astype(str),
    "float years": FRAME.astype({"period": float}),
    "other columns": FRAME.assign(tags=[[1], [], None, [2], [3]], span=pd.Timedelta(1), z=1j),
    "binary column": FRAME.assign(key=b"\xff\xfe"),
    "polars objects": pl.DataFrame(COLUMNS, strict=False).with_columns(
        policy=pl.Series(COLUMNS["policy"], dtype=pl.Object)
    ),
    "decimal years": COLUMNS | {"period": [decimal.Decimal(f"{x}.00") for x in COLUMNS["period"]]},
    "polars": pl.DataFrame(COLUMNS, strict=False),
    "polars categorical": pl.DataFrame(COLUMNS, strict=False).cast({"policy": pl.Categorical}),
    "decimals": COLUMNS | {"loss": [decimal.Decimal(str(x)) for x in COLUMNS["loss"]]},
    "mixed": COLUMNS | {"policy": ["007", "007", 12, 12.0, "Müller"], "count": [1, "0", 1.0, 3, 1]},
}


@pytest.mark.parametrize("kind", SOURCES)
def test_columns_in_memory(kind):
    assert_clean(read_policies(SOURCES[kind]))


def test_jax_arrays_and_missing_markers():
    assert read_claims({"amount": jnp.array([1.5, jnp.nan])}).amount.tolist() == [1.5]
    for values in ([2, None, pd.NA, np.nan], np.ma.array([2, 3], mask=[False, True])):
        assert read_claims({"amount": values}).amount.tolist() == [2]


def test_the_callers_arrays_are_left_alone():
    limits = np.array([1e300])
    assert read_claims({"amount": [1], "claim_limit": limits}).limit[0] == np.inf
    assert limits[0] == 1e300


@pytest.mark.parametrize(
    ("periods", "labels"),
    [
        (pd.period_range("2019Q4", periods=2, freq="Q"), ["2019-Q4", "2020-Q1"]),
        (pd.date_range("2019-12-31", periods=2, tz="Asia/Tokyo"), ["2019-12-31", "2020-01-01"]),
        (np.array(["2019-12-31", "2020-06-30"], "datetime64[D]"), ["2019-12-31", "2020-06-30"]),
        (
            pl.Series([datetime.date(2019, 2, 1), datetime.date(2020, 1, 2)]),
            ["2019-02-01", "2020-01-02"],
        ),
    ],
)
def test_typed_periods(periods, labels):
    assert read_policies({"policy": [1, 1], "period": periods, "loss": [0, 0]}).periods == labels


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "not a table"),
        ({}, "is empty"),
        (FRAME[:0], "no rows"),
        (pl.DataFrame(COLUMNS, strict=False).lazy(), "LazyFrame"),
        (COLUMNS | {"loss": 1}, "'loss' is no column"),
        (COLUMNS | {"loss": [1]}, "one length"),
        (COLUMNS | {"loss": [True] * 5}, "'True' is not a number"),
        (COLUMNS | {"loss": [1.5, True, 1, 1, 1]}, "'True' is not a number"),
        (COLUMNS | {"period": [datetime.date(2020, 1, 1)] * 4 + [2020]}, "not a date"),
        (FRAME.assign(loss=[0, np.inf, 0, 0, 0])[::-1], "row 1, column 'loss': 'inf'"),
    ],
)
def test_bad_columns(source, words):
    assert words in refusal(read_policies, source)


def test_parquet(tmp_path):
    path = tmp_path / "export"
    FRAME.set_index("policy").to_parquet(path, row_group_size=2)
    assert_clean(read_policies(path))
    pl.DataFrame({"amount": ["1", "x"]}).write_parquet(path)
    assert "row 2," in refusal(read_claims, path)


def test_periods_in_parquet_need_no_earlier_use_of_pandas(tmp_path):
    path = tmp_path / "book.parquet"
    FRAME.assign(period=pd.period_range("2019Q4", periods=5, freq="Q")).to_parquet(path)
    code = "import sys, jaxprem.tables as t; print(t.read_policies(sys.argv[1]).periods[0])"
    assert subprocess.check_output([sys.executable, "-c", code, path]).strip() == b"2019-Q4"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_a_workbook_as_people_lay_it_out(tmp_path):
    path = tmp_path / "book.xlsx"
    rows = [["Portfolio"], [], *([None, *row] for row in [HEADER, *ROWS])]
    book = workbook(path, Notes=[["Read me"]], Data=rows, Claims=[["Amount"], [1.234], ["2,5"]])
    sheet = book["Data"]
    sheet["B4"], sheet["B6"], sheet["D7"] = 7, 12, "1.234.567,89"
    sheet["B4"].number_format = "000"
    sheet["B10"], sheet["D10"] = "Total", "=SUM(D4:D8)"
    book.save(path)
    policies = read_policies(path)
    assert_clean(policies)
    assert noted(policies, "1 row of totals (row 10)")
    assert read_claims(path, Options(sheet="Data")).amount.tolist() == [1.234, 2.5]

    sheet["D5"] = "#DIV/0!"
    book.save(path)
    assert "sheet 'Data', row 5, column 'loss'" in refusal(read_policies, path)


def test_two_fitting_sheets_need_the_flag(tmp_path):
    path = tmp_path / "book.xlsx"
    workbook(path, Old=[HEADER, ROWS[0]], New=[HEADER, *ROWS])
    assert "--sheet from 'Old', 'New'" in refusal(read_policies, path)
    assert "no sheet 'Mew'" in refusal(read_policies, path, Options(sheet="Mew"))
    assert_clean(read_policies(path, Options(sheet="new")))

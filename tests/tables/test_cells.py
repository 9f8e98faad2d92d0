"""Numbers, periods and policy numbers, in the forms that people write."""

import numpy as np
import pytest

from jaxprem.tables import Options, read_claims, read_policies
from tests.tables.portfolio import noted, refusal


def losses(cells, **options):
    columns = {"policy": range(len(cells)), "period": [1] * len(cells), "loss": cells}
    return read_policies(columns, Options(**options))


def history(labels, **options):
    """One policy, whose loss is each label's position."""
    columns = {"policy": ["a"] * len(labels), "period": labels, "loss": range(len(labels))}
    return read_policies(columns, Options(**options))


@pytest.mark.parametrize(
    ("cell", "number"),
    [
        *[(cell, 1234.5) for cell in ("1,234.5", "1.234,5", "1 234,5", "1'234.5", "１２３４．５")],
        *[(cell, -12.5) for cell in ("(12.5)", "12.5-", "−12,5", "-$12.50", "$ (12.50)", "€-12,5")],
        *[(cell, 12) for cell in ("+12", "12.", "US$12", "12 EUR", "kr. 12,-", "12 zł", "₹12")],
        *[(cell, 0) for cell in ("$ -", "- €", " -   ")],
        ("12,34,567", 1234567),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
        ("1234,567", 1234.567),
        ("1,00E+05", 1e5),
        (".5", 0.5),
    ],
)
def test_a_number(cell, number):
    assert losses([cell]).loss.tolist() == [number]


@pytest.mark.parametrize(
    "cell",
    [
        *("12k", "5%", "1 2", "1,2,3", "1.2.2020", "10²", "1$2", "--5", "(-5)", "-5-", "0x10"),
        *("1_000", "EUR", "#REF!", "1e999", "inf", "5 MIO", "+-5", ".$5"),
    ],
)
def test_not_a_number(cell):
    assert f"row 1, column 'loss': {cell!r}" in refusal(losses, ["1", cell])


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "#N/A", "NULL", "NaN", "None", "-", "."])
def test_a_missing_number_is_counted(cell):
    policies = losses(["0", cell])
    np.testing.assert_array_equal(policies.loss, [0, np.nan])
    assert policies.notes == ["The loss is missing in 1 row (row 1)."]


def test_dashes_where_zeros_should_be():
    assert "zero or unknown (3 rows)" in refusal(losses, ["5", "-", "-", "-"])
    assert noted(losses(["5", "", "", ""]), "write 0")


def test_the_decimal_mark_comes_from_evidence_or_the_flag(saved):
    assert "--decimal" in refusal(losses, ["1.234", "5"])
    assert losses(["1.234"], decimal=".").loss[0] == 1.234
    assert losses(["1.234"], decimal=",").loss[0] == 1234
    assert losses(["1.234", "2,5"]).loss[0] == 1234
    assert losses(["1.234", "2.5"]).loss[0] == 1.234
    assert "row 2" in refusal(losses, ["1.5", "2.5", "3,5"])
    assert "--decimal" in refusal(losses, ["1.5"], decimal=",")

    by_neighbour = read_claims(saved("amount;claim_deductible\n1.234;0,5\n"))
    by_delimiter = read_claims(saved('id,amount\n1,"1,234"\n'))
    for claims in (by_neighbour, by_delimiter):
        assert claims.amount.tolist() == [1234]
        assert noted(claims, "thousands separator in the amount of 1 row")
    assert read_claims(saved("amount\n12,5\n7\n")).amount.tolist() == [12.5, 7]
    assert "--decimal" in refusal(read_claims, saved("amount\n12,500\n7\n"))


def test_currencies_are_not_mixed():
    assert "another currency" in refusal(losses, ["$1", "2", "€3"])


@pytest.mark.parametrize(
    "labels",
    [
        "9|10|11",
        "2019|2020.0|2,021",
        "201912|202001",
        "2020.25|2020.5|2021",
        "2020.1|2020.9|2020.10",
        "12.2019|01.2020",
        "Q4 2019|2020Q1|2020-q2|3Q20|Q4/20|1st quarter 2021",
        "H2 2019|2020-H1",
        "Dec-99|Jan 2000|2000-02|3/2000|2000M04|September 2000",
        "2019-W52|2020-W01",
        "2010-11|2011-12|2012-13",
        "1999/00|2000/2001",
        "FY9|FY10",
        "Year 2|Year 10",
        "31/12/2019|01/02/2020|02/02/2020",
        "12/31/2019|01/02/2020|02/01/2020",
        "02.01.2020|01.02.2020",
        "01/10/2019|01/01/2020|01/04/2020",
        "31DEC2019|1-Jan-20|Jan 2, 2020|2020/1/3|2020-01-04T00:00:00Z|13/1/2020 12:00 AM",
    ],
)
def test_periods_come_in_time_order(labels):
    latest_first = labels.split("|")[::-1]
    assert history(latest_first).loss.tolist() == list(range(len(latest_first)))[::-1]


def test_spellings_of_one_period_are_one_period():
    policies = history(["Q1 2020", "2020-Q1", "2020q2"])
    assert policies.periods == ["2020-Q1", "2020-Q2"]
    assert noted(policies, "Rewrote the period of 2 rows")
    assert history(["44197", "43831"]).periods == ["2020-01-01", "2021-01-01"]


def test_dates_whose_order_is_in_doubt_need_the_flag():
    dates = ["01/02/2020", "02/01/2020"]
    assert "--date-order" in refusal(history, dates)
    assert history(dates, date_order="dmy").loss.tolist() == [1, 0]
    assert history(dates, date_order="mdy").loss.tolist() == [0, 1]
    assert "--date-order mdy" in refusal(history, ["31/01/2020"], date_order="mdy")


@pytest.mark.parametrize(
    "labels",
    [
        "spring|autumn",
        "2020|2020-Q1",
        "2020-Q5",
        "2021-02-29",
        "13/01/2020|01/13/2020",
        "20/03/31|20/06/30",
        "98|99|00",
        "FY99|FY01",
        "122019|012020",
        "31122019|01012020",
        "2019|2020|202",
    ],
)
def test_periods_without_a_sure_order_are_refused(labels):
    assert "column 'period'" in refusal(history, labels.split("|"))


def test_anniversaries_become_years_and_shared_dates_do_not():
    dates = ["2020-03-15", "2021-03-15", "2020-09-01", "2021-09-01"]
    yearly = read_policies({"policy": list("aabb"), "period": dates, "loss": [1, 2, 3, 4]})
    assert (yearly.periods, yearly.period.tolist()) == (["2020", "2021"], [0, 1, 0, 1])
    assert noted(yearly, "4 dates into 2 calendar years")
    assert history(dates).periods == sorted(dates)
    scattered = read_policies({"policy": list("abcd"), "period": dates, "loss": [1, 2, 3, 4]})
    assert scattered.periods == ["2020", "2021"]


def test_policy_numbers_stay_as_typed_and_sort_as_numbers():
    names = ["007", "7", "9", "10", "1" * 30, "1" * 29 + "2", "=1+1", "NA", "P9", "P10", "p9"]
    policies = read_policies({"policy": names[::-1], "period": [1] * 11, "loss": range(11)})
    assert policies.names == names
    assert policies.loss.tolist() == list(range(11))[::-1]
    assert noted(policies, "4 rows whose names differ only in case or leading zeros")


def test_policy_numbers_that_a_spreadsheet_rounded():
    columns = {"policy": ["1.23457E+11"], "period": [1], "loss": [0]}
    assert "rounded" in refusal(read_policies, columns)


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        (["1314", "1314.0", "1314,00", "1.314E+03", "1,314", "'1314", "13\u200b14"], ["1314"]),
        (["MT 1", "MT\xa01", "MT\u202f1", "MT  1\t", "\u202aMT 1\u202c", "M\xadT 1"], ["MT 1"]),
        (["1e+05", "100000", "A\u20111", "A-1"], ["100000", "A-1"]),
        (["1", "1.0", "1.1", "1.10", "1.100"], None),
        (["2", "2.000", "007", "7", "12E3", "12000"], None),
    ],
)
def test_an_id_is_the_same_id_and_no_other(typed, names):
    read = read_policies({"policy": typed, "period": range(len(typed)), "loss": [0] * len(typed)})
    assert sorted(read.names) == sorted(names or typed)
    assert noted(read, "Tidied") == bool(names)


@pytest.mark.parametrize("cells", [["11.133 €", "0 €"], ["3.500", "950"], ["1.234"] * 10 + ["0"]])
def test_money_with_three_decimals_is_doubted_even_beside_a_decimal_point(saved, cells):
    path = saved(
        "policy,period,exposure,loss\n" + "".join(f"a,{n},1.0,{x}\n" for n, x in enumerate(cells))
    )
    assert "--decimal ," in refusal(read_policies, path)
    thousands, decimals = (read_policies(path, Options(decimal=mark)) for mark in ",.")
    assert thousands.loss[0] == pytest.approx(1000 * decimals.loss[0])
    assert thousands.exposure[0] == 1

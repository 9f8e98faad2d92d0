"""What becomes of rows that are repeated, incomplete, impossible or totals."""

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import read_claims, read_policies
from tests.tables.portfolio import noted, refusal


@pytest.fixture
def policies(saved):
    return lambda rows, extra="": read_policies(
        saved(f"policy,period,loss{extra}\n" + rows.replace("|", "\n"))
    )


@pytest.fixture
def claims(saved):
    return lambda rows: read_claims(saved(rows.replace("|", "\n")))


def test_rows_are_summed_as_pandas_does_and_alike_in_any_order():
    random = np.random.default_rng(0)
    keys = {"policy": random.integers(50, size=2000), "period": random.integers(9, size=2000)}
    frame = pd.DataFrame(keys | {"loss": random.lognormal(5, 3, 2000)})
    policies, expected = read_policies(frame), frame.groupby(list(keys)).loss.sum()
    np.testing.assert_allclose(policies.loss, expected, rtol=1e-14)
    assert list(zip(policies.policy, policies.period, strict=True)) == list(expected.index)
    np.testing.assert_array_equal(read_policies(frame[::-1]).loss, policies.loss)
    assert noted(policies, f"Summed {frame.duplicated(list(keys), keep=False).sum():,} rows")
    assert (policies.rows, policies.count, policies.exposure) == (2000, None, None)


def test_a_sum_with_a_missing_part_is_missing(policies):
    read = policies("a,1,5,1|a,1,,1|b,1,0,1", ",exposure")
    np.testing.assert_array_equal([read.loss, read.exposure], [[np.nan, 0], [2, 1]])
    assert noted(read, "Left out the loss of 1 row")
    assert noted(read, "Added up the same exposure in 2 rows")


def test_corrections_net_out(policies):
    read = policies("a,1,5,1,0.3|a,1,-9,-1,-0.1|a,1,0,0,-0.2", ",count,exposure")
    assert (read.loss[0], read.count[0], read.exposure[0]) == (-4, 0, 0)
    assert noted(read, "negative loss in 1 row")
    assert noted(read, "negative exposure in 2 rows")


@pytest.mark.parametrize(
    ("role", "cell", "words"),
    [
        ("exposure", "-1", "negative"),
        ("count", "-1", "negative"),
        ("count", "0.5", "whole number"),
        ("premium", "inf", "infinite"),
    ],
)
def test_impossible_values(policies, role, cell, words):
    message = refusal(policies, f"a,1,0,1|b,1,0,{cell}", f",{role}")
    assert f"row 3, column '{role}'" in message
    assert words in message


def test_rows_without_keys(policies):
    read = policies("a,1,1|NULL,1,2|b,n/a,3")
    assert read.names == ["a"]
    assert read.notes == [
        "Left out 1 row without a policy (row 3).",
        "Left out 1 row without a period (row 4).",
    ]
    assert "every row" in refusal(policies, "a,1,1|,2,1|,3,1|b,1,1|,2,1|,3,1")
    assert "every loss" in refusal(policies, "a,1,|b,1,")


def test_a_policy_may_be_called_total_something(policies):
    assert policies("a,1,0|Total Oil,1,0|a,2,5|Total Oil,2,7").names == ["Total Oil", "a"]
    assert "not the sum" in refusal(policies, "a,1,5|Total,1,7")


def test_a_total_over_covers_is_not_added_to_them(policies):
    assert policies("a,1,5,Fire|a,1,2,Theft|a,1,7,Total", ",cover").loss.tolist() == [7]
    assert policies("a,1,5,Partial|a,1,9,Total|b,1,3,Total", ",kind").loss.tolist() == [14, 3]


@pytest.mark.parametrize(
    ("rows", "amounts"),
    [
        ("id,amount|a,1|b,2|Total,3", [1, 2]),
        ("id,amount|Total,3|a,1|b,2", [1, 2]),
        ("id,amount|a,1|b,2|,3", [1, 2]),
        ("id,amount|a,1|b,2|c,3", [1, 2, 3]),
        ("id,amount|a,1|b,2|2019 Total,3|c,5|2020 Total,5|Grand Total,8", [1, 2, 5]),
        ("id,x,y,amount|a,x,y,1|b,x,y,4|Total,,,5|Average,,,2.5", [1, 4]),
        ("id,x,y,amount|a,x,y,1|b,x,y,4|c,x,y,2|Total,,,7|Count,,,3", [1, 4, 2]),
        ("kind,amount|Part,1|Part,2|Total,3|Total,9|Part,1|Total,20", [1, 2, 3, 9, 1, 20]),
        ("kind,amount|Part,1|Total,9|Part,2|Total,8|Sum,20", [1, 9, 2, 8]),
        ("amount|" + "7|" * 12 + "84", [7] * 12),
    ],
)
def test_totals_among_claims(claims, rows, amounts):
    read = claims(rows)
    assert read.amount.tolist() == amounts
    dropped = rows.count("|") - len(amounts)
    assert noted(read, f"Left out {dropped} row") if dropped else not read.notes


def test_a_total_that_does_not_add_up(claims):
    assert "row 4" in refusal(claims, "id,amount|a,1|b,2|Total,9")
    assert "looks like a total" in refusal(claims, "id,amount|a,1|b,2|,9")


def test_amounts_that_are_no_claims_are_counted(claims):
    read = claims("id,amount|,EUR|a,5|b,|c,0|d,0|e,(3)")
    assert (read.amount.tolist(), read.deductible[0], read.limit[0]) == ([5], 0, np.inf)
    assert read.rows == 5
    for words in ("1 row without an amount", "2 rows with an amount of 0", "1 row with a negative"):
        assert noted(read, words)
    assert "no row is left" in refusal(claims, "amount|0|0")


def test_deductibles_and_limits(claims):
    header = "Amount,Claim Deductible,Claim Limit|"
    read = claims(header + "5,5,10|20,,10|7,1,|8,1,unlimited")
    assert read.amount.tolist() == [5, 10, 7, 8]
    assert read.deductible.tolist() == [5, 0, 1, 1]
    assert read.limit.tolist() == [10, 10, np.inf, np.inf]
    for words in ("no deductible in 1 row", "no limit in 1 row", "1 row down to its limit"):
        assert noted(read, words)
    assert "below its deductible (2 rows)" in refusal(claims, header + "9,5,|4,5,|3,5,")
    assert claims(header + "9,0,0").limit.tolist() == [np.inf]
    assert "negative" in refusal(claims, header + "9,-5,")
    assert "not above the deductible" in refusal(claims, header + "9,5,5")


@pytest.mark.parametrize(("excess", "policies"), [(0, 12), (0.003, 13)])
def test_a_row_that_only_comes_near_the_total_is_a_policy(excess, policies):
    losses = [1000.0 + 137 * i**2 for i in range(12)]
    losses.append(round(sum(losses) * (1 + excess)))
    table = {"policy": [f"P{i}" for i in range(13)], "period": [2024] * 13, "loss": losses}
    assert len(read_policies(table).names) == policies

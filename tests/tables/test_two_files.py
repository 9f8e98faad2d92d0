"""Policies in one file, and their claims or payments in another."""

import pickle

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import Options, read_claims, read_policies
from tests.tables.portfolio import noted, refusal, table

KEYS = "claim_policy,claim_period,amount|"


def joined(policies, claims, **options):
    read = pickle.loads(pickle.dumps(read_claims(table(claims), Options(**options))))
    return read_policies(table(policies), claims=read)


@pytest.mark.parametrize(
    ("periods", "first", "second"),
    [
        (("2021", "2022"), "2021-12-31", "1 Jan 2022 08:30"),
        (("2021", "2022"), "01/02/2021", "02/01/2022"),
        (("2021", "2022"), "Q4 2021", "Q1 2022"),
        (("Q4 2021", "Q1 2022"), "2021-12-31", "2022-03-31"),
        (("2021-W52", "2022-W01"), "2022-01-02", "2022-01-03"),
        (("2021-07-01", "2022-07-01"), "2022-06-30", "2023-06-30"),
        (("2021-07-01", "2022-07-01"), "2021", "2022"),
        (("2021-12-31", "2022-12-31"), "2021-01-01", "2022-01-01"),
        (("2021-01-01", "2021-04-01"), "2021-03-31", "2021-06-30"),
        (("1.7.2021 - 1.7.2022", "1.7.2022 - 1.7.2023"), "2022-06-30", "2022-07-01"),
        (("21/22", "22/23"), "2021/2022", "2022/2023"),
        (("1", "2"), "1", "2.0"),
    ],
)
def test_a_claim_falls_in_its_period(periods, first, second):
    policies = "policy,period|" + "|".join(f"a,{period}" for period in periods)
    assert joined(policies, f"{KEYS}a,{second},7|a,{first},5").loss.tolist() == [5, 7]


def test_every_claim_is_accounted_for():
    claims = "7.0,2021,100|7,2021,|7,2021,0|7,2022,-4|007,2021,1000|9,2021,200.5|8,2022,30|8,,6"
    read = joined("policy,period|7,2021|7,2022|8,2021", KEYS + claims)
    assert (read.loss.tolist(), read.count.tolist()) == ([100, -4, 0], [3, 1, 0])
    for words in (
        "2 claims of 1,200.50 in all, whose policy is not",
        "1 claim of 30 in all, outside the periods",
        "1 claim of 6 in all, without a claim_period",
        "4 claims of 96 in all, 1 of them without an amount",
        "only in case or leading zeros",
    ):
        assert noted(read, words)


def test_a_claim_outside_the_cover_is_not_the_policys():
    policies = "policy,period,period_end|a,2021-03-01,2021-08-31|b,2021-05-01,2022-04-30"
    read = joined(policies, KEYS + "a,2021-02-28,1|a,2021-08-31,20|a,2021-09-01,4|b,2022-04-30,80")
    assert read.loss.tolist() == [20, 80]
    assert noted(read, "2 claims of 5 in all")


def test_what_cannot_be_joined():
    yearly, own = "policy,period|a,2021|a,2022", "policy,period|a,2021-07-01|a,2022-07-01"
    assert "--column claim_policy=" in refusal(joined, yearly, "amount|5")
    assert "--column claim_period=" in refusal(joined, yearly, "claim_policy,amount|a,5")
    assert "no claim matches" in refusal(joined, yearly, KEYS + "b,2021,5")
    for periods in ("FY21|a,FY22", "2021/22|a,2022/23"):
        assert "cannot be placed" in refusal(
            joined, f"policy,period|a,{periods}", KEYS + "a,2022-03-01,5"
        )
    assert "--date-order claims=dmy" in refusal(joined, own, KEYS + "a,03/09/2022,5")
    assert joined(own, KEYS + "a,03/09/2022,5", date_order="mdy").loss.tolist() == [5, 0]


def test_the_policies_own_losses_stand():
    read = joined("policy,period,loss|a,1,9|b,1,0", "claim_policy,amount|a,5")
    assert (read.loss.tolist(), read.count.tolist()) == ([9, 0], [1, 0])
    assert noted(read, "9 in all, though the claims give 5")


def test_payments():
    rows = (
        "claim_id,"
        + KEYS
        + "1,a,2022-01-05,5|2,a,2022-02-01,7|1,a,2021-12-30,-1|,a,2022-03-01,2|2,a,2022-02-01,"
    )
    assert read_claims(table(rows)).amount.tolist() == [4, 7, 2]
    read = joined("policy,period|a,2021|a,2022", rows)
    assert (read.loss.tolist(), read.count.tolist()) == ([4, 9], [1, 2])
    own_numbers = "claim_id," + KEYS + "1,a,2021,5|1,a,2022,7|1,b,2021,3|1,b,2021,1"
    assert read_claims(table(own_numbers)).amount.tolist() == [5, 7, 4]
    unnamed = read_claims(table("Claim No,amount|1,5|2,7|1,3"))
    assert unnamed.rows == 3
    assert noted(unnamed, "--column claim_id=")


def test_valuations_of_a_claim_are_no_payments():
    rows = table("claim_id,valued at,amount|1,2021-12,5|1,2022-12,8|2,2021-12,3|2,2022-12,3")
    assert "column 'valued at'" in refusal(read_claims, rows)
    assert read_claims(rows, Options(sum_rows=True)).amount.tolist() == [13, 6]


def test_amounts_net_of_the_deductible():
    rows = "claim_policy,amount,claim_deductible,claim_limit|a,100,500,0|a,900,500,1000"
    assert "--net-of-deductible" in refusal(read_claims, table(rows))
    net = Options(net_of_deductible=True)
    assert read_claims(table(rows), net).amount.tolist() == [600, 1000]
    assert joined("policy|a", rows, net_of_deductible=True).loss.tolist() == [1000]
    assert "--column claim_deductible=" in refusal(read_claims, {"amount": [1]}, net)


def test_wisconsin_from_its_claims(data):
    roles = {"policy": "PolicyNum", "period": "Year", "amount": "Claim"}
    options = Options(roles | {"claim_policy": "PolicyNum", "claim_period": "Year"})
    claims = read_claims(data / "wisconsin_claims.csv", options)
    read = read_policies(data / "wisconsin_policies.csv", options, claims=claims)
    keys = pd.read_csv(data / "wisconsin_policies.csv").set_index(["PolicyNum", "Year"]).index
    sums = pd.read_csv(data / "wisconsin_claims.csv").groupby(keys.names).Claim.agg(["sum", "size"])
    expected = sums.reindex(keys.sort_values(), fill_value=0)
    np.testing.assert_allclose([read.loss, read.count], expected.T, rtol=1e-13)
    swapped = Options(roles | {"loss": "Claim"})
    assert "single claims" in refusal(read_policies, data / "wisconsin_claims.csv", swapped)

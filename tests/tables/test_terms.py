"""Start dates, terms and wide tables become the right periods."""

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import Options, read_policies
from tests.tables.portfolio import noted, refusal, table


def dated(*histories, **options):
    """A policy for each text of dates, with a loss of 1 in each row."""
    rows = [(n, date, 1) for n, dates in enumerate(histories) for date in dates.split("|")]
    return read_policies(
        pd.DataFrame(rows, columns=["policy", "period", "loss"]), Options(**options)
    )


@pytest.mark.parametrize(
    ("histories", "periods", "rows"),
    [
        (["2023-01-19", "2023-03-31", "2023-11-02"], "2023", "111"),
        (["05/01/2023", "01/03/2023", "02/02/2023"], "2023", "111"),
        (["20230119", "20230331"], "2023", "11"),
        (["2022-07-04", "2022-12-01", "2023-06-20"], "2022/23", "111"),
        (["2023-01-19|2023-05-01", "2023-06-01", "2023-07-01"], "2023", "211"),
        # A change belongs to its term, also in the next calendar year.
        (["2021-10-01|2022-02-01|2022-10-01", "2021-03-01|2022-03-01"], "2021 2022", "2111"),
        (["2021-10-01|2022-10-01|2023-02-01", "2021-03-01|2022-03-01"], "2021 2022", "1211"),
        (
            ["2021-01-01|2021-06-01|2022-01-01", *["2021-01-01|2022-01-01"] * 2],
            "2021 2022",
            "211111",
        ),
        (["2020-02-29|2021-02-28", "2020-11-10|2021-11-03"], "2020 2021", "1111"),
        # A short first term leads to a common renewal date.
        (
            ["2021-10-01|2022-04-01|2023-04-01", "2021-04-01|2022-04-01|2023-04-01"],
            "2021 2022 2023",
            "111111",
        ),
        (
            [f"2021-{m}-01|2022-01-01|2022-{m}-01" for m in ("03", "07", "10")],
            "2021 2022",
            "121212",
        ),
        (
            ["2021-03-31|2021-06-30|2021-09-30", "2021-06-30|2021-09-30"],
            "2021-03-31 2021-06-30 2021-09-30",
            "11111",
        ),
    ],
)
def test_dates_become_periods(histories, periods, rows):
    read = dated(*histories)
    assert (read.periods, read.loss.tolist()) == (periods.split(), list(map(int, rows)))


@pytest.mark.parametrize(
    "labels",
    [
        "1. Mrz 2021|1. Mai 2021|1. Okt. 2021|1. Dezember 2021",
        "1er févr. 2021|1 juin 2021|1 juil. 2021|15 AOUT 2021",
        "1 de enero de 2021|1-abr-2021|1 ago 2021|01-dic-21",
        "gen 2021|maggio 2021|giu 2021|ott 2021",
        "mrt 2021|mei 2021|październik 2021|декабрь 2021",
        "31JAN2021:00:00:00|01FEB2021:12:30:00.000",
        "98/99|99/00|00/01",
        "2021-07-01/2022-06-30|2022-07-01 to 2023-06-30|2023-07-01–2024-06-30",
        "01.07.2021-30.06.2022|01.07.2022 bis 30.06.2023",
        "01/07/21 - 30/06/22|01/07/22 - 30/06/23",
        "Jul 2021 - Jun 2022|Jul 2022 - Jun 2023",
    ],
)
def test_more_spellings_in_time_order(labels):
    latest_first = labels.split("|")[::-1]
    size = len(latest_first)
    read = read_policies({"policy": [1] * size, "period": latest_first, "loss": range(size)})
    assert read.loss.tolist() == list(range(size))[::-1]


@pytest.mark.parametrize("ends", [("2022-06-30", "2023-06-30"), ("2022-07-01", "2023-07-01")])
def test_terms_give_the_exposure_that_a_book_lacks(ends):
    cancelled = pd.Timestamp(ends[0]) + pd.Timedelta(73, "D")
    rows = f"policy,period,period_end,loss|a,2021-07-01,{ends[0]},0|a,2022-07-01,{ends[1]},0|"
    read = read_policies(table(rows + f"b,2022-07-01,{cancelled},0"))
    assert read.exposure.tolist() == [1, 1, 0.2]
    assert "before the start" in refusal(read_policies, table(rows + "b,2022-07-01,2021-01-01,0"))


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Asia/Kolkata", "Pacific/Auckland", "America/Denver"]
)
def test_local_midnights_that_were_stored_in_utc(tmp_path, zone):
    dates = ["2021-01-01", "2021-07-01", "2022-01-01"]
    stored = pd.DatetimeIndex(dates, tz=zone).tz_convert("UTC")
    frame = pd.DataFrame({"policy": 1, "period": stored, "loss": 0})
    frame.to_parquet(tmp_path / "book")
    for source in (tmp_path / "book", frame.astype(str), frame.astype(object)):
        assert read_policies(source).periods == dates
        assert read_policies(source, Options(timezone=zone)).periods == dates


def test_other_times_keep_their_day_unless_a_zone_is_given():
    assert dated("2020-12-31T23:59:59Z|2021-12-31T23:59:59Z").periods[0] == "2020-12-31"
    assert dated("2020-12-31T23:00:00Z", timezone="UTC").periods == ["2020-12-31"]
    assert noted(dated("2020-12-31T23:20:00Z"), "--timezone")
    assert dated("2020-12-31T23:20:00Z", timezone="Europe/Paris").periods == ["2021-01-01"]
    assert "--timezone" in refusal(Options, timezone="Mars")


@pytest.mark.parametrize(
    "header",
    [
        "loss_2021,loss_2022,exposure_2021,exposure_2022",
        "2021 Loss,2022 Loss,2021 Exposure,2022 Exposure",
        "Loss (FY21),Loss (FY22),Exposure FY21,exposure FY22",
        "loss.9,loss.10,exposure9,exposure10",
        "2021,2022,exposure 2021,exposure 2022",
    ],
)
def test_wide_tables(header):
    rows = f"policy,use,loss_ratio_2021,{header}|a,car,1,5,0,1,2|b,van,1,,7,,3"
    read = read_policies(table(rows), Options(factors=["use"]))
    assert (read.policy.tolist(), read.period.tolist()) == ([0, 0, 1], [0, 1, 1])
    assert (read.loss.tolist(), read.exposure.tolist()) == ([5, 0, 7], [1, 2, 3])
    assert read.factors["use"].tolist() == ["car", "car", "van"]
    assert noted(read, "1 row for periods whose cells are empty")


def test_hachemeister(data):
    frame = pd.read_csv(data / "hachemeister.csv")
    ratio, weight = (frame.filter(like=x).to_numpy().ravel() for x in ("ratio", "weight"))
    roles = {"policy": "state", "exposure": "weight"}
    read = read_policies(data / "hachemeister.csv", Options(roles | {"loss_rate": "ratio"}))
    np.testing.assert_array_equal([read.loss, read.exposure], [ratio * weight, weight])
    read = read_policies(data / "hachemeister.csv", Options(roles | {"loss": "ratio"}))
    np.testing.assert_array_equal(read.loss, ratio)
    assert noted(read, "--column loss_rate=")

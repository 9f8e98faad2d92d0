"""Rows that sum others under any name, honest rows that only seem to, and rows that do not add."""

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import Options, read_claims, read_policies
from tests.tables.portfolio import noted, random_book, refusal

BOOK = random_book(np.random.default_rng(0), policies=12)[0].drop(columns="start")
BOOK["region"] = np.repeat(["North", "South", "West"], 12)
NUMBERS = ["loss", "count", "exposure", "premium"]


def with_totals(book, by, *, above=False, **names):
    """Each block of rows beside its sum. A name may use the block's key, as in "{0}"."""
    blocks = []
    for key, rows in book.groupby(by, sort=False):
        total = rows[:1].assign(**rows.filter(NUMBERS).sum())
        total = total.assign(**{role: name.format(*key) for role, name in names.items()})
        blocks += [total, rows] if above else [rows, total]
    return pd.concat(blocks, ignore_index=True)


def grand(book, policy, period):
    total = BOOK[:1].assign(**BOOK[NUMBERS].sum(), policy=policy, period=period)
    return pd.concat([book, total], ignore_index=True)


WITH_TOTALS = {
    "periods": with_totals(BOOK, ["period"], policy="Whole book"),
    "periods, above": with_totals(BOOK, ["period"], policy="Bestand {0}", above=True),
    "an id like any other": with_totals(BOOK, ["period"], policy="9999"),
    "shuffled": with_totals(BOOK, ["period"], policy="9999").sample(frac=1, random_state=0),
    "regions": with_totals(BOOK, ["period", "region"], policy="{1}"),
    "regions by number": with_totals(BOOK, ["period", "region"], policy="9999"),
    "policies": with_totals(BOOK, ["policy"], period="All years"),
    "policies, renamed": with_totals(BOOK, ["policy"], policy="{0} combined"),
    "two levels": grand(with_totals(BOOK, ["period"], policy="Portfolio"), "Overall", "2023"),
    "two levels by number": grand(with_totals(BOOK, ["period"], policy="9998"), "9999", "2023"),
    "grand": grand(BOOK, "Insgesamt", "2021-2023"),
    "regions, at the end": pd.concat(
        [BOOK, with_totals(BOOK, ["period", "region"], policy="{1}")[4::5]]
    ),
    "a span of years": with_totals(BOOK, ["policy"], period="2021-2023").sample(
        frac=1, random_state=0
    ),
    "no policy": with_totals(BOOK, ["period", "region"], policy=""),
}


@pytest.mark.parametrize("case", WITH_TOTALS)
@pytest.mark.parametrize("unused", [[], NUMBERS[1:]], ids=["all numbers", "losses alone"])
def test_a_total_under_any_name(case, unused):
    rows = WITH_TOTALS[case].drop(columns=unused)
    read = read_policies(rows)
    np.testing.assert_array_equal(read.loss, BOOK.loss)
    assert noted(read, f"Left out {len(rows) - len(BOOK)} row")


def test_a_total_among_companies_and_one_called_total():
    names = ["Acme", "Total Oil", "Brick Works", "Cole", "Dale Farm", "Elm", "Fry", "Gale & Co"]
    book = BOOK[:24].assign(policy=np.repeat(names, 3))
    for name in ("Whole book", "Total"):
        read = read_policies(with_totals(book, ["period"], policy=name))
        assert (sorted(read.names), read.loss.sum()) == (sorted(names), book.loss.sum())


def test_a_total_of_covers_under_any_name():
    covers = pd.concat([BOOK.assign(cover="Fire"), BOOK.assign(cover="Theft", loss=BOOK.loss / 4)])
    read = read_policies(with_totals(covers, ["policy", "period"], cover="Package"))
    np.testing.assert_allclose(read.loss, 1.25 * BOOK.loss)


@pytest.mark.parametrize("name", ["9999", "Fleet A"])
@pytest.mark.parametrize("unused", [[], NUMBERS[1:]], ids=["all numbers", "losses alone"])
def test_an_honest_policy_may_equal_the_others_once(name, unused):
    own = BOOK[:3].assign(policy=name, loss=[BOOK.loss[::3].sum(), 0, 17])
    assert read_policies(pd.concat([BOOK, own]).drop(columns=unused)).rows == len(BOOK) + 3


def test_round_numbers_are_no_totals():
    toy = {"policy": list("ABC") * 2, "period": [1] * 3 + [2] * 3, "exposure": [1, 2, 3] * 2}
    assert read_policies(toy | {"loss": [10, 20, 30, 5, 10, 15]}).rows == 6
    random = np.random.default_rng(1)
    for size in random.integers(2, 12, 60):
        names = [f"Fleet {n}" if random.random() < 0.2 else str(n) for n in range(size)]
        book = {"policy": np.repeat(names, 3), "period": np.tile([1, 2, 3], size)}
        book |= {"loss": 100 * random.poisson(1, 3 * size), "exposure": np.ones(3 * size)}
        assert read_policies(book).rows == 3 * size


AMOUNTS = np.random.default_rng(2).lognormal(7, 1, 15).round(2).tolist()


@pytest.mark.parametrize("cause", ["Total loss", "TOTAL", "Perte totale"])
@pytest.mark.parametrize("place", [0, 7, 15])
def test_a_written_off_car_is_a_claim(cause, place):
    rows = [["Collision", amount, "North", 4, 2] for amount in AMOUNTS]
    rows.insert(place, [cause, max(AMOUNTS) + 1, None, None, None])
    assert read_claims(pd.DataFrame(rows, columns=["cause", "amount", *"xyz"])).rows == 16


@pytest.mark.parametrize("others", [{"x": 1}, {"x": None}])
def test_subtotals_of_claims_under_any_name(others):
    rows = []
    for part in (AMOUNTS[:4], AMOUNTS[4:9], AMOUNTS[9:]):
        rows += [{"amount": x, "x": 1} for x in part] + [{"amount": sum(part)} | others]
    for last in ([], [{"amount": sum(AMOUNTS)} | others]):
        assert read_claims(pd.DataFrame(rows + last)).amount.tolist() == AMOUNTS


def test_the_largest_of_sorted_claims_are_no_summary():
    assert read_claims({"amount": [100] * 12 + [500, 700]}).rows == 14


def test_a_summary_above_or_below_the_claims():
    summary = [sum(AMOUNTS[::2]), sum(AMOUNTS[1::2])]
    for amounts in (AMOUNTS + summary, summary + AMOUNTS, [*AMOUNTS, *summary, sum(summary)]):
        assert read_claims({"amount": amounts}).amount.tolist() == AMOUNTS


def triangle(title, values, shares=(0.5, 0.8, 1)):
    stages = [
        BOOK.assign(**{title: x}, loss=BOOK.loss * y) for x, y in zip(values, shares, strict=True)
    ]
    return pd.concat(stages)


@pytest.mark.parametrize(
    ("title", "values"),
    [("DevYear", [1, 2, 3]), ("Stand", ["6m", "12m", "24m"]), ("x", ["Mar", "Jun", "Dec"])],
)
def test_valuations_are_not_added(title, values):
    for rows in (
        triangle(title, values),
        triangle(title, values)[["policy", "period", "loss", title]],
    ):
        assert f"column {title!r} shows them to be valuations" in refusal(read_policies, rows)
        summed = read_policies(rows, Options(sum_rows=True))
        np.testing.assert_allclose(summed.loss, 2.3 * BOOK.loss)


def test_rows_that_nothing_tells_apart_are_added_with_a_warning():
    def notes(rows):
        return " ".join(read_policies(rows[["policy", "period", "loss"]]).notes)

    assert "If they are valuations" in notes(triangle("age", [1, 2, 3]))
    assert "Added up the same loss" in notes(triangle("copy", [1, 2], (1, 1)))
    parts = notes(triangle("cover", [1, 2, 3], (0.4, 0.25, 0.35)))
    assert "valuations" not in parts
    assert "the same loss" not in parts


def test_parts_are_added():
    covers = triangle("cover", [1, 2, 3], (0.4, 0.25, 0.35))
    increments = triangle("development", [1, 2, 3], (0.45, 0.35, 0.2)).drop(columns=NUMBERS[1:])
    for rows in (covers, increments):
        np.testing.assert_allclose(read_policies(rows).loss, BOOK.loss)


@pytest.mark.parametrize("title", ["ClaimNo", "Date of loss", "Aktenzeichen"])
def test_claims_given_as_the_policies(title):
    rows = {
        "policy": np.arange(15) // 2,
        "period": [1] * 15,
        "loss": AMOUNTS,
        title: range(100, 115),
    }
    assert f"column {title!r} shows them to be single claims" in refusal(read_policies, rows)


def test_dates_of_loss_are_no_periods():
    rows = {"policy": [1, 1], "Loss date": ["2021-03-01", "2021-04-09"], "loss": [5, 7]}
    assert "single claims" in refusal(read_policies, rows, Options({"period": "Loss date"}))

"""One random book, written in random forms, reads back the same."""

import gzip
import os

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from jaxprem.tables import Options, read_claims, read_policies
from tests.tables.portfolio import random_book

SEEDS = range(int(os.environ.get("JAXPREM_FUZZ_ROUNDS", 240)) // 4)
NUMBERS = ["loss", "count", "exposure", "premium"]


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def spelled_dates(random, dates):
    locale = pick(random, "en", "de", "fr", "es", "it", "nl", "pl", "pt", "sv", "cs")
    form = pick(random, "y-MM-dd", "dd.MM.y", "yMMdd", "d MMM y", "d MMMM y", "ddMMMy':00:00:00'")
    return [format_date(date, form, locale) for date in dates]


def spelled_ids(random, ids):
    forms = ["{}", "{}", "{}.0", " {}\xa0", "\u200e{}", '="{}"']
    return [pick(random, *forms).format(name) if name.isdigit() else name for name in ids]


def written(random, frame, path):
    """Save as Parquet, or as text in some country's style."""
    frame = frame[random.permutation(frame.columns)]
    if random.random() < 0.25:
        frame.to_parquet(path)
        return path
    delimiter, marks = pick(random, (",", ",."), (";", ".,"), ("\t", " ,"), ("|", "'."))
    style, dress = str.maketrans(",.", marks), pick(random, "{}", "{} €")
    content = frame.to_csv(
        sep=delimiter,
        index=False,
        float_format=lambda x: dress.format(f"{x:,.2f}".translate(style)),
    )
    data = (pick(random, "", "Extract\n\n") + content).encode(pick(random, "utf-8", "utf-16"))
    path.write_bytes(pick(random, bytes, gzip.compress)(data))
    return path


def with_changes(random, book):
    """Split some terms at a later date, each part with half of the exposure and premium."""
    changed = random.random(len(book)) < 0.2
    book = book.copy()
    book.loc[changed, ["exposure", "premium"]] /= 2
    days = pd.to_timedelta(random.integers(1, 330, changed.sum()), "D")
    return pd.concat(
        [book, book[changed].assign(start=book.start[changed] + days, loss=0.0, count=0)]
    )


def with_payments(random, claims):
    claims = claims.assign(claim_id=[f"C{n}" for n in range(len(claims))])
    split = random.random(len(claims)) < 0.3
    claims.loc[split, "amount"] -= 500
    return pd.concat([claims, claims[split].assign(amount=500.0)])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_book_in_any_form(tmp_path, seed):
    random = np.random.default_rng(seed)
    book, claims = random_book(random, policies=random.integers(6, 30))
    book[["exposure", "premium"]] *= 2  # Halves stay exact with two decimals.
    shape, read = pick(random, "years", "wide", "starts", "two files"), None
    if shape == "wide":
        rows = book.pivot(index="policy", columns="period", values=NUMBERS)
        rows.columns = [pick(random, "{}_{}", "{1} {0}").format(*title) for title in rows.columns]
        rows = rows.reset_index()
    elif shape == "years":
        name = pick(random, "All policies", "Total", "Bestand", "99999")
        totals = book.groupby("period")[NUMBERS].sum().reset_index().assign(policy=name)
        rows = pd.concat([book.drop(columns="start"), pick(random, totals, totals[:0])])
    else:
        rows = with_changes(random, book)
        rows["period"] = spelled_dates(random, rows.pop("start"))
    if shape == "two files":
        rows, paid = rows.drop(columns=["loss", "count"]), with_payments(random, claims)
        paid["claim_period"] = spelled_dates(random, paid.claim_period)
        paid["claim_policy"] = spelled_ids(random, paid.claim_policy)
        read = read_claims(written(random, paid, tmp_path / "claims"))
        np.testing.assert_array_equal(read.amount, claims.amount)

    rows = rows.assign(policy=spelled_ids(random, rows.policy)).sample(frac=1, random_state=seed)
    policies = read_policies(written(random, rows, tmp_path / "book"), Options(), claims=read)
    assert policies.names == book.policy.unique().tolist()
    assert policies.periods == ["2021", "2022", "2023"]
    for role in NUMBERS:
        np.testing.assert_array_equal(getattr(policies, role), book[role])

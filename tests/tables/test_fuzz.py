"""The reader returns a sound table or raises its own error, whatever it is given."""

import contextlib
import csv
import datetime
import decimal
import gzip
import io
import os
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import Options, TableError, _delimited, _dress, read_claims, read_policies
from tests.tables.portfolio import COLUMNS, HEADER, ROWS, text

ROUNDS = int(os.environ.get("JAXPREM_FUZZ_ROUNDS", 240))
PIECES = [
    *".,-+()/:;'$€%#=TQWH017٣²５İß年",
    *'" \t\n\r\0\xa0\x1f\x85\ufeff',
    *("12", "31", "99", "000", "2020", "1234", "1e5", "1e999", "1e-999", "inf", "9" * 400),
    *("EUR", "q1", "FY", "Jan", "Total", "total", "Sum", "NA", "n/a", "sep=", "policy", "loss"),
    *("{rows}", "--", '""', ""),
]
OBJECTS = [None, np.nan, np.inf, -0.0, 1e308, 10**400, 2**63, True, 1j, b"\xff", "\ud800", [1], {}]
OBJECTS += [pd.NA, pd.NaT, datetime.date.min, datetime.time(1), decimal.Decimal("sNaN"), 2020, 0.5]
OPTIONS = [{}] * 6 + [{"decimal": ","}, {"date_order": "mdy"}, {"delimiter": " "}]
OPTIONS += [{"encoding": name} for name in ("utf-16", "cp932", "utf-7", "idna")]
AS_CLAIMS = {"amount": "premium", "claim_deductible": "count"}


def outcome(source, **options):
    """What both readers make of a source, after checking all that they promise."""
    results = []
    for read, check in [(read_policies, check_policies), (read_claims, check_claims)]:
        try:
            table = read(source, Options(AS_CLAIMS, **options))
        except TableError as error:
            results.append(str(error))
        else:
            check(table)
            results.append(repr(table))
    assert all(
        result.startswith(("Policies(", "Claims(")) or result.isprintable() for result in results
    )
    assert not any(": cannot be read (" in result for result in results)  # The last resort.
    return results


def check_policies(table):
    assert (np.diff(table.policy * len(table.periods) + table.period) > 0).all()
    for labels, index in [(table.names, table.policy), (table.periods, table.period)]:
        assert all(labels)
        assert len(set(labels)) == len(labels)
        assert set(index) == set(range(len(labels)))
    assert table.loss is None or not np.isinf(table.loss).any()
    for values in (table.count, table.exposure):
        assert values is None or not ((values < 0) | np.isinf(values)).any()
    assert all(note.isprintable() for note in table.notes)


def check_claims(table):
    assert (np.isfinite(table.amount) & (table.amount > 0)).all()
    assert ((table.deductible <= table.amount) & (table.amount <= table.limit)).all()


def scrawl(draw):
    return "".join(draw.choices(PIECES, k=draw.choice([1, 1, 2, 3, 5])))


def spoiled(draw, junk):
    rows = [list(row) for row in draw.choices(ROWS, k=draw.choice([1, 2, 6]))]
    column = draw.randrange(6)
    for _ in range(draw.choice([1, 2, 4])):
        draw.choice(rows)[draw.choice([column, 1])] = junk()
    return rows


def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw.choice([1, 2, 5])):
        at = draw.randrange(len(data) + 1)
        data[at : at + draw.choice([0, 1, 9])] = draw.choice(
            [draw.randbytes(1), scrawl(draw).encode(), b""]
        )
    return bytes(data)


def test_odd_cells(saved):
    draw, read = random.Random(0), 0
    for _ in range(ROUNDS):
        file = io.StringIO()
        csv.writer(file).writerows([HEADER, *spoiled(draw, lambda: scrawl(draw))])
        read += outcome(saved(file.getvalue()), **draw.choice(OPTIONS))[0].startswith("Policies")
    assert 0 < read < ROUNDS


def test_odd_dates_in_two_files():
    draw, read = random.Random(7), 0
    dates = ["2021-03-01", "2022-03-01", "2021-10-31", "01/02/2022", "0001-01-01", "9999-12-31"]
    parts = [
        *dates,
        "2021",
        " - ",
        "/",
        "T23:00:00Z",
        " 25:61",
        ":00:00",
        "Okt",
        "1. ",
        "W53",
        "1e99",
    ]

    def column(size):
        cells = draw.choices(dates[: draw.choice([3, 6])], k=size)
        for _ in range(draw.choice([0, 0, 1, size])):
            odd = "".join(draw.choices(parts, k=draw.choice([1, 2, 3])))
            cells[draw.randrange(size)] = draw.choice([odd, odd, scrawl(draw)])
        return cells

    for _ in range(ROUNDS):
        size = draw.choice([1, 2, 5])
        ids, options = (
            draw.choices("ab", k=size),
            Options(timezone=draw.choice([None, "Asia/Tokyo"])),
        )
        claims = {"claim_policy": ids, "claim_period": column(size), "amount": [5] * size}
        book = {
            "policy": ids,
            "period": column(size),
            draw.choice(["period_end", "x"]): column(size),
        }
        with contextlib.suppress(TableError):
            check_policies(read_policies(book, options, claims=read_claims(claims, options)))
            read += 1
    assert ROUNDS / 20 < read < ROUNDS


def test_odd_headers_and_factors():
    draw, read = random.Random(8), 0
    parts = [*HEADER, "loss_", "_2021", "2022", ".1", " Q1", "claim_id", "development", "x"]
    for _ in range(ROUNDS):
        titles = list(HEADER)
        for _ in range(draw.choice([1, 2, 4])):
            titles[draw.randrange(6)] = draw.choice(parts) + draw.choice(["", *parts, scrawl(draw)])
        rows = spoiled(draw, lambda: scrawl(draw)) if draw.random() < 0.5 else ROWS
        source = {title: cells for title, *cells in zip(titles, *rows, strict=True)}
        factors = draw.sample(titles, draw.choice([0, 1]))
        read += outcome(source, factors=factors)[0].startswith("Policies")
    assert 0 < read < ROUNDS


def test_damaged_archives(saved):
    draw, packed = random.Random(9), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("book.csv"), text())
    for _ in range(ROUNDS // 2):
        clean = draw.choice([packed.getvalue(), gzip.compress(text().encode(), mtime=0)])
        outcome(saved(damaged(draw, clean)))


def test_odd_objects():
    draw = random.Random(1)
    for _ in range(ROUNDS):
        rows = spoiled(draw, lambda: draw.choice(OBJECTS))
        outcome({role: values for role, *values in zip(HEADER, *rows, strict=True)})


def test_damaged_text_reads_alike_on_both_paths(saved, monkeypatch):
    draw = random.Random(2)
    for _ in range(ROUNDS // 2):
        clean = text(delimiter=draw.choice(",;\t"), number=draw.choice([str, '"{}"'.format]))
        path = saved(damaged(draw, clean.encode(draw.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]))))
        options = draw.choice(OPTIONS)
        quick = outcome(path, **options)
        with monkeypatch.context() as patch:
            patch.setattr(_delimited, "_split_regular", lambda *_: None)
            assert outcome(path, **options) == quick, path.read_bytes()


def test_numbers_read_alike_with_and_without_their_frames(monkeypatch):
    draw = random.Random(6)
    dress = [*"$€()-−+.,e \xa0", "kr.", "EUR", ",-", "５", *[""] * 12]
    cores = ["0", "7", "1,5", "1.234", "1 234", "12\u202f345,6", "1'234.50", "1 23", "1.2.3"]

    def reading(cell):
        try:
            return repr(read_policies({"policy": [1], "period": [1], "loss": [cell]}))
        except TableError as error:
            return str(error)

    for _ in range(ROUNDS // 2):
        cell = "".join(map(draw.choice, [dress, dress, cores, dress, dress]))
        quick = reading(cell)
        with monkeypatch.context() as patch:
            patch.setattr(_dress, "_FRAMED", "^(?P<a>x)(?P<b>x)(?P<c>x)$")
            assert reading(cell) == quick, cell


def test_damaged_parquet(saved):
    draw, clean = random.Random(3), pd.DataFrame(COLUMNS).to_parquet(compression=None)
    for _ in range(ROUNDS // 2):
        data = bytearray(clean)
        data[draw.randrange(len(data) // 3)] = draw.randrange(256)
        outcome(saved(bytes(data)))


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/workbook.xml"])
def test_damaged_workbooks(saved, part):
    draw, clean = random.Random(4), io.BytesIO()
    pd.DataFrame(COLUMNS).to_excel(clean, index=False)
    for _ in range(ROUNDS // 20):
        file = io.BytesIO()
        with zipfile.ZipFile(clean) as source, zipfile.ZipFile(file, "w") as target:
            for name in source.namelist():
                content = source.read(name)
                target.writestr(name, damaged(draw, content) if name == part else content)
        outcome(saved(file.getvalue()))


def test_formatted_numbers_are_read_exactly_or_refused():
    draw, read = random.Random(5), 0
    for _ in range(ROUNDS):
        group, mark = draw.choice([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")])
        places, dress = draw.randrange(5), draw.choice(["{}", "${}", "{} €", " {} "])
        numbers = [round(10 ** draw.uniform(0, 8), places) for _ in range(draw.choice([1, 2, 5]))]
        cells = [f"{n:,.{places}f}".translate({ord(","): group, ord("."): mark}) for n in numbers]
        source = {"amount": [dress.format(cell) for cell in cells]}
        assert read_claims(source, Options(decimal=mark)).amount.tolist() == numbers
        try:
            amounts = read_claims(source).amount.tolist()
        except TableError:
            continue
        assert amounts == numbers
        read += 1
    assert read > 0.8 * ROUNDS

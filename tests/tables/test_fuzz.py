"""The reader returns a sound table or raises its own error, whatever it is given."""

import csv
import datetime
import decimal
import io
import os
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxprem.tables import Options, TableError, _delimited, _numbers, read_claims, read_policies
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
    return results


def check_policies(table):
    assert (np.diff(table.policy * len(table.periods) + table.period) > 0).all()
    for labels, index in [(table.names, table.policy), (table.periods, table.period)]:
        assert all(labels)
        assert len(set(labels)) == len(labels)
        assert set(index) == set(range(len(labels)))
    assert not np.isinf(table.loss).any()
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
            patch.setattr(_numbers, "_FRAMED", "^(?P<a>x)(?P<b>x)(?P<c>x)$")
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

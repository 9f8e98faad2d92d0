"""Archives, folders, standard input and workbooks."""

import bz2
import gzip
import io
import lzma
import re
import struct
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from jaxprem.tables import Options, _archives, _options, read_claims, read_policies
from tests.tables.portfolio import COLUMNS, HEADER, ROWS, assert_clean, noted, refusal, text

CLEAN, FRAME = text().encode(), pd.DataFrame(COLUMNS)


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def xlsx(cells=(), edit=lambda name, content: content):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [HEADER, *ROWS]:
        book.active.append(row)
    for place in cells:
        book.active[place] = cells[place]
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return zipped({name: edit(name, archive.read(name)) for name in archive.namelist()})


def ods():
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in [HEADER, *ROWS]]
    body = f'<table:table table:name="Book">{"".join(rows)}</table:table>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": body})


def xls():
    """The least of BIFF8: a stream of records, in a compound file of 512-byte sectors."""

    def record(kind, form="", *fields):
        return struct.pack(f"<HH{form}", kind, struct.calcsize(f"<{form}"), *fields)

    def cell(row, column, value):
        if isinstance(value, str):
            return record(
                0x204, f"4HB{len(value)}s", row, column, 0, len(value), 0, value.encode("latin-1")
            )
        return record(0x203, "3Hd", row, column, 0, value)

    begin, end = (lambda part: record(0x809, "HH12x", 0x600, part)), record(0xA)
    stream = begin(5) + record(0x85, "IHBB1s", 37, 0, 1, 0, b"S") + end + begin(0x10)
    stream += b"".join(
        cell(r, c, x) for r, row in enumerate([HEADER, *ROWS]) for c, x in enumerate(row)
    )
    header = struct.pack(
        "<8s16x5H10xII4xIiIiI109i",
        bytes.fromhex("d0cf11e0a1b11ae1"),
        62,
        3,
        0xFFFE,
        9,
        6,
        1,
        1,
        4096,
        -2,
        0,
        -2,
        0,
        0,
        *[-1] * 108,
    )
    sectors = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    entries = b"".join(
        struct.pack(
            "<64sHBB3i36xiQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, *rest
        )
        for name, kind, *rest in [("Root Entry", 5, 1, -2, 0), ("Workbook", 2, -1, 2, 4096)]
    )
    return header + sectors + entries.ljust(512, b"\0") + (stream + end).ljust(4096, b"\0")


PACKED = {
    "gzip": lambda: gzip.compress(CLEAN[:50]) + gzip.compress(CLEAN[50:]),
    "bzip2": lambda: bz2.compress(CLEAN),
    "xz": lambda: lzma.compress(CLEAN),
    "zstd": lambda: pa.compress(CLEAN, "zstd", asbytes=True),
    "zip": lambda: zipped({"a/book.csv": CLEAN, "__MACOSX/a/._book.csv": b"\0"}),
    "zip of several": lambda: zipped({"a.txt": "Read me", "b.csv": CLEAN, "c.csv": "amount\n1"}),
    "zipped workbook": lambda: zipped({"book.xlsx": xlsx()}),
    "gzipped parquet": lambda: gzip.compress(FRAME.to_parquet()),
    "zipped parts": lambda: zipped({f"part-{n}.parquet": FRAME[n::2].to_parquet() for n in (0, 1)}),
    "ods": ods,
    "xls": xls,
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_container_reads_like_the_clean_file(saved, kind):
    assert_clean(read_policies(saved(PACKED[kind]())))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN))))
    assert_clean(read_policies("-"))
    assert "standard input: is empty" in refusal(read_policies, "-")


def test_an_archive_with_a_choice(saved):
    path = saved(zipped({"old.csv": text(ROWS[:1]), "new.csv": CLEAN, "c.csv": "amount\n1"}))
    assert "--sheet NAME from 'old.csv', 'new.csv'" in refusal(read_policies, path)
    assert_clean(read_policies(path, Options(sheet="new.csv")))
    assert read_claims(path).rows == 1
    damaged = saved(zipped({"old.csv": CLEAN + b"1," * 9, "new.csv": CLEAN}))
    assert "file 'old.csv', row 7" in refusal(read_policies, damaged)


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: gzip.compress(data) + gzip.compress(b""),
        lambda data: zipped({"book.csv": data}),
    ],
)
def test_an_archive_past_the_limits_is_never_held(saved, monkeypatch, pack):
    monkeypatch.setattr(_archives, "_CHUNK", 10_000)
    monkeypatch.setattr(_archives, "_KEPT_UNMEASURED", 100)
    assert_clean(read_policies(saved(pack(CLEAN))))
    monkeypatch.setattr(_options, "MAX_BYTES", 5_000_000)
    monkeypatch.setattr(_options, "MAX_ROWS", 1_000)
    for content, unit in [(bytes(6_000_000), "bytes"), (b"\n" * 4_000_000, "rows")]:
        path = saved(pack(content))
        tracemalloc.start()
        message, peak = refusal(read_policies, path), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert f"{unit}, and the limit is" in message
        assert peak < 1_000_000


def test_a_folder_of_parquet_parts(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["policy"])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "notes.txt").write_text("Read me")
    read = read_policies(tmp_path)
    assert_clean(read)
    assert noted(read, "1 file other than Parquet")
    FRAME.drop(columns="premium").to_parquet(tmp_path / "more.parquet")
    assert "differ in the column 'premium'" in refusal(read_policies, tmp_path)


def test_formulas_need_their_values(saved):
    def valued(value, pending):
        def edit(name, content):
            content = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % value, content)
            return content if pending else content.replace(b' fullCalcOnLoad="1"', b"")

        return saved(xlsx({"C6": "=40+5"}, edit))

    for path in (lambda: saved(xlsx({"C6": "=40+5"})), lambda: valued(0, pending=True)):
        message = refusal(read_policies, path())
        assert "row 6, column 'loss'" in message
        assert "Open the workbook" in message
    assert_clean(read_policies(valued(45, pending=True)))
    assert read_policies(valued(0, pending=False)).loss[-1] == 0


def test_a_stray_cell_in_the_far_corner_cannot_end_the_process(saved):
    assert "stray cell" in refusal(read_policies, saved(xlsx({"XFD1048576": 1})))

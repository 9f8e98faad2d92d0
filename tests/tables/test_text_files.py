import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from jaxprem.cli._commands import app
from jaxprem.tables import Options, _delimited, _options, read_claims, read_policies
from tests.tables.portfolio import HEADER, ROWS, assert_clean, noted, refusal, text

CLEAN = text()
HEAD, BODY = CLEAN.split("\n", 1)
TOTAL = "1235827.14,6,5.375,8550.5\n"


def grouped(group, decimal):
    return lambda value: f"{value:,}".translate({ord(","): group, ord("."): decimal})


def accounting(value):
    return f'"(${-value:,})"' if value < 0 else f'" ${value:,} "' if value else " $-   "


SAVED_AS = {
    "bom": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (text(delimiter="\t").encode("utf-16"), ""),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), ""),
    "utf-32": (CLEAN.encode("utf-32"), ""),
    "cp1252": (CLEAN.encode("cp1252"), "1 row as Windows-1252"),
    "pasted cp1252": (CLEAN.encode() + b"R\xe9sum\n", "1 row without a period"),
    "crlf": (CLEAN.replace("\n", "\r\n") + "\x1a", ""),
    "cr": (CLEAN.replace("\n", "\r").rstrip(), ""),
    "decomposed": (CLEAN.replace("ü", "u\u0308"), "Tidied"),
    "pipes": (text(delimiter="|"), ""),
    "sep line": ("sep=~\n" + text(delimiter="~"), "1 row above"),
    "decimal comma": (text(delimiter=";", number=grouped("", ",")), ""),
    "points": (text(delimiter=";", number=grouped(".", ",")), ""),
    "spaces": (text(delimiter=";", number=grouped("\u202f", ",")), ""),
    "apostrophes": (text(delimiter=";", number=grouped("’", ".")), ""),
    "euros": (text(delimiter=";", number=lambda v: grouped(".", ",")(v) + " €"), "'€'"),
    "accounting": (text(number=accounting), "1 row as negative"),
    "spaced quotes": (text(delimiter=", ", number=lambda v: f'"{v:,}"'), ""),
    "exponents": (text(number="{:.10E}".format), ""),
    "title": ("Losses; by policy, period\nLoss\n\n" + CLEAN, "3 rows above"),
    "units": (f"{HEAD}\nid,year,EUR '000,,years,EUR\n{BODY}", "1 row of units"),
    "empty rows": (f"{HEAD}\n\n,,,,,\n  \n{BODY}\n", "4 rows with nothing"),
    "empty columns": ("".join(f",{line},,\n" for line in CLEAN.splitlines()), ""),
    "trailing separator": (HEAD + "\n" + BODY.replace("\n", ",\n"), ""),
    "total": (CLEAN + "Grand Total,," + TOTAL, "1 row of totals"),
    "total of years too": (CLEAN + "Summe,10103," + TOTAL, "1 row of totals"),
    "total unlabelled": (CLEAN + ",," + TOTAL, "1 row without a policy"),
    "total of a period": (CLEAN + "Total,2020,1214.25,2,2.25,3700.5\n", "1 row of totals"),
    "total of a policy": (CLEAN + "007,Total,1234.5,1,2.625,5100\n", "1 row of totals"),
    "footnote": (CLEAN + "Source: ledger\n", "1 row without a period"),
    "headers": (text(header=[f" {title.upper()} " for title in HEADER]), ""),
    "joined files": (text(ROWS[:2]) + "\ufeff" + text(ROWS[2:]), "1 row repeating the header"),
    "row order": (text(ROWS[::-1]), ""),
    "wrapped ids": (CLEAN.replace("007", '="007"'), "2 rows"),
}


@pytest.mark.parametrize("case", SAVED_AS)
def test_a_file_reads_like_the_clean_one(saved, case):
    content, note = SAVED_AS[case]
    policies = read_policies(saved(content))
    assert_clean(policies)
    assert policies.rows == 5
    assert not note or noted(policies, note)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", ["is empty"]),
        (HEAD, ["no rows"]),
        (HEAD + "\n,,,,,\n", ["no row is left"]),
        (CLEAN.replace("loss", "Losses"), ["Did you mean 'Losses'", "--column loss=NAME"]),
        (CLEAN.replace("count", "loss"), ["columns 3 and 4"]),
        (text(delimiter="~"), ["--delimiter"]),
        ("Title\n\n" + CLEAN.replace("-20.25", "x"), ["row 6", "'loss'", "'x'"]),
        (CLEAN.replace("1234567.89", "1,234,567.89"), ["row 5", "8 cells", "quotes"]),
        (CLEAN.replace("1200.5", "").replace("-20.25", "-20,25"), ["row 4", "7 cells"]),
        (CLEAN.replace("2600", '"2600'), ["row 3", "never closed"]),
        (CLEAN.replace("2600", '"2600').replace("950", '"950'), ["row 3", "never closed"]),
        (CLEAN.encode("utf-8-sig").replace("ü".encode(), b"\xfc"), ["row 6", "not utf-8"]),
        (CLEAN.replace("007", "Њ").encode("utf-16")[:-1], ["row 6", "not utf-16"]),
        (CLEAN.encode().replace(b"007", b"\xc6\xf3\xea"), ["row 2", "--encoding"]),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], ["cannot be unpacked"]),
        (b"\xd0\xcf\x11\xe0" + bytes(100), ["workbook"]),
        (b"PK\x03\x04 cut short", ["not an xlsx"]),
        (b"PAR1 cut short", ["Parquet"]),
        (bytes(range(256)), ["not a table"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_refusal_names_the_file_and_the_cause(saved, content, words):
    message = refusal(read_policies, saved(content))
    for word in ["book.csv", *words]:
        assert word in message


@pytest.mark.parametrize("name", ["absent.csv", ".", "nul\0", "two\nlines"])
def test_a_path_that_cannot_be_opened(tmp_path, name):
    assert "cannot be opened" in refusal(read_policies, tmp_path / name)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Жук", "cp1251"), ("Łódź", "cp1250"), ("保险", "gbk"), ("ホケン", "cp932")],
)
def test_another_code_page_needs_its_flag_only_where_it_matters(saved, name, encoding):
    path = saved(CLEAN.replace("Müller", name).encode(encoding))
    assert "--encoding" in refusal(read_policies, path)
    assert read_policies(path, Options(encoding=encoding)).names[2] == name
    unused = saved(f"amount,text\n5,{name}\n".encode(encoding))
    assert read_claims(unused).amount.tolist() == [5]


def test_options_name_columns_and_the_delimiter(saved):
    path = saved(text(delimiter="~", header=["Policy No", "YEAR", "y", "Y", *HEADER[4:]]))
    columns = {"policy": "policy_no", "period": "Year", "loss": "y", "count": "Y", "amount": "z"}
    assert_clean(read_policies(path, Options(columns, delimiter="~")))
    wrong = Options(columns | {"exposure": "Cover"}, delimiter="~")
    assert "no column 'Cover'" in refusal(read_policies, path, wrong)
    shared = Options({"loss": "period"})
    assert "both the period and the loss" in refusal(read_policies, saved(CLEAN), shared)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"columns": {"exposur": "x"}}, "Did you mean 'exposure'"),
        ({"columns": {"loss": " "}}, "no name"),
        ({"decimal": ";"}, "--decimal"),
        ({"encoding": "base64"}, "--encoding"),
        ({"delimiter": ";;"}, "--delimiter"),
        ({"date_order": "ymd"}, "--date-order"),
    ],
)
def test_bad_options(keywords, words):
    assert words in refusal(Options, **keywords)


def test_every_flag_that_a_message_names_exists():
    source = "".join(
        path.read_text("utf-8") for path in Path(_options.__file__).parent.glob("*.py")
    )
    command = typer.main.get_command(app).commands["price"]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert {"--decimal"} < set(re.findall("--[a-z][a-z-]+", source)) <= flags


def test_a_column_that_seems_meant_for_a_role_is_pointed_out(saved):
    header = [*HEADER[:3], "County", "EarnedExposures", "Account"]
    (note, _) = read_policies(saved(text(header=header))).notes
    assert "'EarnedExposures'" in note
    assert "--column exposure=" in note
    assert noted(read_claims({"amount": [5], "Deductible": [1]}), "--column claim_deductible=")


def test_short_rows_and_cells_over_several_lines_are_counted(saved):
    path = saved('amount,text,more\n1,"two\nlines",x\n2,12" pipe\n4,a,b\n')
    claims = read_claims(path)
    assert claims.amount.tolist() == [1, 2, 4]
    assert noted(claims, "1 row with fewer cells than the header (first: row 3)")
    assert noted(claims, "1 line as the rest of a quoted cell")


@pytest.mark.parametrize("last", ["", "end\n"])
def test_rows_keep_their_numbers_across_blocks(saved, monkeypatch, last):
    monkeypatch.setattr(_delimited, "_BLOCK_BYTES", 64)
    monkeypatch.setattr(_delimited, "_BLOCK_CELLS", 16)
    content = "id,amount\n" + "".join(f"c{n},{n}\n\n" for n in range(1, 60))
    assert read_claims(saved(content + last)).amount.tolist() == list(range(1, 60))
    assert "row 100," in refusal(read_claims, saved(content.replace(",50", ",x") + last))
    assert "row 100:" in refusal(read_claims, saved(content.replace(",50", ",5,0") + last))


def test_a_file_past_the_limit_is_refused_unread(saved, monkeypatch):
    monkeypatch.setattr(_options, "MAX_ROWS", 4)
    assert "5 rows, and the limit is 4" in refusal(read_policies, saved(CLEAN.replace("45", '"')))
    assert "the limit is 4" in refusal(read_claims, {"amount": range(5)})
    monkeypatch.setattr(_options, "MAX_BYTES", 99)
    assert "100 bytes, and the limit is 99" in refusal(read_policies, saved(bytes(100)))


def test_real_files_agree_with_pandas(data):
    columns = {"policy": "PolicyNum", "period": "Year", "loss": "y", "count": "Freq"}
    columns |= {"exposure": "BCcov", "premium": "Premium"}
    options = Options(columns | {"amount": "Claim"})
    policies = read_policies(data / "wisconsin_policies.csv", options)
    frame = pd.read_csv(data / "wisconsin_policies.csv")
    frame = frame.sort_values(["PolicyNum", "Year"])
    assert (policies.rows, len(policies.names), policies.notes) == (5639, 1227, [])
    np.testing.assert_array_equal(np.array(policies.names, int)[policies.policy], frame.PolicyNum)
    for role in HEADER[2:]:
        np.testing.assert_allclose(getattr(policies, role), frame[columns[role]], rtol=1e-15)

    path = data / "wisconsin_claims.csv"
    claims, frame = read_claims(path, options), pd.read_csv(path)
    np.testing.assert_allclose(claims.amount, frame.Claim, rtol=1e-15)
    assert claims.notes == []
    truncated = Options({"amount": "Claim", "claim_deductible": "Deduct"})
    assert f"({(frame.Claim < frame.Deduct).sum():,} rows)" in refusal(read_claims, path, truncated)

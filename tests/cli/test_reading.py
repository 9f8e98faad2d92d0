"""What the command's flags make of the files. Nothing is priced."""

import contextlib

import pytest
from typer.testing import CliRunner

from jaxprem import pricing
from jaxprem.cli._commands import app

GERMAN = "policy;period;premium;use\na;2021;1.200;car\nb;2021;950;van\n"
KEYS = "claim_policy,claim_period,amount\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The arguments that `pricing.price` gets for these files and flags, or else the error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxprem.cli._commands.runtime", contextlib.nullcontext)

    def run(flags, stdin=None, **files):
        given = {}

        def price(**arguments):
            given.update(arguments)
            raise pricing.PricingError("stopped")

        monkeypatch.setattr(pricing, "price", price)
        for name, content in ({"book": GERMAN} | files).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        done = CliRunner().invoke(app, ["price", *flags.split()], stdin, catch_exceptions=False)
        assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
        return given or done.stderr

    return run


def test_a_decimal_mark_for_one_file_does_not_divide_the_other(run):
    doubtful, flags = KEYS + 'a,2021,"3,501"\n', "book --claims c --decimal ,"
    assert "--decimal claims=." in run(flags, c=doubtful)
    for read in (
        run(flags + " --decimal claims=.", c=doubtful),
        run(flags, c=doubtful + "b,2020,2.5\n"),
    ):
        assert read["policies"].loss.tolist() == [3501, 0]
        assert read["policies"].premium.tolist() == [1200, 950]
    assert run(flags, c=KEYS + "a,2021,3.501\n")["claims"].amount.tolist() == [3501]


def test_each_file_has_its_own_options(run):
    book, claims = "policy~period\nŁódź~13/07/2021\n", KEYS + "Łódź,02/03/2022,5\n"
    flags = "book --claims c --encoding cp1250 --delimiter policies=~ --date-order claims=mdy"
    assert run(flags, book=book.encode("cp1250"), c=claims)["policies"].loss.tolist() == [5]
    assert "no file of renewals" in run("book --sheet renewals=Data")


def test_standard_input(run):
    assert run("-", "policy,period,loss\na,1,5\n")["policies"].loss.tolist() == [5]
    assert run("book --claims - --decimal policies=,", KEYS + "b,2021,7\n")["policies"].loss[1] == 7
    assert "only one file" in run("- --claims -")


def test_factors_and_renewals(run):
    files = {
        "book": "policy,period,count,use\na,1,0,car\n",
        "r": "lapsed,offer,last_premium,web\n0,2,1,y\n",
    }
    read = run("book --renewals r --factor use --factor web", **files)
    assert (list(read["policies"].factors), list(read["renewals"].factors)) == (["use"], ["web"])
    assert "no column 'age'" in run("book --renewals r --factor age", **files)
    assert "renewals" not in run("book", **files)


def test_the_switches(run):
    files = {
        "book": "policy,period,dev,loss\na,1,1,5\na,1,2,6\n",
        "c": "amount,claim_deductible\n1,5\n",
    }
    assert "--sum-rows" in run("book", **files)
    read = run("book --sum-rows --claims c --net-of-deductible", **files)
    assert (read["policies"].loss[0], read["claims"].amount[0]) == (11, 6)

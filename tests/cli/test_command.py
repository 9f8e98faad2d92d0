"""The command as a user meets it."""

import contextlib
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from jaxprem import pricing
from jaxprem.cli._commands import app

GOOD = "policy,period,loss\nA,1,10\nA,2,12\nB,1,50\nB,2,55\nC,1,5\nC,2,4\n"
WISCONSIN = "policy=PolicyNum period=Year loss=y count=Freq exposure=BCcov premium=Premium"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run in this process, in a folder that holds a good `policies.csv`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxprem.cli._commands.runtime", contextlib.nullcontext)
    (tmp_path / "policies.csv").write_text(GOOD)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("line", "content", "expected"),
    [
        ("price absent.csv", "", ["absent.csv"]),
        ("price x", "policy,period,paid\nA,1,2\n", ["x", "--column loss="]),
        ("price x", GOOD + "C,3,lots\n", ["x", "8", "lots"]),
        ("price policies.csv --claims x", "size\n1\n", ["x", "--column amount="]),
        ("price policies.csv --column loss", "", ["ROLE=NAME"]),
        ("price policies.csv --column los=loss", "", ["los"]),
        ("price --claims x", "", ["POLICIES"]),
        ("price policies.csv --assumptions x", "horizn = 5", ["horizn", "'horizon'"]),
        ("price policies.csv --assumptions x", "horizon = 2.5", ["horizon", "whole"]),
        ("price policies.csv --assumptions x", "interest = nan", ["interest", "nan"]),
        ("price policies.csv --assumptions x", "interest = 2%", ["name = number"]),
        ("price policies.csv --assumptions x", "horizon = [5]", ["horizon", "whole"]),
        ("price policies.csv --assumptions x", "development = [1, 0]", ["development", "list"]),
        ("price policies.csv --assumptions x", "elasticity = 0", ["elasticity"]),
        ("price policies.csv --assumptions x", "format = 2", ["newer"]),
        ("price policies.csv --out .", "", ["policies.csv", "overwritten"]),
        ("price policies.csv --out x/sub", "", ["--out"]),
    ],
)
def test_bad_input_gets_one_line(run, tmp_path, line, content, expected):
    (tmp_path / "x").write_text(content)
    done = run(line)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert all(word in done.stderr for word in expected), done.stderr
    assert (tmp_path / "policies.csv").read_text() == GOOD


def test_the_unedited_assumptions_change_nothing(run, tmp_path):
    (tmp_path / "a.toml").write_text(run("assumptions").stdout)
    plain, given = (run(f"price policies.csv --json {x}") for x in ("", "--assumptions a.toml"))
    assert plain.stderr == ""  # no progress off a terminal
    for name in ("credibility", "competition", "backtest"):
        assert json.loads(plain.stdout)[name] == json.loads(given.stdout)[name]


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is set the Linux way")
def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    from jaxprem.cli import _runtime

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert _runtime._private_cache().stat().st_mode & 0o777 == 0o700
    (tmp_path / "jaxprem").chmod(0o777)
    assert _runtime._private_cache() is None


def test_a_damaged_stale_or_lost_cache_costs_only_time(tmp_path):
    script = """
import sys, numpy as np
from jaxprem import portfolio, pricing
from jaxprem.cli._runtime import runtime
book = portfolio.Book.of([0], [0], np.ones(1), [1])
program = pricing.Program(portfolio.indication, book, np.ones(1), np.ones(1), 0.0, 0.5)
if sys.argv[1] == "kept":
    pricing.Program.function = None
with runtime() as helper:
    print(helper.submit(program).result()["indicated"])
"""

    def run(expect="traced", home=tmp_path):
        env = os.environ | {"XDG_CACHE_HOME": str(home)}
        command = [sys.executable, "-c", script, expect]
        done = subprocess.run(command, capture_output=True, text=True, env=env)
        assert (done.stdout, done.stderr) == ("1.5\n", "")

    run()
    files = [x for x in tmp_path.glob("jaxprem/*") if x.suffix != ".json"]
    for path in files:
        path.write_bytes(path.read_bytes()[:10])
    run()
    run("kept")
    assert len(files) > 1
    assert all(path.stat().st_size > 10 for path in files)
    run(home=files[0])  # no folder can be made there


def test_wisconsin(data, tmp_path):
    command = [sys.executable, "-m", "jaxprem", "price", data / "wisconsin_policies.csv"]
    command += ["--claims", data / "wisconsin_claims.csv", "--column", "amount=Claim"]
    command += [f"--column={pair}" for pair in WISCONSIN.split()]

    def price(*flags):
        env = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "JAX_NUM_CPU_DEVICES": "2"}
        done = subprocess.run([*command, *flags], capture_output=True, text=True, env=env)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    assert "Rates should change by +48%" in price("--out", tmp_path / "out")
    summary = pricing.read_summary(tmp_path / "out" / "summary.json")
    for name in ("credibility", "deductible", "competition", "cancellation", "stopping"):
        assert summary[name]["status"] == "OK"
    assert summary["indication"]["charged"] == pytest.approx(15_905_316)
    assert summary["backtest"]["verdict"] == "no difference"
    assert summary["deductible"]["premium"] == pytest.approx(1.2 * 15_905_316 / 1110)
    assert summary["stopping"]["advice"] == "re-price"
    assert summary["stopping"]["at_indicated"]["advice"] == "keep"
    assert summary["backtest"]["flat_deviance"] == pytest.approx(680.6, abs=0.05)
    assert summary["calibration"]["frequency"]["shape"] == pytest.approx(0.712513, rel=1e-5)
    policies = pd.read_csv(tmp_path / "out" / "policies.csv")
    assert len(policies) == 1227
    assert policies.notna().all(axis=None)

    assert json.loads(price("--json")) == summary  # now from the cache
    (tmp_path / "cap.toml").write_text("large_loss_cap = 100_000")
    capped = json.loads(price("--json", "--assumptions", tmp_path / "cap.toml"))
    assert capped["backtest"]["deviance"] == pytest.approx(662.9, abs=0.05)
    assert capped["calibration"]["credibility"]["between"] == pytest.approx(4.5629e-9, rel=1e-4)

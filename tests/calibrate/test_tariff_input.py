"""What users pass as factors: each gets the right result, or a message that names the column."""

import decimal

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem.calibrate import TariffDesign, tariff
from tests.calibrate.books import PLAIN, book, line

TEXT, NUMBERS = ["b", None, "a", "b"], [2.5, None, 1.0, 2.5]


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (TEXT, ["a", "b"]),
        (["b", np.nan, "a", "b"], ["a", "b"]),
        (pd.Series(TEXT), ["a", "b"]),
        (pd.Series(TEXT, dtype="string"), ["a", "b"]),
        (pa.chunked_array([TEXT]), ["a", "b"]),
        (pd.Categorical(TEXT, ["z", "b", "a"], ordered=True), ["b", "a"]),
        (pd.Series([7, None, 3, 7], dtype="Int64"), [3, 7]),
        (pa.array([7, None, 3, 7]), [3, 7]),
        ([7, None, 3, 7], [3, 7]),
        ([True, None, False, True], [False, True]),
        (pd.Series(NUMBERS, dtype="category"), [1.0, 2.5]),
    ],
)
def test_kinds_of_levels(column, levels):
    design = TariffDesign.of({"x": column})
    assert design.labels == [("x", level) for level in [*levels, "(missing)"]]
    assert design.curves == []
    assert design.notes[0].startswith("Factor 'x' is missing in 1 of 4 rows")


@pytest.mark.parametrize(
    "column",
    [
        NUMBERS,
        np.array(NUMBERS, np.float32),
        pd.Series(NUMBERS, dtype="Float64"),
        pa.array(NUMBERS),
        [None if x is None else decimal.Decimal(x) for x in NUMBERS],
    ],
)
def test_kinds_of_numbers(column):
    design = TariffDesign.of({"x": column})
    assert design.labels == [("x", 1.0), ("x", 2.5), ("x", "(missing)")]
    assert design.curves == ["x"]


def test_missing_values_get_their_own_rate_and_constants_none():
    rate = np.tile([1.0, 2, 4, 3], 30)
    number = np.tile([0.0, 1, 2, np.nan], 30)
    for factors in {"x": number, "c": ["k"] * 120, "n": np.ones(120)}, {"x": number.astype(str)}:
        fit = tariff(rate, factors, **PLAIN)
        assert_allclose(fit.predict(factors), rate, rtol=1e-7)
    notes = TariffDesign.of({"c": ["k"] * 3, "n": [1.5] * 3}).notes
    assert [note.split(" is the same")[0] for note in notes] == ["Factor 'c'", "Factor 'n'"]


def test_many_integers_are_right_as_a_number_and_as_a_code():
    rng = np.random.default_rng(0)
    integers = rng.integers(0, 60, 3000)
    for effects, error in (np.linspace(-0.6, 0.6, 60), 0.05), (rng.normal(0, 0.6, 60), 0.17):
        fit = tariff(rng.poisson(np.exp(effects[integers])), {"x": integers})
        assert np.std(np.log(fit.relativities.multiplier) - effects) < error  # raw means: 0.15
        assert_allclose(fit.base_rate * fit.relativities.multiplier[integers], fit.rates)
        assert "'x' holds 60 different integers" in fit.notes[0]


def test_aliased_factors_share_their_effect_or_are_named():
    b = book()
    factors = b.factors | {"use": np.where(b.factors["zone"] == "zone 2", "trade", "private")}
    with pytest.raises(ValueError, match="effects of 'use' and 'zone' cannot be told apart"):
        tariff(b.counts, factors, exposures=b.exposures, **PLAIN)
    fit = tariff(b.counts, b.factors | {"use": factors["use"]}, b.groups, None, b.exposures)
    assert np.std(np.log(fit.rates / b.rates)) < 0.15


def test_a_level_without_claims_is_shrunk_or_named():
    b = book()
    counts = b.counts * (b.factors["zone"] != "zone 9")
    assert 0 < line(tariff(counts, *b.panel, b.exposures), "zone", "zone 9").multiplier < 0.1
    with pytest.raises(ValueError, match="factor 'zone' has no claim at level 'zone 9'"):
        tariff(counts, b.factors, exposures=b.exposures, **PLAIN)
    traced = jax.jit(lambda y: tariff(y, b.factors, exposures=b.exposures, **PLAIN).status)
    assert traced(counts) != jp.Status.OK


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outcomes": [1, -1, 0]}, r"outcomes must be in \[0, inf\), got -1.0 at index 1"),
        ({"outcomes": [1, np.nan, 0]}, "outcomes must be in"),
        ({"outcomes": [0, 0, 0]}, "outcomes are all 0"),
        ({"exposures": [1, 0, 1]}, "outcomes above 0 need exposures above 0.*index 1"),
        ({"exposures": [1, 1]}, "exposures must be one number or 3"),
        ({"factors": {"x": [1.0, np.inf, 2.0]}}, "factor 'x' must be finite.*index 1"),
        ({"factors": {"x": ["a", "b"]}}, "factor 'x' must have 3 rows"),
        ({"factors": {"x": "abc"}}, "factor 'x' must be a column"),
        ({"factors": ["a", "b", "a"]}, "factors must be a dict"),
        (
            {"factors": pd.DataFrame(np.eye(3), columns=list("aab"))},
            "more than one column named 'a'",
        ),
        ({"groups": ["p", None, "q"]}, "groups has missing keys"),
        ({"memory": None}, "needs both groups and periods"),
        ({"memory": 1.5}, "memory must be in"),
        ({"power": 0.5}, r"power must be a number in \[1, 2\]"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        tariff(**{"outcomes": [1, 2, 0], "factors": {"x": ["a", "b", "a"]}} | changes)


def test_traced_labels_are_refused():
    with pytest.raises(ValueError, match="factor 'x' is read before tracing"):
        jax.jit(lambda x: tariff([1, 2], {"x": x}))(np.ones(2))


@pytest.mark.parametrize(
    ("changes", "groups", "message"),
    [
        ({"zone": [1]}, None, "factor 'zone' was fitted on labels like 'zone 1', but got 1"),
        ({"age": ["old"]}, None, "factor 'age' is a number"),
        ({"age": None}, None, "factors lacks the column 'age'"),
        ({}, ["7"], "groups was fitted on labels like 0"),
    ],
)
def test_predict_refuses_columns_of_another_kind(changes, groups, message):
    b = book()
    row = {"zone": ["zone 1"], "age": [30], "use": ["trade"]} | changes
    with pytest.raises(ValueError, match=message):
        tariff(b.counts, *b.panel, b.exposures).predict({k: v for k, v in row.items() if v}, groups)

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxprem.tables import write_csv


def read_back(columns):
    return list(csv.reader(io.StringIO(write_csv(columns).decode(), newline="")))


def test_plain_values_are_written_as_typed():
    columns = {"policy": np.array(["007", "-5", "<b>"], object), "x": np.array([-0.1, np.nan, 3])}
    assert write_csv(columns | {"n": [1, None, -1]}) == b"policy,x,n\n007,-0.1,1\n-5,,\n<b>,3,-1\n"
    assert write_csv({"policy": []}) == b"policy\n"


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", "\t1", '=A("x",1)'])
def test_formulas_stay_text(text):
    assert read_back({text: [text]}) == [["'" + text]] * 2


@given(st.lists(st.text(st.sampled_from('a7 ,;"\n\r=-é保'), max_size=5), min_size=1))
def test_text_survives(texts):
    assert [cell.removeprefix("'") for (cell,) in read_back({"x": texts})[1:]] == texts


def test_numbers_keep_every_digit():
    numbers = np.random.default_rng(0).lognormal(0, 100, 1000)
    assert [float(cell) for (cell,) in read_back({"x": numbers})[1:]] == numbers.tolist()


def test_columns_of_different_lengths():
    with pytest.raises(ValueError, match="one length"):
        write_csv({"a": [1], "b": [1, 2]})

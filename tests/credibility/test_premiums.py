import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem.credibility import Model, expected_difference, one_period_premiums, premiums
from tests import rules

MODEL = Model(10, 4, 8, 3, 2, [1, 2, 1, 2, 1])
WEIGHTS = [0.3, 0.5, 0.2]


def test_by_hand():
    rates = np.array([(80 + 4 * 36) / 20, (80 + 4 * 41) / 24, (80 + 4 * 71) / 32])
    claims = [12, 24, 5, 30, 99]
    assert_allclose(premiums(MODEL, WEIGHTS, claims), WEIGHTS * ([0, 5, 35] + [4, 3, 1] * rates))
    assert_allclose(one_period_premiums(MODEL, claims), [1, 2, 1] * rates)


def test_a_book_gets_as_many_premiums_as_its_claims_determine():
    book = np.random.default_rng(0).gamma(2, 5, (4, 6, 5))
    whole = premiums(MODEL, WEIGHTS, book)
    assert_allclose(whole[2, 3], premiums(MODEL, WEIGHTS, book[2, 3]))
    assert_allclose(premiums(MODEL, WEIGHTS, book[..., :2]), whole[..., :1])
    assert_allclose(premiums(Model(10, 4, 8, 3), WEIGHTS, []), [9])
    with pytest.raises(ValueError, match="at least history = 2"):
        premiums(MODEL, WEIGHTS, book[..., :1])


def test_a_missing_period_is_as_if_never_observed():
    expected = premiums(Model(10, 4, 8, 3, 1, [2, 1, 2, 1]), WEIGHTS, [24, 5, 30])
    assert_allclose(premiums(MODEL, WEIGHTS, [np.nan, 24, 5, 30]), expected)
    unexposed = Model(10, 4, 8, 3, 2, [0, 2, 1, 2, 1])
    assert_allclose(premiums(unexposed, WEIGHTS, [7, 24, 5, 30]), expected)
    within = premiums(MODEL, WEIGHTS, [12, 24, np.nan])
    assert_allclose(within[1] / 0.5, within[0] / 0.3)
    rules.assert_gradient(lambda m: premiums(m, WEIGHTS, [np.nan, 24, 5, 30]).sum(), MODEL)


def test_table_1():
    table = [0, 7.36, 14.15, 20.44, 26.29, 31.72, 36.80, 41.55, 46.00, 50.18]
    model = Model(200, 40_000 / 19, 800_000 / 19, 10, 4)
    assert_allclose(expected_difference(model, [292, 108]), np.outer([1, -1], table), atol=0.005)


def test_expected_difference_is_that_of_average_claims():
    claims = 13 * MODEL.exposures
    difference = premiums(MODEL, [0.25, 0.5, 0.25], claims) - one_period_premiums(MODEL, claims)
    assert_allclose(expected_difference(MODEL, 13), difference, atol=1e-13)

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxprem as jp
from jaxprem.cancellation import loading_for, solve
from jaxprem.numerics import replace_fields
from tests import rules
from tests.cancellation import oracle
from tests.cancellation.oracle import LARGE, SHORT

RNG = np.random.default_rng(0)
ROWS = np.column_stack([10 ** RNG.uniform([-2, -1, -3], [0.7, 1, 0.3], (200, 3)), np.zeros(200)])
ROWS[::4, 2], ROWS[:, 0] = 0, np.minimum(ROWS[:, 0], 1.5 / (1 + ROWS[:, 2]) * 2)
TARGETS = RNG.uniform(-0.6, 0.6, 200)
GRID = np.linspace(-0.999, 0.6, 200)


@oracle.batched
def at_loadings(model, loadings):
    return jax.vmap(lambda x: solve(replace_fields(model, {"loading": x}), 64))(loadings)


def solved_again(found):
    """`solve` at the loadings found, and on a grid of loadings for each contract."""
    loadings = np.column_stack([np.nan_to_num(found.loading), np.tile(GRID, (200, 1))])
    results = at_loadings(ROWS, loadings)
    assert results.ok.all()
    return jax.tree.map(lambda x: x[:, 0], results), jax.tree.map(lambda x: x[:, 1:], results)


def effective(model, target):
    return loading_for(model, effective_loading=target, states=64)


for_effective = oracle.with_gradient(effective, lambda found: found.loading)


def test_the_least_loading_that_reaches_an_effective_loading():
    found, _ = for_effective(ROWS, TARGETS)
    again, grid = solved_again(found)
    assert found.ok.all()
    assert_array_equal(again.limits, found.limits)
    assert_allclose(again.effective_loading, found.effective_loading, atol=1e-13)
    assert_allclose(found.effective_loading[found.exact], TARGETS[found.exact], atol=1e-13)
    assert (found.effective_loading > TARGETS)[~found.exact].all()
    assert not found.exact.all()
    assert found.exact[TARGETS > 0].all()
    lower = found.loading[:, None] > GRID
    assert (grid.effective_loading < TARGETS[:, None])[lower].all()
    # Some targets are met more than once, so that the least is a real choice.
    assert (grid.effective_loading < TARGETS[:, None])[~lower].any()

    with jax.enable_x64(False):
        single = oracle.batched(effective)(ROWS, TARGETS)
    assert_allclose(single.loading, found.loading, atol=1e-4)


def test_the_loading_that_reaches_a_surplus():
    targets = 5 * ROWS[:, 0] * TARGETS
    found = oracle.batched(lambda m, x: loading_for(m, surplus=x, states=64))(ROWS, targets)
    again, grid = solved_again(found)
    ok = found.ok
    assert 100 < ok.sum() < 200
    assert_allclose(again.value[ok], targets[ok], atol=1e-12)
    assert_allclose(found.expected_surplus[ok], targets[ok], atol=1e-12)
    assert (grid.value > targets[:, None])[found.loading[:, None] < GRID].all()
    assert (found.status[~ok] == jp.Status.UNBOUNDED).all()
    assert (grid.value > targets[:, None])[~ok].all()


def test_a_large_contract_sizes_itself():
    found = loading_for(LARGE, surplus=63.15681885871419)
    assert_allclose(found.loading, 0.05, rtol=1e-12)
    assert_array_equal(found.limits, [302, 568, 833, 1097])


def test_gradients_on_smooth_pieces_and_at_jumps():
    oracle.assert_gradients(lambda rows: for_effective(rows, TARGETS), lambda x: x.loading, ROWS, 1)


def test_failures_spoil_no_other_scenario():
    rows, targets = ROWS.copy(), TARGETS.copy()
    rows[:2, 0], targets[2] = [np.nan, 500], -3
    spoiled, clean = for_effective(rows, targets), for_effective(ROWS, TARGETS)
    invalid = jp.Status.INVALID_INPUT
    assert_array_equal(spoiled[0].status[:3], [invalid, jp.Status.TOO_SMALL, invalid])
    jax.tree.map(lambda x, y: assert_array_equal(x[3:], y[3:]), spoiled, clean)


def test_exports():
    rules.assert_exports(lambda m: loading_for(m, surplus=2).loading, SHORT)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({}, "give one number"),
        ({"surplus": 1, "effective_loading": 0.1}, "give one number"),
        ({"surplus": [1, 2]}, "give one number"),
        ({"effective_loading": -1}, r"effective_loading must be in \(-1, inf\)"),
    ],
)
def test_bad_targets(targets, message):
    with pytest.raises(ValueError, match=message):
        loading_for(SHORT, **targets)

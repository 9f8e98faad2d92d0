import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import nbinom

import jaxprem as jp
from jaxprem.cancellation import Model, evaluate, simulate, solve
from tests import rules
from tests.cancellation import oracle
from tests.cancellation.oracle import LARGE, SHORT

INF = np.inf


@pytest.mark.parametrize("states", [128, 400])
def test_any_traced_limits_match_the_plain_recursion(states):
    rng = np.random.default_rng(states)
    rows = 10 ** rng.uniform([-1, -2, -3, -2], [np.log10(states / 4), 2, 0, 0], (40, 4))
    limits = rows[:, :1] * np.arange(1, 5) * rng.uniform(0.7, 1.6, (40, 4))
    limits = np.minimum(limits + rng.integers(-2, 4, (40, 4)), states - 1)
    got = oracle.batched(lambda m, d: evaluate(m, d, states))(rows, limits)
    whole = np.maximum(np.floor(limits), -1)
    assert (np.diff(whole) < 0).any()
    assert (whole == -1).any()
    assert_array_equal(got.limits, whole)
    for i, row in enumerate(rows):
        for name, wanted in oracle.outcomes(whole[i], *row).items():
            assert_allclose(getattr(got, name)[i], wanted, 1e-10, 1e-12, err_msg=name)


@pytest.mark.parametrize("never", [INF, 10**6, 10**12])
def test_limits_out_of_reach_take_no_states(never):
    result = evaluate(SHORT, [never] * 4)
    assert_allclose([result.expected_surplus, result.effective_loading], [2, 0.1], rtol=1e-15)
    assert_array_equal(result.lifetime_pmf, [0, 0, 0, 0, 1])
    once = evaluate(SHORT, [never, 9, never, never])
    assert_allclose(once.lifetime_pmf[1], nbinom.sf(9, 16, 4 / 6))
    for name, wanted in oracle.outcomes([200, 9, 200, 200], 4, 4, 0.03, 0.1).items():
        assert_allclose(getattr(once, name), wanted, atol=1e-14)


def test_states_come_from_concrete_limits_and_traced_ones_may_not_fit():
    limits = [302, 568, 10**9, 1097]
    bare = evaluate(LARGE, limits).expected_surplus
    assert bare < solve(LARGE).value
    assert_allclose(jax.jit(lambda m: evaluate(m, limits).expected_surplus)(LARGE), bare)
    assert jax.jit(lambda m, d: evaluate(m, d).status)(LARGE, limits) == jp.Status.TOO_SMALL
    with pytest.raises(ValueError, match="the limit is 4,194,304"):
        evaluate(Model(5, 1e7, 1, 0, 0), [10**7] * 4)


def test_gradient():
    rules.assert_gradient(lambda m: evaluate(m, [9, 6, INF, 20]).effective_loading, SHORT)


def test_bad_limits():
    with pytest.raises(ValueError, match="periods - 1 = 4 numbers"):
        evaluate(SHORT, [1, 2, 3])
    with pytest.raises(ValueError, match="limits must be in"):
        evaluate(SHORT, [1, 2, 3, np.nan])


@jax.jit
@functools.partial(jax.grad, has_aux=True)
def simulated(model, solution):
    result = simulate(model, solution, jax.random.key(0), 100_000, keep=3000)
    return result.mean, result


@pytest.mark.parametrize("model", [SHORT, LARGE, Model(5, 0.3, 0.5, 0.1, -0.2, 1e4)])
def test_simulation_agrees(model):
    solution, result = jax.tree.map(np.asarray, (solve(model), simulated(model, solve(model))[1]))
    assert abs(result.mean - solution.value) < 3 * result.stderr < 0.1 * abs(solution.value)
    lifetime, claims = result.paths["lifetime"], result.paths["claims"]
    shares = np.bincount(lifetime, minlength=6)[1:] / 3000
    assert_allclose(shares, solution.lifetime_pmf, atol=3 * (0.25 / 3000) ** 0.5)
    assert_array_equal(lifetime < 5, (claims[:, :4] > solution.limits).any(1))


def test_the_simulations_gradient_is_unbiased():
    got, row = simulated(SHORT, solve(SHORT))[0], np.array([4, 4, 0.03, 0.1])
    wanted = [
        (oracle.induction(5, *row + h)[0] - oracle.induction(5, *row - h)[0]) / 2e-6
        for h in 1e-6 * np.eye(4)
    ]
    assert_allclose(jax.tree.leaves(got)[:4], wanted, rtol=0.1)

"""The waiting rule, where it leads, and the rule that looks one instant ahead."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem import plots, stopping
from tests.stopping.exact import (
    BARRIER,
    FIVE_CLAIMS,
    HEAVY,
    LINEAR,
    best_barrier,
    build,
    never_stopping,
    ruin_by,
)

PATHS = 100_000
CAPITALS = np.linspace(0.1, 8, 12)


def test_the_rule_is_to_wait_for_the_barrier():
    solution = stopping.solve(build(BARRIER))
    barrier = best_barrier(1, 1, 0.8, 0.3)[1]
    exact = np.maximum(barrier - CAPITALS, 0)
    assert_allclose(solution.wait(CAPITALS, 8), exact, atol=0.02)
    # More capital than the process can have at that time takes a table with cells twice as wide.
    assert_allclose(solution.wait(CAPITALS, 0), exact, atol=60 / solution.steps / 4)
    assert_allclose(solution.wait(CAPITALS - 9, 0), 0)
    assert_allclose(solution.wait(CAPITALS, 60), 0)
    assert np.isnan(solution.wait(CAPITALS, -1)).all()


def test_outcome_matches_exact_ruin():
    model = build(LINEAR)
    outcome = stopping.outcome(model, stopping.solve(model))
    _, ruin, alive = never_stopping(2, 1, 5, 0.8)
    assert abs(outcome.ruin_probability - ruin) <= outcome.error < 1e-4
    assert abs(outcome.expected_time - alive) <= outcome.time_error < 1e-3
    assert_allclose(outcome.stop_pmf[-1], 1 - ruin, rtol=1e-3)
    assert_allclose(outcome.stop_pmf.sum() + outcome.ruin_pmf.sum(), 1)
    halfway = outcome.ruin_pmf[:64].sum() + outcome.ruin_pmf[64] / 2
    assert_allclose(halfway, ruin_by(2.5, 2, 1, 0.8), rtol=1e-3)

    other = stopping.outcome(build(LINEAR, capital=3), stopping.solve(model))
    assert other.status == jp.Status.INVALID_INPUT

    stopped, ruined = plots.stopping_outcome(outcome).lines
    assert_allclose([stopped.get_ydata()[-1], ruined.get_ydata()[-1]], [1 - ruin, ruin], rtol=1e-3)
    plt.close("all")


def test_simulation_confirms_value_and_outcome_with_a_bound_on_claims():
    model = build(HEAVY, utility=stopping.PowerUtility(0.5), payout_interest=0.15)
    solution = stopping.solve(model, 4)
    simulated = stopping.simulate(model, solution, jax.random.key(0), PATHS, keep=5_000)
    assert abs(simulated.mean - solution.value) < 3 * simulated.stderr < 0.01 * solution.value
    paths, outcome = simulated.paths, stopping.outcome(model, solution)
    assert paths["claims"].max() == 4
    assert paths["end_time"].max() <= model.horizon
    for name, expected in ("ruined", outcome.ruin_probability), ("end_time", outcome.expected_time):
        sample = np.asarray(paths[name], float)
        assert abs(sample.mean() - expected) < 3 * stats.sem(sample)

    few = jax.tree.map(lambda x: x[:5] if x.ndim else x, simulated)
    assert len(plots.stopping_paths(few).lines) == 5 + 2
    plt.close("all")


def test_with_one_claim_left_the_wait_maximises_a_single_integral():
    """With linear utility, a claim at capital u leaves u − 1 + e^{−u} on average."""
    model = build(LINEAR, waiting=dist.Exponential(2), acceptance=1, premium_rate=1.5)
    solution = stopping.solve(model, 2)
    last = np.maximum(np.log(4) - CAPITALS / 4, 0) / 1.5  # where 1.5 = 2·(1 − e^{−u})
    assert_allclose(solution.wait(CAPITALS / 4, 1, 1), last, atol=2e-3)
    assert_allclose(solution.wait(CAPITALS / 4, 1, 0), 0)
    assert_allclose(stopping.look_ahead_wait(model, CAPITALS / 4, 1), last, atol=1e-6)
    with pytest.raises(ValueError, match="claims_left"):
        solution.wait(1, 1, 3)


def test_generator_matches_quadrature():
    """Only an accepted claim can ruin, and its size is inflated to the time of the claim."""
    model = build(HEAVY, payout_interest=0.08, utility=lambda u: jnp.log1p(u))
    capital, time, age, price = 1.7, 2.0, 0.4, np.exp(0.02 * 2)
    fund = 2 * np.exp(0.1) + 1.2 * np.expm1(0.1) / 0.05
    speed = 0.05 * fund + 1.2 - 0.08 * (fund - capital)
    claims, waits = stats.lomax(3, scale=2 * price), stats.weibull_min(0.8, scale=0.7)
    after = quad(lambda x: np.log1p(capital - x) * claims.pdf(x), 0, capital)[0]
    jump = 0.7 * (after - np.log1p(capital))
    expected = speed / (1 + capital) + waits.pdf(age) / waits.sf(age) * jump
    assert_allclose(stopping.generator(model, capital, time, [age, 0]), [expected, -np.inf], 1e-9)


def test_region_and_convergence_plots():
    solution = stopping.solve(build(BARRIER))
    mesh = plots.stopping_region(solution).collections[0]
    stops = np.asarray(mesh.get_array()) < 0
    corners = np.asarray(mesh.get_coordinates())[..., 1]
    capitals = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    early = np.s_[:, :64]
    assert_allclose(capitals[early][stops[early]].min(), 5.321, atol=0.03)

    limited, unlimited = (stopping.solve(build(FIVE_CLAIMS), claims) for claims in (5, None))
    line, _ = plots.stopping_convergence(limited, unlimited).lines
    assert_allclose(line.get_ydata(), limited.values_by_claims)
    with pytest.raises(ValueError, match="max_claims"):
        plots.stopping_convergence(unlimited, limited)
    plt.close("all")

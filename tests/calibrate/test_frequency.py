"""The Poisson-gamma fit against SciPy's negative binomial."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxprem as jp
from jaxprem.calibrate import frequency
from tests.calibrate.claims import parameters, second_differences

GROUPS = np.arange(300) // 3


def simulate(rng, shape, mean, spread=1.0):
    exposures = np.exp(rng.normal(0, spread, 300))
    return rng.poisson(exposures * rng.gamma(shape, mean / shape, 100)[GROUPS]) * 1.0, exposures


def log_likelihood(shape, rate, counts, exposures):
    """Negative binomial totals, shared among each group's rows as a multinomial."""
    counts, exposures = counts.reshape(-1, 3), exposures.reshape(-1, 3)
    claims, volume = counts.sum(1), exposures.sum(1)
    shares = stats.poisson.logpmf(counts, exposures / volume[:, None]).sum(1)
    totals = stats.nbinom.logpmf(claims, shape, rate / (rate + volume))
    return (totals + shares - stats.poisson.logpmf(claims, 1)).sum()


def profile(shape, counts, exposures):
    claims, volume = counts.reshape(-1, 3).sum(1), exposures.reshape(-1, 3).sum(1)

    def score(t):
        return ((claims - np.exp(t) * volume) / (shape + np.exp(t) * volume)).sum()

    return log_likelihood(shape, shape / np.exp(optimize.brentq(score, -60, 60)), counts, exposures)


def test_no_shape_beats_the_fit_and_float32_agrees():
    rng, kinds, agreed = np.random.default_rng(0), set(), 0
    for _ in range(40):
        shape, mean = 10 ** rng.uniform(-1, 4), 10 ** rng.uniform(-1, 3)
        counts, exposures = simulate(rng, shape, mean, rng.uniform(0, 2))
        exposures *= 10 ** rng.uniform(-6, 9)
        fit = frequency(counts, GROUPS, exposures)
        assert fit.ok
        kinds.add(bool(fit.overdispersed))
        poisson = stats.poisson.logpmf(counts, exposures * counts.sum() / exposures.sum()).sum()
        exact = (
            log_likelihood(*parameters(fit), counts, exposures) if fit.overdispersed else poisson
        )
        assert_allclose(fit.log_likelihood, exact, 1e-8)
        assert (
            max(profile(a, counts, exposures) for a in np.geomspace(0.03, 1e5, 14)) < exact + 1e-6
        )
        with jax.enable_x64(False):
            single = frequency(counts, GROUPS, exposures)
        if single.ok and single.overdispersed == fit.overdispersed:
            agreed += 1
            assert_allclose(parameters(single), parameters(fit), 1e-3)
            assert_allclose(single.log_likelihood, fit.log_likelihood, 1e-3)
        elif single.ok:  # float32 cannot tell a gain this small from none
            assert not single.overdispersed
            assert exact - poisson < 1e-5 * 100
    assert kinds == {False, True}
    assert agreed >= 36


def test_covariance_inverts_the_information():
    counts, exposures = simulate(np.random.default_rng(1), 2, 0.7)
    fit = frequency(counts, GROUPS, exposures)
    point = parameters(fit)
    hessian = second_differences(
        lambda x: log_likelihood(*x, counts, exposures), point, point / 1e3
    )
    assert_allclose(fit.covariance, np.linalg.inv(-hessian), 1e-4)
    assert_allclose([fit.stderr["shape"], fit.stderr["rate"]], np.diag(fit.covariance) ** 0.5)


@pytest.mark.parametrize("totals", [[2, 2], [0, 2]], ids=["underdispersed", "variance is mean"])
def test_without_overdispersion_it_is_the_poisson_limit(totals):
    counts = np.kron(totals * 50, [1, 0, 0])
    fit = frequency(counts, GROUPS, np.ones(300))
    assert fit.ok
    assert not fit.overdispersed
    shape, rate = parameters(fit)
    assert_allclose([shape, shape / rate], [1e6, counts.mean()])
    assert_allclose([fit.stderr["shape"], fit.stderr["rate"] / rate], [0, counts.sum() ** -0.5])


def test_one_large_group_does_not_hide_the_overdispersion_of_the_rest():
    counts, exposures = simulate(np.random.default_rng(2), 0.5, 1, 0)
    counts[:3], exposures[:3] = round(1e5 * counts[3:].mean()), 1e5
    fit = frequency(counts, GROUPS, exposures)
    assert profile(1e8, counts, exposures) > profile(1e6, counts, exposures)  # a peak of its own
    assert fit.overdispersed
    assert 0.3 < fit.distribution.shape < 0.8


def test_rows_and_groups_without_exposure_change_nothing():
    counts, exposures = simulate(np.random.default_rng(3), 2, 1)
    counts[:4] = exposures[:4] = 0
    fit = frequency(counts, [f"p{k:03}" for k in GROUPS], exposures)
    assert_allclose(fit.log_likelihood, log_likelihood(*parameters(fit), counts[3:], exposures[3:]))


def test_gradients_hold_on_both_sides_of_the_limit_and_beside_failures():
    counts, exposures = simulate(np.random.default_rng(4), 2, 3)
    even = np.round(3 * exposures)
    batch = np.stack([counts, even, 0 * counts, -counts])
    direction = np.random.default_rng(5).normal(size=300) * exposures

    def rates(exposures):
        fits = jax.vmap(lambda row: frequency(row, GROUPS, exposures))(batch)
        return fits.distribution.rate[0] + 1e-6 * fits.distribution.rate[1], fits.status

    def bare(exposures):
        first, second = (frequency(row, GROUPS, exposures).distribution.rate for row in batch[:2])
        return first + 1e-6 * second

    slope, status = jax.jit(jax.grad(rates, has_aux=True))(exposures)
    assert status.tolist() == [0, 0, jp.Status.NOT_CONVERGED, jp.Status.INVALID_INPUT]
    change = bare(exposures + 1e-5 * direction) - bare(exposures - 1e-5 * direction)
    assert_allclose(slope @ direction, change / 2e-5, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1],), "counts must be in"),
        (([1, 2], None, [1, 0]), "need an exposure above 0: 1 found, the first at index 1"),
        (([1, 2], ["a", None]), "missing keys"),
        (([1, 2], None, [1, 2, 3]), "exposures must be one number or 2"),
    ],
)
def test_unusable_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        frequency(*arguments)


def test_wisconsin(data):
    table = pd.read_csv(data / "wisconsin_policies.csv")
    fit = frequency(table.Freq, table.PolicyNum, table.BCcov / 1e6)
    assert_allclose(parameters(fit), [0.712513, 17.46019], 1e-6)
    assert_allclose(fit.log_likelihood, -5703.70183, atol=5e-6, rtol=0)


def test_singapore(data):
    fit = frequency(pd.read_csv(data / "singapore_auto.csv").Clm_Count)
    shape, rate = parameters(fit)
    assert_allclose([shape, 1 / rate], [0.87402, 0.079966], 1e-5)
    assert_allclose(fit.log_likelihood, -1932.383, atol=5e-4, rtol=0)

"""A user's own loading or principle, which may give the profit many peaks, kinks and steps."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxprem as jp
from jaxprem import deductible
from jaxprem import distributions as dist
from tests import rules

LOSS, KEEN = dist.Constant(1), stats.gamma(2, scale=0.5)


class Table(eqx.Module):
    knots: jax.Array
    heights: jax.Array

    def __call__(self, aversion):
        return jnp.interp(aversion, self.knots, self.heights)


def tabulated(knots, heights, liability):
    principle = deductible.ExpectedValuePrinciple(Table(jnp.asarray(knots), jnp.asarray(heights)))
    types = dist.Constant(1), dist.Gamma(2, 2)
    return deductible.Model(1e4, liability, 0.5, LOSS, *types, 0, principle=principle)


def test_the_best_of_many_peaks_is_found_at_a_kink_or_a_step():
    """Each customer's own price is a candidate, and those from her upward buy at it."""
    rng, models, best = np.random.default_rng(0), [], []
    for _ in range(12):
        knots, liability = np.cumsum(rng.uniform(0.1, 0.5, 10)), 10 ** rng.uniform(0, 3)
        heights = 0.01 + np.cumsum(rng.uniform(0, 0.5, 10) * (rng.random(10) < 0.6))
        betas = np.union1d(knots, np.linspace(0, 5, 200_001))
        margin, buyers = np.interp(betas, knots, heights), 1e4 * KEEN.sf(betas)
        best.append([(margin * buyers).max() - liability, (margin - liability / buyers).max()])
        models.append(tabulated(knots, heights, liability))

    def answers(model):
        solution = deductible.solve(model)
        return solution, deductible.portfolio(model, solution.drift_premium).drift

    (solved, drift), best = jax.jit(jax.vmap(answers))(rules.stack(models)), np.array(best)
    viable = best[:, 0] > 0
    assert solved.ok.all()
    assert viable.sum() >= 10
    assert_allclose(drift, best[:, 0], rtol=1e-7)
    assert_allclose(solved.value[viable], best[viable, 1], rtol=1e-7)


def test_a_peak_on_a_kink_or_a_step_moves_with_it():
    """The drift peaks at the second knot, where ω bends, or at the start of its level part."""
    slopes = jax.jit(jax.grad(lambda model: deductible.solve(model).customers))
    for heights in ([0, 1, 1.01], [0, 1, 1]):
        found = slopes(tabulated([0, 0.7, 3], np.array(heights, float), 1e5))
        assert_allclose(found.principle.loading.knots[1], -1e4 * KEEN.pdf(0.7), rtol=1e-6)
        assert_allclose(found.principle.loading.heights[1:].sum(), 0, atol=1e-3)


class Deviation(deductible.Principle):
    weight: float = jp.real()

    def price(self, layer, frequency, risk_aversion):
        spread = jnp.sqrt(frequency * layer.interest * layer.square / 2)
        return frequency * layer.mean + self.weight * risk_aversion * spread


@pytest.mark.parametrize(
    "types", [(dist.Gamma(2, 2), dist.Constant(9)), (dist.Constant(1), dist.Gamma(9, 1))]
)
def test_a_principle_written_by_public_names_equals_the_built_in_one(types):
    def market(principle):
        return deductible.Model(
            1e4, 50, 0.02, dist.Exponential(0.1), *types, 2, principle=principle
        )

    own, known = map(market, (Deviation(1), deductible.StandardDeviationPrinciple()))
    assert_allclose(deductible.solve(own).premium, deductible.solve(known).premium, rtol=1e-9)
    assert deductible.solve(market(Deviation(-1))).status == jp.Status.INVALID_INPUT


def test_a_built_in_principle_gives_its_price():
    layer = deductible.Layer(LOSS, *jnp.array([0, np.inf, 0.5, 3, 20]))
    assert_allclose(deductible.VariancePrinciple().price(layer, 2.0, 0.1), 2 * 3 + 0.1 * 10)


def test_a_peak_at_any_one_of_many_atoms_is_found():
    """Against SciPy's tails, on a dense grid of premiums."""
    rng, premiums = np.random.default_rng(1), np.geomspace(0.5, 40, 20_000)[:, None]
    alphas = rng.exponential(1, (30, 100))
    types = [(dist.Empirical(x), dist.LogNormal(1, 0.003)) for x in alphas]
    models = [deductible.Model(1e4, 1e9, 2, LOSS, *pair, 0) for pair in types]
    solved = jax.jit(jax.vmap(deductible.solve))(rules.stack(models))
    assert solved.ok.all()
    for x, drift in zip(alphas, solved.drift, strict=True):
        buys = stats.norm.sf(np.log(np.maximum(premiums / x - 1, 1e-9)), 1, 0.003)
        assert_allclose(drift + 1e9, 1e4 * (buys * (premiums - x)).mean(1).max(), rtol=1e-5)


def test_the_tolerance_covers_the_quadrature_over_risk_aversion():
    """A loading with a corner inside a panel is integrated to a few digits only."""
    knots, heights = [0, 0.7, 3], [0, 3, 3.1]
    model = jp.replace(tabulated(knots, heights, 50), {"frequency": dist.Gamma(2, 2)})

    def buying(beta):
        return KEEN.sf(2 / (1 + np.interp(beta, knots, heights))) * KEEN.pdf(beta)

    exact = 1e4 * integrate.quad(buying, 0, 30, points=knots[1:])[0]
    rough, strict = (deductible.portfolio(model, 2.0, tolerance=x) for x in (1e-2, 1e-8))
    assert 1e-8 < abs(rough.customers / exact - 1) < 1e-2
    assert strict.status == jp.Status.NOT_CONVERGED

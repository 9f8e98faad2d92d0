"""Solvers, fits and their gradients pass the default checks of a user's own `shard_map`.

The checks are on types, so tracing is enough. `tests/sweeps/test_devices.py` runs the numbers.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, PartitionSpec

import jaxprem as jp
from jaxprem import calibrate, cancellation, competition, credibility, deductible, ruin, stopping
from jaxprem import distributions as dist

KEY = jax.random.key(0)
LOSSES, COUNTS = np.geomspace(1, 50, 12), np.array([0.0, 1, 0, 4, 2, 7] * 2)
GROUPS, PERIODS = np.repeat(np.arange(6), 2), np.tile([1, 2], 6)
MIXED = dist.Mixture([0.5, 0.5], [dist.Gamma(2, 3), dist.Empirical([1, 2])])


def policy(x):
    return credibility.Model(1, x, 2, 3)


def market(x, frequency=None):
    types = frequency or dist.Exponential(3), dist.Constant(3)
    return deductible.Model(1e4, 5e3, 0.02, dist.LogNormal(1.6, 2), *types, 1000 * x)


def book(x, demand=None, **options):
    return competition.Model(demand or competition.LinearDemand(2, 1), x, 1, 0.06, 10, **options)


def contract(x):
    return cancellation.Model(4, 2, 8, 0.03, x)


def reserve(x, waits=None):
    laws = waits or dist.Weibull(1.5, 1.1), dist.LogNormal(-0.2, 0.8)
    return stopping.Model(3, x, 8, *laws, stopping.ExponentialUtility(0.2))


def simulated(package, model):
    return package.simulate(model, package.solve(model), KEY, 16).mean


def fitted(x):
    fit = calibrate.fit(
        lambda law: ((law.mean() - x * LOSSES) ** 2).sum(), dist.Exponential(1), "rate"
    )
    return fit.model.rate


WITH_GRADIENT = {
    "credibility": lambda x: credibility.solve(policy(x)).value,
    "deductible": lambda x: deductible.solve(market(x)).premium,
    "deductible by search": lambda x: deductible.solve(market(x, dist.Gamma(2, 3))).premium,
    "competition": lambda x: competition.solve(book(x)).value,
    "cancellation": lambda x: cancellation.solve(contract(x)).value,
    "stopping": lambda x: stopping.solve(reserve(x)).value,
    "ruin": lambda x: ruin.probability(dist.LogNormal(0, 1), x, 2, 10).probability,
    "severity": lambda x: calibrate.severity(dist.Gamma, LOSSES * x).distribution.shape,
    "frequency": lambda x: calibrate.frequency(COUNTS, GROUPS, LOSSES * x).distribution.shape,
    "Bühlmann-Straub": lambda x: calibrate.credibility(LOSSES * x, GROUPS).between,
    "fit": fitted,
    "rate": lambda x: jp.portfolio.rate(LOSSES * x, GROUPS, PERIODS).expected_losses,
}
VALUE_ONLY = {
    "credibility by optax": lambda x: credibility.optimize(policy(x)).value,
    "deductible by optax": lambda x: deductible.optimize(market(x)).premium,
    "mixed market": lambda x: deductible.break_even_premium(market(x, MIXED)),
    "best contract": lambda x: deductible.best_contract(market(x)).deductible,
    "competition by optax": lambda x: competition.optimize(book(x)).value,
    "own demand": lambda x: competition.solve(book(x, lambda k: 8 * jnp.exp(-3 * k))).value,
    "random market": lambda x: (
        competition.solve(book(x, market=competition.MeanRevertingMarket(1, 1, 0.5, 0.2))).value
    ),
    "loading": lambda x: cancellation.loading_for(contract(0.1), surplus=x).loading,
    "Poisson stopping": lambda x: stopping.solve(reserve(x, dist.Exponential(1)), 3).value,
    "outcome": lambda x: stopping.outcome(reserve(x), stopping.solve(reserve(x))).expected_time,
    "finite ruin": lambda x: ruin.probability(MIXED, x, 2, [1, 10], 5).probability.sum(),
    "capital": lambda x: ruin.capital(dist.Exponential(1), x, 2, 0.01).capital,
    "adjustment": lambda x: ruin.adjustment_coefficient(dist.Gamma(2, 3), x, 2).coefficient,
    "tariff": lambda x: calibrate.tariff(COUNTS * x, {"a": PERIODS}, GROUPS).between,
    "demand": lambda x: calibrate.demand(COUNTS > 0, LOSSES**x).slope,
    "own law": lambda x: calibrate.severity(dist.LogLogistic(2, 9), LOSSES * x).log_likelihood,
    "quantile": lambda x: MIXED.quantile(x),
    "simulated contract": lambda x: simulated(cancellation, contract(x)),
    "simulated reserve": lambda x: simulated(stopping, reserve(x)),
    "simulated book": lambda x: simulated(competition, book(x)),
    "sensitivity": lambda x: (
        jp.sensitivity(lambda m: cancellation.solve(m).value, contract(x)).value
    ),
}


@pytest.mark.parametrize("name", WITH_GRADIENT | VALUE_ONLY)
def test_default_checks_pass(name):
    fn = jax.grad(WITH_GRADIENT[name]) if name in WITH_GRADIENT else VALUE_ONLY[name]
    mesh, split = jax.make_mesh((1,), ("x",), (AxisType.Auto,)), PartitionSpec("x")
    sharded = jax.shard_map(jax.vmap(fn), mesh=mesh, in_specs=split, out_specs=split)
    assert jax.eval_shape(sharded, jnp.array([0.6, 0.7])).shape == (2,)

"""The markets that the tests share. Each new combination of families costs a compilation."""

from dataclasses import replace

import numpy as np

from jaxprem import distributions as dist
from jaxprem.deductible import Model
from tests import rules

CASES = rules.REFERENCE["deductible"]
EXAMPLE_9, EXAMPLE_10, DOOMED, GAMMA, GAMMA_AVERSION, JOINT, HANDLED = (
    Model(**rules.arguments(case)) for case in CASES
)
# Listed losses compile much faster than a density's moments.
LISTED = replace(EXAMPLE_9, severity=dist.Empirical([200, 1500, 4000]), interest=1e-3)
FOUR_TYPES = replace(
    LISTED, frequency=dist.Empirical([0.1, 0.9]), risk_aversion=dist.Empirical([0.5, 4])
)
TWO_CROWDS = replace(
    LISTED,
    frequency=dist.Constant(0.2),
    risk_aversion=dist.Mixture([0.97, 0.03], [dist.Weibull(6, 1), dist.Weibull(6, 12)]),
)


def random_model(like, seed, money=1.0, year=1.0):
    """A market of the same families as `like`, in units `money` and `year` times smaller."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def law(family, mean):
        shape = between(0.1, 300)
        if isinstance(family, dist.Gamma):
            return dist.Gamma(shape, shape / mean)
        return type(family)(mean if isinstance(family, dist.Constant) else 1 / mean)

    typical, sigma, frequency = between(1, 1e5), between(0.2, 2.5), between(1e-3, 100)
    size, interest, markup = between(10, 1e8), between(1e-3, 0.2), between(0.03, 100)
    deductible = typical * np.exp(sigma * rng.uniform(-3, 3)) * (rng.random() < 0.8)
    limit = deductible + typical * between(0.1, 1e3) if rng.random() < 0.5 else np.inf
    handling = typical * between(1e-3, 0.3) * (rng.random() < 0.5)
    aversion = markup / (interest * typical * np.exp(sigma**2))
    return Model(
        size,
        size * frequency * typical * between(1e-7, 3) * money / year,
        interest / year,
        dist.LogNormal(np.log(typical * money), sigma),
        law(like.frequency, frequency / year),
        law(like.risk_aversion, aversion * year / money),
        deductible * money,
        limit * money,
        handling * money,
    )

"""A simulated book with rating factors, whose shapes the tests share so that they compile once."""

import functools
from typing import NamedTuple

import numpy as np

POLICIES, PERIODS = 1500, 4
ZONES = {"zone 1": 0.0, "zone 2": 0.4, "zone 9": -0.3, "zone 10": 0.2}
PLAIN = {"shrink": False, "smooth": False}


class Book(NamedTuple):
    factors: dict
    groups: np.ndarray
    periods: np.ndarray
    exposures: np.ndarray
    rates: np.ndarray
    hidden: np.ndarray
    counts: np.ndarray
    losses: np.ndarray

    @property
    def panel(self):
        return self.factors, self.groups, self.periods


def tweedie(rng, means, exposures, dispersion):
    """Totals of power 1.5: Poisson numbers of exponential claims."""
    counts = rng.poisson(2 * exposures * np.sqrt(means) / dispersion)
    return rng.gamma(counts, dispersion * np.sqrt(means) / 2)


@functools.cache
def book():
    """Age changes within a policy and its effect is U-shaped; the hidden variance is 0.5."""
    rng = np.random.default_rng(0)
    groups, periods = np.divmod(np.arange(POLICIES * PERIODS), PERIODS)
    zone = rng.choice(list(ZONES), POLICIES, p=[0.4, 0.3, 0.2, 0.1])[groups]
    age = rng.uniform(20, 70, POLICIES)[groups] + 2 * periods
    use = rng.choice(["private", "trade"], groups.size)
    rates = 0.5 * np.exp([ZONES[x] for x in zone] + ((age - 50) / 30) ** 2 + 0.2 * (use == "trade"))
    exposures, hidden = rng.uniform(0.2, 1, groups.size), rng.gamma(2, 0.5, POLICIES)[groups]
    counts = rng.poisson(rates * hidden * exposures).astype(float)
    losses = tweedie(rng, 1000 * rates * hidden, exposures, 40)
    factors = {"zone": zone, "age": age, "use": use}
    return Book(factors, groups, 2020 + periods, exposures, rates, hidden, counts, losses)


def dummies(factors):
    """The dense design matrix of the book's factors, over zone 1 and private use."""
    zone, age, use = factors.values()
    columns = [np.ones(age.size), *(zone == x for x in list(ZONES)[1:]), age / 50, use == "trade"]
    return np.stack(columns, 1).astype(float)


def deviance(outcomes, expected):
    """The mean Poisson deviance."""
    y, mean = np.asarray(outcomes, float), np.asarray(expected)
    return 2 * np.mean(y * np.log(np.where(y > 0, y, 1) / mean) - y + mean)


def line(fit, factor, level):
    """One row of the relativities."""
    table = fit.relativities.to_pandas()
    return table[(table.factor == factor) & (table.level == level)].iloc[0]

"""The likelihoods of counts and of losses, with a hidden multiplier for each policy.

With μ = exp(η) and p the power, a row's weight is e·μ^(2−p) and its score y·μ^(1−p). The dispersion
is kept apart, so the filter's variance here is τ²/φ. Given the belief (m, v) before a period, and
u = m⁺ after it, the period's loss is half the deviance of its rows at μ·u, plus that of m at u with
weight 1/v. Its slope in η is that of the GLM with u as an offset (Ohlsson 2008), and at p = 1 it is
the exact Poisson-gamma likelihood, but for terms without η.

The hidden parameters are t and r, with τ² ∝ sinh²t and ρ = cos²r, so that a minimum at τ² = 0 or
at either end of ρ is an ordinary one.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Float, Scalar

from ...numerics import divide, epsilon, exprel, stirling_error
from ._family import Family
from ._matrix import Pooling
from ._problem import Problem
from ._record import Belief, Record


def _box_cox(log: Array, power: float) -> Array:
    return log if power == 0 else jnp.expm1(power * log) / power


class Claims(Family):
    """Outcomes and exposures, in units where the book's rate is 1. `memory` is None to fit it."""

    outcomes: Float[Array, " rows"]
    exposures: Float[Array, " rows"]
    record: Record | None
    memory: Scalar | None
    power: float = eqx.field(static=True)

    @property
    def start(self) -> Array:
        size = 0 if self.record is None else 1 + (self.memory is None)
        return jnp.full(size, 0.5, self.outcomes.dtype)

    @property
    def _unit(self) -> Array | float:
        return 1.0

    def structure(self, hidden: Array) -> tuple[Array, Array]:
        """τ²/φ and ρ."""
        between = self._unit * (jnp.sinh(hidden[0]) ** 2 + epsilon(hidden))
        return between, jnp.cos(hidden[1]) ** 2 if self.memory is None else self.memory

    def evidence(self, eta: Array) -> tuple[Array, Array]:
        """Each row's score and weight."""
        p = self.power
        scores = self.outcomes if p == 1 else self.outcomes * jnp.exp((1 - p) * eta)
        return scores, self.exposures * jnp.exp((2 - p) * eta)

    def misfit(self, scores: Array, weights: Array, log: Array) -> Array:
        """By how much half the deviance rises when the rate is multiplied by exp(`log`)."""
        return weights * _box_cox(log, 2 - self.power) - scores * _box_cox(log, 1 - self.power)

    def _rows(self, eta: Array, scores: Array, weights: Array) -> Array:
        """Half of each row's deviance, but for terms without η."""
        p = self.power
        rising = weights * (eta if p == 2 else 1 / (2 - p))
        return rising + scores * (-eta if p == 1 else 1 / (p - 1))

    def loss(self, eta: Array, hidden: Array) -> Array:
        evidence = self.evidence(eta)
        rows = self._rows(eta, *evidence).sum()
        if self.record is None:
            return rows
        scores, weights = map(self.record.sums, evidence)
        before, _ = self.record.filter(scores, weights, *self.structure(hidden))
        # Where τ² is 0 nothing else would decide ρ.
        return rows + self._periods(scores, weights, before).sum() + 1e-4 * (hidden[1:] ** 2).sum()

    def _periods(self, scores: Array, weights: Array, before: Belief) -> Array:
        mean, variance = before
        log = jnp.log1p(variance * (scores / mean - weights) / (1 + variance * weights))
        prior = mean ** (2 - self.power) / variance
        return self.misfit(scores, weights, jnp.log(mean) + log) + self.misfit(prior, prior, log)

    def weights(self, eta: Array, hidden: Array) -> tuple[Array, Pooling | None]:
        _, weights = self.evidence(eta)
        if self.record is None:
            return weights, None
        sums, between = self.record.sums(weights).sum(0), self.structure(hidden)[0]
        return weights, Pooling(self.record.policies, between * sums / (1 + between * sums), sums)

    def _pearson(self, eta: Array, hidden: Array, spent: Array | float) -> tuple[Array, Array]:
        """Each row's estimate of the dispersion, by its miss of a forecast, and its weight."""
        scores, weights = self.evidence(eta)
        mean, variance = 1.0, 0.0
        if self.record is not None:
            mean, variance = self.record.forecasts(scores, weights, *self.structure(hidden))
        rows = (weights > 0).sum(dtype=eta.dtype)
        squares = divide((scores - weights * mean) ** 2, weights * (1 + weights * variance))
        return squares * (rows / jnp.maximum(rows - spent, 1)), weights

    def noise(self, eta: Array, hidden: Array, spent: Array | float) -> Array:
        squares, weights = self._pearson(eta, hidden, spent)
        if self.record is not None:  # a heavy row tells of its policy, and little of the factors
            weights = weights / (1 + weights * self.structure(hidden)[0])
        return squares @ weights / weights.sum() + epsilon(eta) ** 0.5

    def dispersion(self, eta: Array, hidden: Array, spent: Array) -> Array:
        """φ, by Pearson's statistic."""
        squares, weights = self._pearson(eta, hidden, spent)
        return squares.sum() / (weights > 0).sum(dtype=eta.dtype)

    def log_likelihood(self, eta: Array, hidden: Array, dispersion: Array) -> Array:
        """The quasi-likelihood: minus half the deviance, over the dispersion."""
        claimed = self.outcomes > 0
        best = jnp.log(jnp.where(claimed, divide(self.outcomes, self.exposures), 1))
        perfect = jnp.where(claimed, self._rows(best, *self.evidence(best)), 0)
        return -divide(self.loss(eta, hidden) - perfect.sum(), dispersion)


class Counts(Claims):
    """Poisson counts, with gamma multipliers. τ² and ρ are fitted with the coefficients."""

    def _periods(self, scores: Array, weights: Array, before: Belief) -> Array:
        mean, variance = before
        shape = mean / variance
        miss = (scores - mean * weights) / (1 + variance * weights)
        log = jnp.log1p(miss / shape)
        # lnΓ(a + Y) − lnΓ(a) by Stirling's series, in which nothing cancels as τ² goes to 0.
        errors = stirling_error(jnp.hstack([shape + scores, shape]))
        upper, lower = jnp.split(errors, [scores.shape[1]], 1)
        spread = jnp.log1p(scores / shape) / 2 - upper + lower
        return scores - weights - miss / exprel(log) - scores * (jnp.log(mean) + log) + spread

    def stiffness(self, eta: Array, hidden: Array) -> Array:
        if self.record is None:
            return hidden
        between, sums = self.structure(hidden)[0], self.record.sums(self.evidence(eta)[1]).sum(0)
        information = ((sums / (1 + between * sums)) ** 2).sum() / 2
        own = 4 * between * (1 + between) * information + jnp.sqrt(information)
        return jnp.stack([own, 1e-4 + between**2 * information])[: hidden.size]

    def noise(self, eta: Array, hidden: Array, spent: Array | float) -> Array:
        return jnp.maximum(super().noise(eta, hidden, spent), 1)

    def dispersion(self, eta: Array, hidden: Array, spent: Array) -> Array:
        return jnp.ones_like(spent)

    def log_likelihood(self, eta: Array, hidden: Array, dispersion: Array) -> Array:
        counts, exposures = self.outcomes, self.exposures
        logs = jnp.log(jnp.where(exposures > 0, exposures, 1))
        constant = counts * logs - gammaln(counts + 1)
        return constant.sum() - self.loss(eta, hidden) + 1e-4 * (hidden[1:] ** 2).sum()


class Losses(Claims):
    """Tweedie or gamma losses. τ² and ρ are those by which records best forecast their own rows."""

    @property
    def joint(self) -> bool:
        return False

    @property
    def _unit(self) -> Array | float:
        """The τ²/φ that gives a policy of average exposure a credibility of one half."""
        assert self.record is not None
        sums = self.record.sums(self.exposures).sum(0)
        return (sums > 0).sum(dtype=sums.dtype) / sums.sum()

    def revise(
        self, eta: Array, hidden: Array, noise: Array, tolerance: Any
    ) -> tuple[Array, Array]:
        if self.record is None:
            return super().revise(eta, hidden, noise, tolerance)
        return _Forecasts(self, *self.evidence(eta), noise).minimum(self.start, tolerance)


class _Forecasts(Problem):
    """The deviance of each row from its forecast, which one large loss sways less than a square."""

    losses: Losses
    scores: Array
    weights: Array
    noise: Array

    def loss(self, point: Array) -> Array:
        losses, evidence = self.losses, (self.scores, self.weights)
        assert losses.record is not None
        mean, _ = losses.record.forecasts(*evidence, *losses.structure(point))
        # Without evidence, as where no policy has two rows, the penalty gives τ² = 0 and ρ = 1.
        return losses.misfit(*evidence, jnp.log(mean)).sum() / self.noise + point @ point / 4

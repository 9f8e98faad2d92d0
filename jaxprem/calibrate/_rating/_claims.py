"""The likelihoods of counts and of losses, with a hidden multiplier for each policy.

With μ = exp(η) and p the power, a row's weight w is e·μ^(2−p) and its score s is y·μ^(1−p). The
dispersion is kept apart, so the filter's variance here is τ²/φ. For counts and losses alike, the
coefficients solve Σ x·(s − w·m) = 0 over the rows, where m is the policy's multiplier.

The hidden parameters are t and r, with τ² ∝ sinh²t and ρ = cos²r, so that a minimum at τ² = 0 or
at either end of ρ is an ordinary one.
"""

from typing import Any, ClassVar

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


class Claims(Family):
    """Outcomes and exposures, in units where the book's rate is 1. `memory` is None to fit it."""

    outcomes: Float[Array, " rows"]
    exposures: Float[Array, " rows"]
    record: Record | None
    memory: Scalar | None
    power: float = eqx.field(static=True)
    _absorbing: ClassVar[float] = 0  # how far fitting lowers the misses that `noise` measures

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

    def misfit(self, eta: Array, scores: Array, weights: Array) -> Array:
        """Half of each row's deviance, but for terms without η, from its `evidence` at η."""
        p = self.power
        rising = weights * (eta if p == 2 else 1 / (2 - p))
        return rising + scores * (-eta if p == 1 else 1 / (p - 1))

    def weights(self, eta: Array, hidden: Array) -> tuple[Array, Pooling | None]:
        _, weights = self.evidence(eta)
        if self.record is None:
            return weights, None
        sums, between = self.record.sums(weights).sum(0), self.structure(hidden)[0]
        return weights, Pooling(self.record.policies, between * sums / (1 + between * sums), sums)

    def forecasts(self, eta: Array, hidden: Array) -> Belief:
        """What each row's policy is believed to be, without that row."""
        if self.record is None:
            return Belief(jnp.ones_like(eta), jnp.zeros_like(eta))
        return self.record.forecasts(*self.evidence(eta), *self.structure(hidden))

    def pearson(self, eta: Array, hidden: Array) -> Array:
        """Each row's estimate of the dispersion, by its miss of its forecast."""
        (scores, weights), (mean, variance) = self.evidence(eta), self.forecasts(eta, hidden)
        return divide((scores - weights * mean) ** 2, weights * (1 + weights * variance))

    def noise(self, eta: Array, hidden: Array, spent: Array | float) -> Array:
        _, weights = self.evidence(eta)
        if self.record is not None:  # a heavy row tells of its policy, and little of the factors
            weights = weights / (1 + weights * self.structure(hidden)[0])
        squares = self.pearson(eta, hidden) * weights
        # The fit has absorbed some of the misses, the more so if a few rows hold most of them.
        absorbed = spent * divide(squares @ squares, squares.sum() ** 2)
        return (
            squares.sum() / weights.sum() * (1 + self._absorbing * absorbed) + epsilon(eta) ** 0.5
        )


class Counts(Claims):
    """Poisson counts, with gamma multipliers. τ² and ρ are fitted with the coefficients."""

    def loss(self, eta: Array, hidden: Array, anchor: Any) -> Array:
        evidence = self.evidence(eta)
        rows = self.misfit(eta, *evidence).sum()
        if self.record is None:
            return rows
        scores, weights = map(self.record.sums, evidence)
        before, _ = self.record.filter(scores, weights, *self.structure(hidden))
        return rows + self._periods(scores, weights, before).sum() + _tie_break(hidden)

    def _periods(self, scores: Array, weights: Array, before: Belief) -> Array:
        """By how much the negative binomial's loss in a period exceeds the Poisson's."""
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
        return constant.sum() - self.loss(eta, hidden, None) + _tie_break(hidden)


def _tie_break(hidden: Array) -> Array:
    """Where τ² is 0 nothing else would decide ρ."""
    return 1e-4 * (hidden[1:] ** 2).sum()


class Losses(Claims):
    """Tweedie or gamma losses, by alternating the GLM and the policies' credibility.

    Ohlsson (2008) takes m as an offset, which also weights a policy's rows by m^(1−p). That makes
    light of the policies with large losses, and biases the rates down where losses are rare. Here
    the weights are free of the outcomes, so the equations are unbiased at any τ². They are taken
    at ρ = 1, and held at the last round's fit.
    """

    _absorbing: ClassVar[float] = 1

    @property
    def joint(self) -> bool:
        return False

    @property
    def _unit(self) -> Array | float:
        """The τ²/φ that gives a policy of average exposure a credibility of one half."""
        assert self.record is not None
        sums = self.record.sums(self.exposures).sum(0)
        return (sums > 0).sum(dtype=sums.dtype) / sums.sum()

    def anchor(self, eta: Array, hidden: Array) -> Any:
        _, pooling = self.weights(eta, hidden)
        if pooling is None:
            return None
        shares = pooling.credibility[pooling.policies]
        return shares, *(shares * x for x in self.evidence(eta)), eta

    def loss(self, eta: Array, hidden: Array, anchor: Any) -> Array:
        """A share 1 − z of the GLM's loss, and z of one that only compares a policy's own rows."""
        rows = self.misfit(eta, *self.evidence(eta))
        if self.record is None:
            return rows.sum()
        shares, scores, weights, held = anchor
        columns = scores, weights, weights * jnp.exp(eta - held)
        total, before, after = (self.record.sums(x).sum(0) for x in columns)
        within = total @ jnp.log(divide(after, before, 1.0)) - scores @ (eta - held)
        return (1 - shares) @ rows + within

    def dispersion(self, eta: Array, hidden: Array, spent: Array) -> Array:
        """φ, by Pearson's statistic."""
        rows = (self.exposures > 0).sum(dtype=eta.dtype)
        return self.pearson(eta, hidden).sum() / jnp.maximum(rows - spent, 1)

    def log_likelihood(self, eta: Array, hidden: Array, dispersion: Array) -> Array:
        """The quasi-likelihood of the forecasts: minus half their deviance, over the dispersion."""
        claimed, eta = self.outcomes > 0, eta + jnp.log(self.forecasts(eta, hidden).mean)
        best = jnp.log(jnp.where(claimed, divide(self.outcomes, self.exposures), 1))
        perfect = jnp.where(claimed, self.misfit(best, *self.evidence(best)), 0)
        return divide((perfect - self.misfit(eta, *self.evidence(eta))).sum(), dispersion)

    def revise(
        self, eta: Array, hidden: Array, noise: Array, tolerance: Any
    ) -> tuple[Array, Array]:
        if self.record is None:
            return super().revise(eta, hidden, noise, tolerance)
        return _Forecasts(self, eta, noise).minimum(self.start, tolerance)


class _Forecasts(Problem):
    """The Poisson deviance of the scores from w·m, which a large loss sways less than squares."""

    losses: Losses
    eta: Array
    noise: Array

    def loss(self, point: Array) -> Array:
        scores, weights = self.losses.evidence(self.eta)
        mean, _ = self.losses.forecasts(self.eta, point)
        misfit = weights @ mean - scores @ jnp.log(mean)
        # Without evidence, as where no policy has two rows, the penalty gives τ² = 0 and ρ = 1.
        return misfit / self.noise + point @ point / 2

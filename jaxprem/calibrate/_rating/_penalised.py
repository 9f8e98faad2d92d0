"""The two minima of a penalised regression: of its coefficients, and of their deviations σ."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...numerics import epsilon
from ._family import Family
from ._information import Information, Inverse
from ._matrix import Matrix
from ._problem import Problem

# A weak prior on each log σ: about a centre that the blocks share, itself about half the pilot's σ.
_BETWEEN_BOOKS, _BETWEEN_BLOCKS = 1.0, 1.5


class Coefficients(Problem):
    """The penalised loss, of the coefficients and then any joint hidden parameters."""

    matrix: Matrix
    family: Family
    anchor: Any
    penalties: Array
    hidden: Array
    inverse: Inverse
    stiffness: Array

    def split(self, point: Array) -> tuple[Array, Array]:
        coefficients, rest = jnp.split(point, [self.penalties.size])
        return coefficients, rest if self.family.joint else self.hidden

    def loss(self, point: Array) -> Array:
        coefficients, hidden = self.split(point)
        fit = self.family.loss(self.matrix.times(coefficients), hidden, self.anchor)
        return fit + self.penalties @ coefficients**2 / 2

    def step(self, whitened: Array) -> Array:
        coefficients, rest = jnp.split(whitened, [self.penalties.size])
        steps = self.inverse.colour(coefficients), rest / jnp.sqrt(self.stiffness[: rest.size])
        return self.inverse.root[0, 0] * jnp.concatenate(steps)  # in units of the intercept

    def solve(self, coefficients: Array, tolerance: Any) -> tuple[Array, Array, Array]:
        # A hidden parameter's slope is 0 at 0, so one that had settled there could never leave.
        own = jnp.maximum(jnp.abs(self.hidden), 0.02)[: self.hidden.size * self.family.joint]
        point, converged = self.minimum(jnp.concatenate([coefficients, own]), tolerance)
        return *self.split(point), converged


def rounding(information: Information) -> Array:
    """A penalty too small to matter, which keeps aliased coefficients from breaking Cholesky."""
    return 16 * epsilon(information.narrow) * information.diagonal


class Deviations(Problem):
    """The marginal likelihood of the log σ, from the loss's slope and curvature at a fit."""

    blocks: Array
    pilot: Array
    unshrunk: Array
    coefficients: Array
    gradient: Array
    information: Information
    stiffness: Array

    def loss(self, point: Array) -> Array:
        penalties = penalties_of(self.blocks, point, self.unshrunk)
        inverse = self.information.inverse(penalties + rounding(self.information))
        pull = penalties * self.coefficients
        least = pull @ self.coefficients - (inverse.whiten(self.gradient + pull) ** 2).sum()
        volume = inverse.log_determinant - jnp.log(jnp.where(self.blocks < 0, 1, penalties)).sum()
        centre = point.mean()
        prior = ((point - centre) ** 2).sum() / _BETWEEN_BLOCKS**2
        prior += (centre - self.pilot.mean() + math.log(2)) ** 2 / (
            _BETWEEN_BOOKS**2 + _BETWEEN_BLOCKS**2 / point.size
        )
        return (least + volume + prior) / 2

    def step(self, whitened: Array) -> Array:
        return whitened / jnp.sqrt(self.stiffness / self.stiffness.max())


def penalties_of(blocks: Array, log_deviations: Array, unshrunk: Array) -> Array:
    """Each coefficient's penalty: 1/σ² of its block, if it has one."""
    return jnp.where(blocks < 0, unshrunk, jnp.append(jnp.exp(-2 * log_deviations), 0.0)[blocks])

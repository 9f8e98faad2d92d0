"""A penalised GLM whose penalties come from the data.

Each block of coefficients is a priori normal about 0, with a deviation σ of its own. A round fits
the coefficients at given σ, and then takes the σ of greatest marginal likelihood, with the
log-likelihood replaced by its quadratic about that fit. The estimate is that of a fixed, small
number of rounds, each of whose minima is differentiated implicitly.
"""

import abc
import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ...numerics import cond, epsilon, scan
from ._matrix import Information, Inverse, Matrix, Pooling
from ._newton_cg import Linear, Problem

# A weak prior on each log σ: about a centre that the blocks share, itself about log 0.1.
_TYPICAL, _BETWEEN_BOOKS, _BETWEEN_BLOCKS = math.log(0.1), 1.0, 1.5


class Family(eqx.Module):
    """A likelihood of the rows' linear predictor η, and of a few `hidden` parameters of its own."""

    joint: ClassVar[bool] = True  # whether `loss` is also minimised in the hidden parameters

    @property
    @abc.abstractmethod
    def start(self) -> Float[Array, " hidden"]: ...

    @abc.abstractmethod
    def loss(self, eta: Array, hidden: Array) -> Scalar:
        """The negative log-likelihood at dispersion 1, less any constant."""

    @abc.abstractmethod
    def weights(self, eta: Array, hidden: Array) -> tuple[Array, Pooling | None]:
        """Each row's expected information, and how its policy pools it."""

    def stiffness(self, eta: Array, hidden: Array) -> Float[Array, " hidden"]:
        """Roughly, the curvature of the loss in each hidden parameter."""
        return jnp.ones_like(hidden)

    def noise(self, eta: Array, hidden: Array, spent: Array | float) -> Scalar:
        """The score's variance over its information, once `spent` parameters have been fitted."""
        return jnp.ones((), eta.dtype)

    def revise(
        self, eta: Array, hidden: Array, noise: Array, tolerance: Any
    ) -> tuple[Array, Array]:
        """The hidden parameters that are not `joint`, at this η, and whether they were found."""
        return hidden, jnp.asarray(True)


class Regression(NamedTuple):
    """A fit.

    Attributes:
        covariance: Of the coefficients, at dispersion 1.
        spent: The effective number of coefficients.
        aliased: Whether some coefficient cannot be told from the others.
    """

    coefficients: Float[Array, " coefficients"]
    hidden: Float[Array, " hidden"]
    covariance: Inverse
    spent: Scalar
    converged: Bool[Array, ""]
    aliased: Bool[Array, ""]


class _Coefficients(Problem):
    matrix: Matrix
    family: Family
    penalties: Array
    hidden: Array

    def split(self, point: Array) -> tuple[Array, Array]:
        coefficients, rest = jnp.split(point, [self.penalties.size])
        return coefficients, rest if self.family.joint else self.hidden

    def loss(self, point: Array) -> Array:
        coefficients, hidden = self.split(point)
        fit = self.family.loss(self.matrix.times(coefficients), hidden)
        return fit + self.penalties @ coefficients**2 / 2

    def preconditioner(self, point: Array) -> Linear:
        coefficients, hidden = self.split(point)
        eta, size = self.matrix.times(coefficients), coefficients.size
        information = self.matrix.information(*self.family.weights(eta, hidden))
        inverse = information.inverse(self.penalties + _rounding(information))
        stiffness = self.family.stiffness(eta, hidden)[: point.size - size]
        return lambda x: jnp.concatenate([inverse.times(x[:size]), x[size:] / stiffness])


def _rounding(information: Information) -> Array:
    """A penalty too small to matter, which keeps aliased coefficients from breaking Cholesky."""
    return 16 * epsilon(information.narrow) * information.diagonal


class _Deviations(Problem):
    """The marginal likelihood of the log σ, from the loss's slope and curvature at a fit."""

    blocks: Array
    unshrunk: Array
    coefficients: Array
    gradient: Array
    information: Information

    def _inverse(self, point: Array) -> tuple[Array, Inverse]:
        penalties = _penalties(self.blocks, point, self.unshrunk)
        return penalties, self.information.inverse(penalties + _rounding(self.information))

    def loss(self, point: Array) -> Array:
        penalties, inverse = self._inverse(point)
        pull = penalties * self.coefficients
        least = pull @ self.coefficients - inverse.form(self.gradient + pull)
        volume = inverse.log_determinant - jnp.log(jnp.where(self.blocks < 0, 1, penalties)).sum()
        centre = point.mean()
        prior = ((point - centre) ** 2).sum() / _BETWEEN_BLOCKS**2
        prior += (centre - _TYPICAL) ** 2 / (_BETWEEN_BOOKS**2 + _BETWEEN_BLOCKS**2 / point.size)
        return (least + volume + prior) / 2

    def preconditioner(self, point: Array) -> Linear:
        penalties, inverse = self._inverse(point)
        learnt = 1 - penalties * inverse.diagonal
        curvature = jax.ops.segment_sum(2 * learnt**2, self.blocks, point.size)
        return lambda x: x / (curvature + _BETWEEN_BLOCKS**-2)


def _penalties(blocks: Array, log_deviations: Array, unshrunk: Array) -> Array:
    return jnp.where(blocks < 0, unshrunk, jnp.append(jnp.exp(-2 * log_deviations), 0.0)[blocks])


def regress(
    matrix: Matrix, family: Family, tolerance: Array | None, unshrunk: Array | float = 0.0
) -> Regression:
    """Fit `family` on `matrix`. Coefficients that are not shrunk have the penalty `unshrunk`."""
    zeros = jnp.zeros(matrix.blocks.size, matrix.basis.dtype)
    eps, flat = epsilon(zeros), matrix.times(zeros)
    wanted = max(1e-6, eps**0.5) if tolerance is None else tolerance
    loosely = max(1e-5, 30 * eps**0.5)  # a fit hardly depends on the last digits of its variances
    rounds = 3 if matrix.pilot.size or (family.start.size and not family.joint) else 1

    # A coefficient that no row with a weight reaches stays at 0.
    reached = matrix.rows.totals(family.weights(flat, family.start)[0], matrix.width)
    narrow, wide = jnp.split(jax.lax.stop_gradient(reached), [len(matrix.basis)])
    idle = jnp.concatenate([narrow @ matrix.basis**2, wide * matrix.wide]) == 0
    unshrunk = jnp.where(idle, 1, zeros + unshrunk)

    def one_round(state: Any, last: Array) -> tuple[Any, Regression]:
        coefficients, hidden, deviations, noise = state
        penalties = noise * _penalties(matrix.blocks, deviations, unshrunk)
        problem = _Coefficients(matrix, family, penalties, hidden)
        start = jnp.concatenate([coefficients, hidden]) if family.joint else coefficients
        point, converged = problem.minimum(start, wanted)
        coefficients, hidden = problem.split(point)

        eta = matrix.times(coefficients)
        hidden, revised = family.revise(eta, hidden, noise, loosely)
        information = matrix.information(*family.weights(eta, hidden))
        covariance = information.inverse(penalties + _rounding(information))
        variances = covariance.diagonal
        spent = (1 - penalties * variances).sum()
        aliased = ~(variances * _rounding(information) < 0.01) & (penalties == 0)

        def choose() -> tuple[Array, Array]:
            gradient = jax.grad(lambda x: family.loss(matrix.times(x), hidden))(coefficients)
            scaled = jax.tree.map(lambda x: x / noise, (gradient, information))
            problem = _Deviations(matrix.blocks, unshrunk, coefficients, *scaled)
            return problem.minimum(deviations, loosely)

        noise, chosen = family.noise(eta, hidden, spent), jnp.asarray(True)
        if deviations.size:
            deviations, chosen = cond(last, lambda: (deviations, chosen), choose)
        converged &= revised & chosen
        fit = Regression(coefficients, hidden, covariance, spent, converged, aliased.any())
        return (coefficients, hidden, deviations, noise), fit

    first = zeros, family.start, matrix.pilot, family.noise(flat, family.start, 1.0)
    _, fits = scan(one_round, first, jnp.arange(rounds) == rounds - 1)
    return jax.tree.map(lambda x: x[-1], fits)._replace(converged=fits.converged.all())

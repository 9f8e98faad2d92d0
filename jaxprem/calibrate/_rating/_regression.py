"""A penalised GLM whose penalties come from the data.

Each block of coefficients is a priori normal about 0, with a deviation σ of its own. A round fits
the coefficients at given σ, and then takes the σ of greatest marginal likelihood, with the
log-likelihood replaced by its quadratic about that fit. The estimate is that of a fixed, small
number of rounds, each of whose minima is differentiated implicitly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from ...numerics import cond, epsilon, scan
from ._family import Family
from ._information import Information, Inverse
from ._matrix import Matrix
from ._penalised import Coefficients, Deviations, penalties_of, rounding

_REVISIONS = 2


class Regression(NamedTuple):
    """A fit.

    Attributes:
        chosen: The candidate interaction in each spare term, or −1.
        covariance: Of the coefficients, at dispersion 1.
        learnt: The share of each that comes from the data. The sum is their effective number.
        aliased: Whether some coefficient cannot be told from the others.
    """

    coefficients: Float[Array, " coefficients"]
    hidden: Float[Array, " hidden"]
    chosen: Int[Array, " spare"]
    covariance: Inverse
    learnt: Float[Array, " coefficients"]
    converged: Bool[Array, ""]
    aliased: Bool[Array, ""]


class _State(NamedTuple):
    coefficients: Array
    hidden: Array
    chosen: Array
    deviations: Array
    noise: Array
    converged: Array


class _Rounds(NamedTuple):
    """The steps of a round. Each is traced once, for all rounds."""

    matrix: Matrix
    family: Family
    unshrunk: Array
    tolerance: Array | float

    @property
    def rough(self) -> float:
        """The tolerance of the variances, on whose last digits a fit hardly depends."""
        return max(1e-5, 100 * epsilon(self.unshrunk) ** 0.5)

    def revised(self, state: _State, eta: Array) -> _State:
        hidden, found = self.family.revise(eta, state.hidden, state.noise, self.rough)
        return state._replace(hidden=hidden, converged=state.converged & found)

    def with_interactions(self, state: _State, eta: Array, scores: Array) -> _State:
        assert self.matrix.crosses is not None
        weights, pooling = self.family.weights(eta, state.hidden)
        weights = weights if pooling is None else pooling.left(weights)
        noise, codes = jax.lax.stop_gradient(state.noise), self.matrix.rows.codes
        chosen = self.matrix.crosses.choose(codes, scores / noise, weights / noise)
        return state._replace(chosen=chosen)

    def _free(self, information: Information) -> Array:
        """The penalties that are not fitted. A coefficient that no row reaches stays at 0."""
        return jnp.where(information.diagonal == 0, 1, self.unshrunk)

    def _penalised(self, state: _State, information: Information) -> tuple[Array, Inverse]:
        free = self._free(information)
        penalties = state.noise * penalties_of(self.matrix.blocks, state.deviations, free)
        return penalties, information.inverse(penalties + rounding(information))

    def appraised(self, state: _State, gradient: Array, information: Information) -> Regression:
        penalties, covariance = self._penalised(state, information)
        variances = covariance.diagonal
        aliased = ~(variances * rounding(information) < 0.01) & (penalties == 0)
        # Where the likelihood only levels off, the slope vanishes but Newton's step does not.
        newton = covariance.colour(covariance.whiten(gradient + penalties * state.coefficients))
        settled = state.converged & ((jnp.abs(newton) < 0.5) | (penalties > 0)).all()
        return Regression(*state[:3], covariance, 1 - penalties * variances, settled, aliased.any())

    def with_deviations(
        self, state: _State, gradient: Array, information: Information, learnt: Array
    ) -> _State:
        blocks, free = self.matrix.blocks, self._free(information)
        gradient, information = jax.tree.map(lambda x: x / state.noise, (gradient, information))
        stiffness = 1 + jax.ops.segment_sum(learnt**2, blocks, state.deviations.size)
        problem = Deviations(
            blocks, self.matrix.pilot, free, state.coefficients, gradient, information, stiffness
        )
        deviations, found = problem.minimum(state.deviations, self.rough)
        return state._replace(deviations=deviations, converged=state.converged & found)

    def solved(self, state: _State, matrix: Matrix, eta: Array, information: Information) -> _State:
        penalties, inverse = self._penalised(state, information)
        stiffness, anchor = (
            x(eta, state.hidden) for x in (self.family.stiffness, self.family.anchor)
        )
        problem = Coefficients(
            matrix, self.family, anchor, penalties, state.hidden, inverse, stiffness
        )
        point, hidden, found = problem.solve(state.coefficients, self.tolerance)
        return state._replace(coefficients=point, hidden=hidden, converged=state.converged & found)


def regress(
    matrix: Matrix, family: Family, tolerance: Array | None, unshrunk: Array | float = 0.0
) -> Regression:
    """Fit `family` on `matrix`. Coefficients that are not shrunk have the penalty `unshrunk`."""
    zeros = jnp.zeros(matrix.blocks.size, matrix.basis.dtype)
    wanted = max(1e-6, epsilon(zeros) ** 0.5) if tolerance is None else tolerance
    steps = _Rounds(matrix, family, zeros + unshrunk, wanted)
    alternates = bool(family.start.size) and not family.joint
    rounds = 1 + _REVISIONS * bool(matrix.pilot.size or alternates) + alternates

    def one_round(state: _State, number: Array) -> tuple[_State, Regression]:
        """The first round keeps the pilot's σ. One after the last only appraises the fit."""
        revising = (number > 0) & (number < rounds)
        eta = matrix.crossed(state.chosen).times(state.coefficients)
        if alternates:
            state = _when(revising, steps.revised, state, eta)
        scores = jax.grad(family.loss)(eta, state.hidden, family.anchor(eta, state.hidden))
        if matrix.crosses is not None:
            state = _when(number == 1, steps.with_interactions, state, eta, scores)
        crossed = matrix.crossed(state.chosen)
        (gradient,) = jax.linear_transpose(crossed.times, zeros)(scores)
        information = crossed.information(*family.weights(eta, state.hidden))
        fit = steps.appraised(state, gradient, information)
        if rounds > 1:
            state = state._replace(noise=family.noise(eta, state.hidden, fit.learnt.sum()))
        if matrix.pilot.size:
            state = _when(revising, steps.with_deviations, state, gradient, information, fit.learnt)
        return _when(number < rounds, steps.solved, state, crossed, eta, information), fit

    chosen = jnp.full(0 if matrix.crosses is None else matrix.crosses.terms.size, -1, jnp.int32)
    noise = jnp.ones((), zeros.dtype)
    first = _State(zeros, family.start, chosen, matrix.pilot, noise, jnp.asarray(True))
    _, fits = scan(one_round, first, jnp.arange(rounds + 1))
    return jax.tree.map(lambda x: x[-1], fits)


def _when(condition: Array, step: Callable[..., _State], state: _State, *inputs: Any) -> _State:
    return cond(condition, lambda: step(state, *inputs), lambda: state)

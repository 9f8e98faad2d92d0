"""The loading that reaches a wanted surplus or effective loading.

Write y = 1 + θ. Under fixed limits, the y that hits either target has a closed form, ŷ. The search
looks for limits that are optimal at their own ŷ.

The optimal surplus is convex in y, so y ← ŷ is Newton's method, and falls to the largest root.

The effective loading rises with y, but jumps towards 0 whenever a limit rises. A target e < 0 is
therefore crossed once, perhaps by a jump, and a bracket finds the place. A target e > 0 can be
met several times. With ρ = (1 + e)(1 + c)/(1 + (1 + e)c) > 1, the limits that are optimal at y
come closest to the target at ρy. So y ← ŷ/ρ falls to a point below every root, and from there
y ← min(ŷ, ρy) climbs to the first without passing it.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ..numerics import (
    REAL,
    Bracket,
    Numbers,
    Status,
    as_floats,
    divide,
    epsilon,
    first_failure,
    kernel,
    narrow,
    replace_fields,
)
from ._evaluate import Evaluation, Survival, outcomes, survival
from ._model import LOADINGS, Model, choose_states, need
from ._solve import optimum

_MAX_STEPS = 500


class Loading(Evaluation):
    """A loading, with every field of the `Evaluation` of its optimal limits.

    Attributes:
        loading: θ.
        exact: False if the effective loading jumps past its target at θ, and so exceeds it.
    """

    loading: Scalar
    exact: Bool[Array, ""]


def loading_for(
    model: Model,
    *,
    effective_loading: Float[Numbers, ""] | None = None,
    surplus: Float[Numbers, ""] | None = None,
    states: int | None = None,
) -> Loading:
    """The loading at which optimal cancelling reaches one target. `model.loading` is not used.

    Args:
        model: The contract.
        effective_loading: A target above −1. The answer is the least loading that reaches it.
            A slightly higher one may fall short again, because the limits move in whole claims.
        surplus: A target for the expected surplus, in money. The answer is the loading from which
            all higher ones reach it. If every loading does, the status is `UNBOUNDED`.
        states: Chosen from concrete inputs, and otherwise at least 128.
    """
    given = {"effective_loading": effective_loading, "surplus": surplus}
    effective, money = (None if x is None else as_floats(name, x) for name, x in given.items())
    if [x.shape for x in (effective, money) if x is not None] != [()]:
        raise ValueError("give one number, as either effective_loading or surplus")
    states = choose_states(model, states, _states_for, effective, money)
    return _loading_for(model, effective, money, states)


class _Target(NamedTuple):
    """A wanted `surplus`·μ, or a wanted `effective` loading. The other is 0."""

    surplus: Array
    effective: Array
    in_money: bool

    def ceiling(self, model: Model) -> Array:
        """The y that never cancelling needs, or 1 for a negative e. The answer is no higher."""
        return (
            1 + self.surplus / (model.prior_rate * model.periods) + jnp.maximum(self.effective, 0)
        )

    def aim(self, model: Model, alive: Survival) -> Array:
        """ŷ, or inf if a higher premium does not help these limits."""
        lifetime, growth = 1 + alive.probability.sum(), 1 + self.effective
        claims = model.prior_rate * lifetime + alive.selection.sum()
        slope = lifetime - growth * model.cancel_cost * (1 - alive.probability).sum()
        income = model.prior_rate * jnp.maximum(slope, 0)
        return divide(self.surplus + growth * claims, income, jnp.inf)


def _target(model: Model, effective_loading: Array | None, surplus: Array | None) -> _Target:
    zero = jnp.zeros_like(model.loading)
    return _Target(
        zero if surplus is None else surplus / model.mean_claim,
        zero if effective_loading is None else effective_loading,
        in_money=surplus is not None,
    )


def _priced(model: Model, y: Array) -> Model:
    return replace_fields(model, {"loading": y - 1})


@kernel(effective_loading=LOADINGS, surplus=REAL)
def _states_for(model: Model, effective_loading: Array | None, surplus: Array | None) -> Array:
    return need(_priced(model, _target(model, effective_loading, surplus).ceiling(model)))


class _Found(NamedTuple):
    limits: Array
    short: Array  # the latest limits that fell short
    aim: Array
    climbing: Array


@dataclasses.dataclass
class _FixedPoint:
    """The method for `narrow`: fall by y ← ŷ/ρ, and then climb."""

    model: Model
    target: _Target
    states: int
    tolerance: float

    @property
    def lift(self) -> Array:
        """ρ, or 1."""
        gain = jnp.maximum(self.target.effective, 0)
        return 1 + gain / (1 + (1 + gain) * self.model.cancel_cost)

    def search(self) -> Bracket:
        y = self.target.ceiling(self.model) / self.lift
        limits = jnp.full(self.model.periods - 1, -1, jnp.int32)
        return narrow(self, y, 0 * y, y, _Found(limits, limits, y, jnp.asarray(False)), _MAX_STEPS)

    def look(self, y: Array) -> tuple[Array, Any]:
        _, limits, alive = optimum(_priced(self.model, y), self.states)
        aim = jnp.where(y > 0, self.target.aim(self.model, alive), y)
        return ~(aim / self.lift <= y), (limits, aim)

    def propose(self, bracket: Bracket, seen: Any) -> tuple[Array, _Found, Array]:
        (y, low, high, old, _, steps), (limits, aim) = bracket, seen
        goal, slack = aim / self.lift, self.tolerance * y
        climbing = old.climbing | (jnp.abs(goal - y) <= slack) | (high - low <= slack)
        done = (climbing & (aim <= y + slack)) | jnp.isnan(aim) | ~(y > 0)
        if self.target.in_money:
            done |= (aim <= 0) | jnp.isinf(aim)
        # Around a jump the steps can stall, so later ones alternate with halving.
        trusted = (self.target.effective >= 0) | (steps < 8) | (steps % 2 == 0)
        inward = jnp.where(trusted & (low < goal) & (goal < high), goal, (low + high) / 2)
        upward = jnp.maximum(jnp.minimum(aim, y * self.lift), y + slack)
        found = _Found(limits, jnp.where(goal <= y, old.short, limits), aim, climbing)
        return jnp.where(done, y, jnp.where(climbing, upward, inward)), found, done


@kernel(effective_loading=LOADINGS, surplus=REAL)
def _loading_for(
    model: Model, effective_loading: Array | None, surplus: Array | None, states: int
) -> Loading:
    tolerance = 8 * epsilon(model.loading)
    fixed, *wanted = jax.lax.stop_gradient((model, effective_loading, surplus))
    y, _, _, found, done, _ = _FixedPoint(
        fixed, _target(fixed, *wanted), states, tolerance
    ).search()
    target = _target(model, effective_loading, surplus)

    both = jax.vmap(lambda d: survival(model, d, states))(jnp.stack([found.limits, found.short]))
    alive = Survival(both.probability[0], both.selection[0])
    longer, worse = ((x[0] - x[1]).sum() for x in both)
    jumped = (target.effective < 0) & (found.aim < y * (1 - 4 * tolerance)) & (longer > 0)
    # At a jump both sets of limits earn the same, and that tie is what moves with the parameters.
    tie = (1 + divide(worse, model.prior_rate * longer)) / (1 + model.cancel_cost)
    moving = jnp.where(jumped, tie, target.aim(model, alive))
    y = jnp.where(jumped, y * (1 + 2 * tolerance), y)
    priced = _priced(model, y + (moving - jax.lax.stop_gradient(moving)))

    status = first_failure(
        (need(_priced(model, target.ceiling(model))) > states, Status.TOO_SMALL),
        ((found.aim <= 0) | (done & jnp.isinf(found.aim)), Status.UNBOUNDED),
        (~done, Status.NOT_CONVERGED),
    )
    fields = outcomes(priced, found.limits, alive)
    return Loading(**fields, loading=priced.loading, exact=~jumped, status=status)

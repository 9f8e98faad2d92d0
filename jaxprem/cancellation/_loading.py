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

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    REAL,
    Numbers,
    Status,
    as_floats,
    divide,
    epsilon,
    first_failure,
    kernel,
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

    loading: Array
    exact: Array


def loading_for(
    model: Model,
    *,
    effective_loading: Numbers | None = None,
    surplus: Numbers | None = None,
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


class _Search(NamedTuple):
    y: Array
    low: Array
    high: Array
    limits: Array
    short: Array  # the latest limits that fell short
    aim: Array
    climbing: Array
    done: Array
    steps: Array


def _search(model: Model, target: _Target, states: int, tolerance: float) -> _Search:
    gain, cost = jnp.maximum(target.effective, 0), model.cancel_cost
    lift = 1 + gain / (1 + (1 + gain) * cost)  # ρ, or 1

    def step(s: _Search) -> _Search:
        _, limits, alive = optimum(_priced(model, s.y), states)
        aim = target.aim(model, alive)
        goal, slack = aim / lift, tolerance * s.y
        reaches = goal <= s.y
        low, high = jnp.where(reaches, s.low, s.y), jnp.where(reaches, s.y, s.high)
        climbing = s.climbing | (jnp.abs(goal - s.y) <= slack) | (high - low <= slack)
        done = (climbing & (aim <= s.y + slack)) | jnp.isnan(aim)
        if target.in_money:
            done |= (aim <= 0) | jnp.isinf(aim)
        # Around a jump the steps can stall, so later ones alternate with halving.
        trusted = (target.effective >= 0) | (s.steps < 8) | (s.steps % 2 == 0)
        inward = jnp.where(trusted & (low < goal) & (goal < high), goal, (low + high) / 2)
        upward = jnp.maximum(jnp.minimum(aim, s.y * lift), s.y + slack)
        y = jnp.where(done, s.y, jnp.where(climbing, upward, inward))
        short = jnp.where(reaches, s.short, limits)
        return _Search(y, low, high, limits, short, aim, climbing, done, s.steps + 1)

    y, no = target.ceiling(model) / lift, jnp.asarray(False)
    limits = jnp.full(model.periods - 1, -1, jnp.int32)
    start = _Search(y, 0 * y, y, limits, limits, y, no, ~(y > 0), jnp.int32(0))
    return jax.lax.while_loop(lambda s: ~s.done & (s.steps < _MAX_STEPS), step, start)


@kernel(effective_loading=LOADINGS, surplus=REAL)
def _loading_for(
    model: Model, effective_loading: Array | None, surplus: Array | None, states: int
) -> Loading:
    tolerance = 8 * epsilon(model.loading)
    fixed, *wanted = jax.lax.stop_gradient((model, effective_loading, surplus))
    found = _search(fixed, _target(fixed, *wanted), states, tolerance)
    target = _target(model, effective_loading, surplus)

    both = jax.vmap(lambda d: survival(model, d, states))(jnp.stack([found.limits, found.short]))
    alive = Survival(both.probability[0], both.selection[0])
    longer, worse = ((x[0] - x[1]).sum() for x in both)
    jumped = (target.effective < 0) & (found.aim < found.y * (1 - 4 * tolerance)) & (longer > 0)
    # At a jump both sets of limits earn the same, and that tie is what moves with the parameters.
    tie = (1 + divide(worse, model.prior_rate * longer)) / (1 + model.cancel_cost)
    moving = jnp.where(jumped, tie, target.aim(model, alive))
    y = jnp.where(jumped, found.y * (1 + 2 * tolerance), found.y)
    priced = _priced(model, y + (moving - jax.lax.stop_gradient(moving)))

    status = first_failure(
        (need(_priced(model, target.ceiling(model))) > states, Status.TOO_SMALL),
        ((found.aim <= 0) | (found.done & jnp.isinf(found.aim)), Status.UNBOUNDED),
        (~found.done, Status.NOT_CONVERGED),
    )
    fields = outcomes(priced, found.limits, alive)
    return Loading(**fields, loading=priced.loading, exact=~jumped, status=status)

"""The optimal limits, and the value of the contract under them:

value = μ(λ̃ − λ₀ + R₀) − cpT
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ..numerics import Result, Status, first_failure, kernel
from ._counts import DENSE_STATES
from ._evaluate import Evaluation, Survival, outcomes, survival
from ._induction import banded_induction, dense_induction
from ._model import Model, markup, need, optimum_states


class Solution(Evaluation):
    """The optimal limits, with every field of their `Evaluation`.

    Attributes:
        value: The largest expected surplus that any rule for cancelling earns.
    """

    value: Scalar


class Optimum(NamedTuple):
    """R₀, the optimal limits, and the survival under them."""

    option: Array
    limits: Array
    alive: Survival


class _Solved(Result):
    value: Array
    # Nested, so that the status does not read them and XLA can drop those that go unused.
    outcomes: dict[str, Array]


def solve(model: Model, states: int | None = None) -> Solution:
    """The limits that maximise the expected surplus, exactly, by backward induction.

    The paper's (5), (6) and (13).

    The first decision is at the end of period 1, and a tie continues. Derivatives hold the limits
    fixed, which for `value` is exact wherever it has a derivative.

    Args:
        model: The contract.
        states: How many claim counts to hold: at least `states_needed(model)`, or the status is
            `TOO_SMALL`. It is chosen for a concrete model and in a sweep, and is 128 under your
            own `jit` or `vmap`.

    Raises:
        ValueError: If more than 4,194,304 states are given or needed.
    """
    solved = _solve(model, optimum_states(model, states))
    return Solution(**solved.outcomes, value=solved.value, status=solved.status)


@kernel()
def _solve(model: Model, states: int) -> _Solved:
    best = optimum(model, states)
    fields = outcomes(model, best.limits, best.alive)
    if states > DENSE_STATES:
        value = fields["expected_surplus"]
    else:
        later_fees = model.cancel_cost * (1 + model.loading) * (model.periods - 1)
        value = model.mean_claim * (model.prior_rate * (model.loading - later_fees) + best.option)
    status = first_failure(
        (need(model) > states, Status.TOO_SMALL), (jnp.isinf(value), Status.NOT_CONVERGED)
    )
    return _Solved(value, fields, status=status)


def optimum(model: Model, states: int) -> Optimum:
    """The `Optimum`, which is right if `need(model)` is at most `states`."""
    if model.periods > 1 and states <= DENSE_STATES:
        option, limits = dense_induction(model, states)
        return Optimum(option, limits, survival(model, limits, states))
    if model.periods > 1:
        limits = banded_induction(jax.lax.stop_gradient(model), states)
    else:
        limits = jnp.zeros(0, jnp.int32)
    alive = survival(model, limits, states)
    gains = markup(model) * model.prior_rate * alive.probability - alive.selection
    return Optimum(gains.sum(), limits, alive)

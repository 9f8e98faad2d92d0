"""The optimal strategy, from the adjoint equation or, in a general market, from its PDE.

The value and the paths are separate kernels, so that a compiled function that reads only the value
never computes the paths.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ..numerics import (
    NON_NEGATIVE,
    Domain,
    Numbers,
    Result,
    Status,
    as_count,
    diagnostic,
    epsilon,
    first_failure,
    infinite_if_unbounded,
    kernel,
)
from ._diffuse import by_either_mode
from ._market import LogNormalMarket
from ._model import Model, annuity, checked_times, resolve_times, terminal_wealth
from ._paths import trace
from ._pde import DEFAULT_NODES, gain_on_grid
from ._rule import Rule
from ._scalar import final_gain
from ._searched import Searched, adjoint_of
from ._system import step_tolerance

Path = Float[Array, "*times"]
_TOLERANCE = Domain(0, 1)


class Solution(Result):
    """The best strategy and where it leads. In a random market the paths are expectations.

    Attributes:
        value: The expected wealth at the horizon.
        error: An estimate of its absolute error.
        times: The times of the five paths that follow.
        relative_premium: k, if the market's price is then what it is at the start.
        adjoint: v at that price: a unit of exposure adds p̄·v·e^{−α(T−t)} to the value.
        exposure: q.
        income: Q.
        wealth: w.
        withdrawal: Whether new business falls short of lapses throughout, G(k) < κ.
        growth: Whether it exceeds them at some time.
        loss_leading: Whether policies are at some time sold below the loss ratio, k < γ.
        rule: The feedback rule: `rule(price, time)` is k.
    """

    value: Scalar = infinite_if_unbounded()
    error: Scalar
    times: Path = diagnostic()
    relative_premium: Path
    adjoint: Path
    exposure: Path
    income: Path
    wealth: Path
    withdrawal: Bool[Array, ""]
    growth: Bool[Array, ""]
    loss_leading: Bool[Array, ""]
    rule: Rule


class LossLeadingCost(Result):
    """What it costs never to charge less than the loss ratio.

    Attributes:
        cost: The expected wealth given up, `value − restricted_value`.
        value: That of the best strategy.
        restricted_value: That of the best strategy with k ≥ γ. It is kept under `UNBOUNDED`.
    """

    cost: Scalar = infinite_if_unbounded()
    value: Scalar = infinite_if_unbounded()
    restricted_value: Scalar = diagnostic()


class _Value(Result):
    value: Scalar = infinite_if_unbounded()
    error: Scalar


def solve(
    model: Model,
    times: Float[Numbers, "*times"] | None = None,
    *,
    tolerance: float | None = None,
    nodes: int = DEFAULT_NODES,
) -> Solution:
    """The strategy that maximises the expected wealth at the horizon.

    Under `jit`, reading only `.value` skips the work for the paths, which is most of it. A value
    that could not be found is never finite. `.status` also answers for the paths.

    Args:
        model: The insurer and its market.
        times: When to report the paths, in any order and shape within [0, horizon]. By default
            101 equally spaced times.
        tolerance: The largest estimated error that is still `OK`, relative to the value or, where
            that nearly cancels, to the worth of the book. By default the solver aims at 1e-6, and
            accepts 1e-5 (1e-4 on a grid of prices, and 1e-3 in float32). A smaller tolerance is
            aimed at, but fails no result that the default accepts: `.error` says what was reached.
        nodes: The number of prices on the grid, from 33 to 1,025, unless the market is lognormal.
            The status is `TOO_SMALL` if they do not meet the tolerance.
    """
    times, nodes = checked_times(times, model.horizon), as_count("nodes", nodes, 33, 1025)
    found = _value(model, times, tolerance, nodes)
    paths = _paths(model, times, tolerance, nodes, jax.lax.stop_gradient(found))
    return dataclasses.replace(paths, value=found.value)


@kernel(tolerance=_TOLERANCE)
def loss_leading_cost(
    model: Model, *, tolerance: float | None = None, nodes: int = DEFAULT_NODES
) -> LossLeadingCost:
    """The cost of raising the floor on the relative premium to the loss ratio at each time.

    A ceiling below the loss ratio still holds. The arguments are those of `solve`.
    """
    nodes, covers = as_count("nodes", nodes, 33, 1025), jnp.arange(2, dtype=model.horizon.dtype)
    both = jax.vmap(lambda cover: _best_value(model, tolerance, nodes, cover))(covers)
    value, restricted = jnp.where(both.ok, both.value, jnp.nan)
    # Where the floor never binds the two differ by their errors alone.
    cost = jnp.where(value - restricted <= both.error.sum(), 0, value - restricted)
    status = jnp.where(both.ok[0], both.status[1], both.status[0])
    return LossLeadingCost(cost, value, restricted, status=status)


def _aim(model: Model, given: Array | float | None) -> Scalar:
    """The relative error to aim at: that of z, or on a grid of prices that of a step."""
    # Kinks that the steps cannot land on deceive the error estimate, which must then be stricter.
    smooth = model.demand.closed_form and not callable(model.loss_ratio)
    if not isinstance(model.market, LogNormalMarket):
        default, share = 1e-7 if smooth else 1e-8, 1e-3
    elif model.horizon.dtype == jnp.float32:
        default, share = 5e-5, 0.5 if smooth else 0.05
    else:
        default, share = (5e-7, 0.5) if smooth else (1e-9, 1e-3)
    return step_tolerance(model.horizon, default if given is None else given * share)


@kernel(times=NON_NEGATIVE, tolerance=_TOLERANCE)
def _value(model: Model, times: Array | None, tolerance: float | None, nodes: int) -> _Value:
    found = _best_value(model, tolerance, nodes)
    _, late = resolve_times(times, model.horizon)
    status = first_failure((late, Status.INVALID_INPUT), (~found.ok, found.status))
    return _Value(found.value, found.error, status=status)


def _best_value(
    model: Model, given: float | None, nodes: int, cover: Array | None = None
) -> _Value:
    horizon, aim = model.horizon, _aim(model, given)
    if isinstance(model.market, LogNormalMarket):
        adjoint = adjoint_of(model, model.market.drift, cover)
        gain, miss, status = final_gain(adjoint, aim)
        accepted, coarse = 1e-5, Status.NOT_CONVERGED
    else:
        adjoint = adjoint_of(model, jnp.zeros_like(horizon), cover)
        on_grid = by_either_mode(functools.partial(gain_on_grid, nodes=nodes))
        gain, (miss, status) = on_grid(model, adjoint, aim)
        miss, accepted, coarse = miss + aim * adjoint.worth(gain), 1e-4, Status.TOO_SMALL
    overlooked = jnp.zeros_like(miss)
    if isinstance(adjoint, Searched):
        overlooked = Searched.overlooked(*jax.lax.stop_gradient((adjoint, gain)))

    value = terminal_wealth(model, adjoint.value(horizon, gain))
    unit = model.exposure * model.market.price * jnp.exp(-model.dividend_rate * horizon)
    error = unit * (miss + overlooked) + 4 * epsilon(value) * jnp.abs(value)
    worth = jnp.abs(gain) + 0.1 * annuity(adjoint.decay, horizon)
    rough = miss + overlooked > worth * (accepted if horizon.dtype == jnp.float64 else 1e-3)
    if given is not None:  # released programs ask for more than a grid or float32 can give
        rough &= error > given * jnp.maximum(jnp.abs(value), unit * adjoint.worth(gain))
    status = first_failure(
        (status != Status.OK, status),
        (~jnp.isfinite(value) | (rough & (overlooked > miss)), Status.NOT_CONVERGED),
        (rough, coarse),
    )
    return _Value(value, jax.lax.stop_gradient(error), status=status)


@kernel(times=NON_NEGATIVE, tolerance=_TOLERANCE)
def _paths(
    model: Model, times: Array | None, tolerance: float | None, nodes: int, found: _Value
) -> Solution:
    times, _ = resolve_times(times, model.horizon)
    # A scenario that has already failed stops at its first step.
    paths, rule, excess, margin, final = trace(
        model, times.ravel(), _aim(model, tolerance), jnp.where(found.ok, 1, found.value * 0), nodes
    )
    premium, adjoint, exposure, income, wealth = (path.reshape(times.shape) for path in paths)
    finite = jnp.isfinite(jnp.stack(paths)).all() & jnp.isfinite(final)
    return Solution(
        found.value,
        jax.lax.stop_gradient(found.error + jnp.abs(final - found.value)),
        times,
        premium,
        adjoint,
        exposure,
        income,
        wealth,
        excess < 0,
        excess > 0,
        margin < 0,
        rule,
        status=first_failure((~found.ok, found.status), (~finite, Status.NOT_CONVERGED)),
    )

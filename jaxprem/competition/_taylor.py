"""Taylor's model, in which every customer pays today's rate.

    q' = q·g(k)      w' = −αw + q·p̄·(k − γ)      dv/dτ = (α + μ)v + max_k [k − γ + v·g(k)]

The bracket is greatest at the ceiling until v reaches (ceiling − floor)/(g(floor) − g(ceiling)),
and at the floor from there on. Either side of that one switch the equation is linear.
"""

from collections.abc import Iterable

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INFINITE,
    POSITIVE,
    REAL,
    Numbers,
    Parameters,
    Real,
    Result,
    Status,
    component,
    diagnostic,
    first_failure,
    infinite_if_unbounded,
    kernel,
    parameter,
)
from ._market import LogNormalMarket
from ._model import annuity, checked_times, ordered_bounds, resolve_times


class TaylorModel(Parameters):
    """An insurer that can re-price its whole book at any time.

    Attributes:
        slope: a > 0 in the growth rate of exposure, g = a(1 − k).
        loss_ratio: Claims as a share γ ≥ 0 of the market's premium.
        dividend_rate: The rate α ≥ 0 at which wealth is paid out.
        horizon: T > 0.
        market: The market's average premium.
        min_relative_premium: The floor on k.
        max_relative_premium: The ceiling on k.
        exposure: q(0).
        wealth: w(0).
        logarithmic: Whether g = −a·log k instead. Static.
    """

    slope: Real = parameter(POSITIVE)
    loss_ratio: Real = parameter(NON_NEGATIVE)
    dividend_rate: Real = parameter(NON_NEGATIVE)
    horizon: Real = parameter(POSITIVE)
    market: LogNormalMarket = component(LogNormalMarket, default_factory=LogNormalMarket)
    min_relative_premium: Real = parameter(NON_NEGATIVE, default=0.0)
    max_relative_premium: Real = parameter(NON_NEGATIVE_OR_INFINITE, default=float("inf"))
    exposure: Real = parameter(NON_NEGATIVE, default=1.0)
    wealth: Real = parameter(REAL, default=0.0)
    logarithmic: bool = eqx.field(static=True, default=False)

    def relations(self) -> Iterable[tuple[Array, str]]:
        yield ordered_bounds(self.min_relative_premium, self.max_relative_premium)


class TaylorSolution(Result):
    """The bang-bang strategy: the floor until `switch_time`, then the ceiling.

    Attributes:
        value: The expected wealth at the horizon.
        switch_time: 0 if the ceiling is best throughout.
        times: The times of the paths that follow.
        relative_premium: k.
        adjoint: v.
        exposure: q.
        wealth: E[w].
    """

    value: Array = infinite_if_unbounded()
    switch_time: Array
    times: Array = diagnostic()
    relative_premium: Array
    adjoint: Array
    exposure: Array
    wealth: Array


def solve_taylor(model: TaylorModel, times: Numbers | None = None) -> TaylorSolution:
    """The best strategy in Taylor's model, in closed form.

    The status is `UNBOUNDED` without a ceiling, or if g is logarithmic and the floor is 0.

    Args:
        model: The insurer and its market.
        times: As for `solve`.
    """
    return _solve(model, checked_times(times, model.horizon))


@kernel(times=NON_NEGATIVE)
def _solve(model: TaylorModel, times: Array | None) -> TaylorSolution:
    horizon, dividend = model.horizon, model.dividend_rate
    times, late = resolve_times(times, horizon)
    low, high = model.min_relative_premium, model.max_relative_premium
    low_growth, high_growth = (
        -model.slope * jnp.log(k) if model.logarithmic else model.slope * (1 - k)
        for k in (low, high)
    )
    low_rate, high_rate = (g + dividend + model.market.drift for g in (low_growth, high_growth))
    low_margin, high_margin = low - model.loss_ratio, high - model.loss_ratio

    threshold = 1 / model.slope
    if model.logarithmic:
        threshold *= low / _log1p_ratio((high - low) / low)
    switches = high_margin * annuity(-high_rate, horizon) > threshold
    linear_time = jnp.where(switches, threshold / jnp.where(switches, high_margin, 1), 0)
    last_stretch = jnp.where(switches, linear_time * _log1p_ratio(high_rate * linear_time), horizon)
    switch_time = horizon - last_stretch

    def adjoint(to_go: Array) -> Array:
        early = jnp.where(switches & (to_go > last_stretch), to_go - last_stretch, 0)
        at_switch = high_margin * annuity(-high_rate, to_go - early)
        return at_switch * jnp.exp(low_rate * early) + low_margin * annuity(-low_rate, early)

    before = jnp.where(switches, jnp.where(times < switch_time, times, switch_time), 0)
    after = times - before
    earned = low_margin * annuity(-low_rate, before)
    earned += jnp.exp(low_rate * before) * high_margin * annuity(-high_rate, after)
    volume = model.exposure * model.market.price
    value = jnp.exp(-dividend * horizon) * (model.wealth + volume * adjoint(horizon))
    status = first_failure(
        (late, Status.INVALID_INPUT),
        ((high == jnp.inf) | (low_growth == jnp.inf), Status.UNBOUNDED),
        (~jnp.isfinite(value), Status.NOT_CONVERGED),
    )
    return TaylorSolution(
        value,
        switch_time,
        times,
        jnp.where(times < switch_time, low, high),
        adjoint(horizon - times),
        model.exposure * jnp.exp(low_growth * before + high_growth * after),
        jnp.exp(-dividend * times) * (model.wealth + volume * earned),
        status=status,
    )


def _log1p_ratio(x: Array) -> Array:
    """log(1 + x)/x, with its limit and derivatives at 0."""
    small = jnp.abs(x) < 1e-3
    far = jnp.where(small, 1, x)
    return jnp.where(
        small, 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))), jnp.log1p(far) / far
    )

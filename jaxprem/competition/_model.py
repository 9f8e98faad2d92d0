"""An insurer that prices against its market.

New business pays k times the market's premium p̄ until it lapses. Exposure q, premium income Q and
wealth w follow

    q' = q(G(k) − κ)      Q' = k·p̄·q·G(k) − κQ      w' = −αw + Q − γ·p̄·q

With τ = T − t to go, a unit of income is worth h(τ) = (1 − e^{−(κ−α)τ})/(κ − α) and a unit of
exposure p̄·v(τ), so that E[w(T)] = e^{−αT}·(w(0) + Q(0)·h(T) + q(0)·p̄(0)·v(T)).
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import (
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INFINITE,
    POSITIVE,
    REAL,
    Numbers,
    OptionalReal,
    Parameters,
    Real,
    as_floats,
    as_module,
    component,
    concrete,
    divide,
    elementwise,
    epsilon,
    parameter,
)
from ._demand import Demand, FunctionDemand
from ._market import LogNormalMarket, Market

MAX_TIMES = 100_000
_ROUNDING = 1 + 1e-6  # a time worked out as the horizon may pass it by a rounding of float32


def _as_demand(demand: Demand | Callable[[Array], Array]) -> Demand:
    if isinstance(demand, Demand):
        return demand
    if isinstance(demand, type):
        raise ValueError(f"Model.demand must be built with its parameters, got {demand!r}")
    return FunctionDemand(as_module("Model.demand", demand))


def _as_loss_ratio(value: Numbers | Callable[[Array], Array]) -> Any:
    return as_module("Model.loss_ratio", value) if callable(value) else value


class Model(Parameters):
    """An insurer in a market. All rates share one unit of time.

    Attributes:
        demand: A `LinearDemand`, `PowerDemand` or `TabulatedDemand`, or any function G of the
            relative premium. The floats of an `eqx.Module` become fields of the model.
        loss_ratio: Claims as a share γ ≥ 0 of the market's premium: a number, or a function of
            time for an underwriting cycle.
        lapse_rate: The rate κ ≥ 0 at which policies end.
        dividend_rate: The rate α ≥ 0 at which wealth is paid out.
        horizon: The time T > 0 at which expected wealth is to be greatest.
        market: The process of the market's average premium p̄.
        min_relative_premium: The floor on k.
        max_relative_premium: The ceiling on k.
        exposure: q(0).
        income: Q(0), in money for a unit of time. By default the book pays the market's price.
        wealth: w(0).
    """

    demand: Demand = eqx.field(converter=_as_demand)
    loss_ratio: Any = parameter(NON_NEGATIVE, or_function=True, converter=_as_loss_ratio)
    lapse_rate: Real = parameter(NON_NEGATIVE)
    dividend_rate: Real = parameter(NON_NEGATIVE)
    horizon: Real = parameter(POSITIVE)
    market: Market = component(Market, default_factory=LogNormalMarket)
    min_relative_premium: Real = parameter(NON_NEGATIVE, default=0.0)
    max_relative_premium: Real = parameter(NON_NEGATIVE_OR_INFINITE, default=float("inf"))
    exposure: Real = parameter(NON_NEGATIVE, default=1.0)
    income: OptionalReal = parameter(NON_NEGATIVE, default=None)
    wealth: Real = parameter(REAL, default=0.0)

    def relations(self) -> Iterable[tuple[Array, str]]:
        yield ordered_bounds(self.min_relative_premium, self.max_relative_premium)
        if callable(self.loss_ratio):
            times = self.horizon * jnp.linspace(0, 1, 257, dtype=self.horizon.dtype)
            yield (
                NON_NEGATIVE.contains(loss_ratio_at(self.loss_ratio, times)).all(),
                "loss_ratio must be in [0, inf) at all times up to the horizon, {horizon}",
            )


def ordered_bounds(lower: Array, upper: Array) -> tuple[Array, str]:
    """The relation between the floor and the ceiling."""
    return (
        lower <= upper,
        "min_relative_premium must not exceed max_relative_premium, "
        "got {min_relative_premium} and {max_relative_premium}",
    )


def loss_ratio_at(loss_ratio: Any, time: Array) -> Array:
    """γ, in the shape of `time`."""
    if callable(loss_ratio):
        return elementwise(loss_ratio, time)
    return jnp.broadcast_to(jnp.asarray(loss_ratio, time.dtype), time.shape)


@jax.custom_jvp
def annuity(rate: Array, duration: Array) -> Array:
    """∫ e^{−rate·s} ds over `duration`. This is h, at the rate κ − α."""
    x = -rate * duration
    series: Array | float = 1 / math.factorial(10)  # expm1 costs as much as several of these
    for n in range(9, 0, -1):
        series = series * x + 1 / math.factorial(n)
    small = jnp.abs(x) < 0.125
    return jnp.where(small, duration * series, 1 - jnp.exp(x)) / jnp.where(small, 1, rate)


@annuity.defjvp
def _annuity_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (rate, duration), value = primals, annuity(*primals)
    x, last = rate * duration, 1 - rate * value
    small = jnp.abs(x) < 2 * epsilon(x) ** 0.2
    series = duration * duration * (x * (1 / 3 + x * (x * (1 / 30) - 1 / 8)) - 1 / 2)
    by_rate = jnp.where(small, series, (duration * last - value) * divide(1.0, rate))
    return value, by_rate * tangents[0] + last * tangents[1]


def retained(lapse_rate: Array, dividend_rate: Array, duration: Array) -> Array:
    """e^{−ατ}·h(τ): the wealth left after `duration` from a unit of income. It cannot overflow."""
    slower = jnp.where(lapse_rate < dividend_rate, lapse_rate, dividend_rate)
    gap = lapse_rate + dividend_rate - 2 * slower
    return jnp.exp(-slower * duration) * annuity(gap, duration)


def initial_income(model: Model) -> Array:
    """Q(0)."""
    return model.exposure * model.market.price if model.income is None else model.income


def terminal_wealth(model: Model, adjoint: Array) -> Array:
    """E[w(T)], given v(T)."""
    kept = jnp.exp(-model.dividend_rate * model.horizon)
    income = initial_income(model) * retained(model.lapse_rate, model.dividend_rate, model.horizon)
    return kept * model.wealth + income + model.exposure * model.market.price * (kept * adjoint)


def checked_times(times: Numbers | None, horizon: Array) -> Array | None:
    """`times` as an array. Concrete ones outside [0, horizon] raise `ValueError`."""
    if times is None:
        return None
    array = as_floats("times", times)
    if array.size > MAX_TIMES:
        raise ValueError(f"times may hold {MAX_TIMES:,} numbers, got {array.size:,}")
    NON_NEGATIVE.check("times", array)
    if (known := concrete((array, horizon))) is not None:
        latest, end = np.max(np.asarray(known[0]), initial=0), np.asarray(known[1])
        if end.ndim == 0 and end > 0 and latest > end * _ROUNDING:
            raise ValueError(f"times must be in [0, horizon = {end:g}], got {latest:g}")
    return array


def resolve_times(times: Array | None, horizon: Array) -> tuple[Array, Array]:
    """The times to report, 101 equally spaced by default, and whether any is past the horizon."""
    if times is None:
        return horizon * jnp.linspace(0, 1, 101, dtype=horizon.dtype), jnp.asarray(False)
    return jnp.where(times > horizon, horizon, times), (times > horizon * _ROUNDING).any()

"""The expected wealth from any fixed path of relative premiums.

Along a fixed path the adjoint equation is linear, with the mean price P(t) = E[p̄(t)] in place of
the price. A unit of exposure at the start of a step adds to the terminal wealth

    ∫ e^{∫(G − κ)}·P(t)·(k·G·e^{−ατ}h(τ) − γ·e^{−ατ}) dt

over the step, and the steps are joined by the exposure that each passes on.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    NON_NEGATIVE,
    Numbers,
    Status,
    by_forward_mode,
    elementwise,
    kernel,
)
from ._integrate import integrate, step_tolerance
from ._market import Market, as_function, linearised, transition
from ._model import Model, loss_ratio_at, retained, terminal_wealth
from ._pde import mean_growth
from ._rule import graded, grading, interpolate, place
from ._steps import System

MAX_PATH = 65_536


class MeanPrice(eqx.Module):
    """log(P(t)/P(0)): in closed form if the log price is normal, and otherwise from a table."""

    market: Market
    horizon: Array
    grading: Array
    table: Array | None

    def __call__(self, time: Array) -> Array:
        if self.table is not None:
            return interpolate(self.table, place(time / self.horizon, self.grading))
        origin = jnp.log(self.market.price)
        shift, volatility, duration = transition(self.market, origin, jnp.zeros_like(time), time)
        return shift + volatility**2 * duration / 2


def mean_price(model: Model) -> MeanPrice:
    """The `MeanPrice` of the model's market."""
    market, horizon = model.market, model.horizon
    _, reversion, _ = linearised(market, jnp.log(market.price), jnp.zeros_like(horizon))
    crowding, table = grading(jnp.abs(reversion), horizon), None
    if not market.gaussian:

        def tabulate(market: Market, horizon: Array, nodes: Array) -> Array:
            return jnp.log(mean_growth(market, horizon * nodes, step_tolerance(horizon, 1e-9)))

        table = by_forward_mode(tabulate, dense=True)(market, horizon, graded(crowding))
    return MeanPrice(market, horizon, crowding, table)


class _Stretch(NamedTuple):
    log_exposure: Array
    wealth: Array


class _FixedPath(System):
    """What a unit of exposure becomes and earns, for k a number or a function of time."""

    model: Model
    mean: MeanPrice
    premium: Any

    def rate(self, x: Array, y: _Stretch, regime: Array | None) -> _Stretch:
        model, to_go = self.model, self.model.horizon - x
        premium = elementwise(self.premium, x) if callable(self.premium) else self.premium
        sales = model.demand.rate(jnp.where(premium < 0, jnp.nan, premium))
        income = premium * sales * retained(model.lapse_rate, model.dividend_rate, to_go)
        claims = loss_ratio_at(model.loss_ratio, x) * jnp.exp(-model.dividend_rate * to_go)
        volume = jnp.exp(y.log_exposure + self.mean(x))
        return _Stretch(sales - model.lapse_rate, volume * (income - claims))

    def scale(self, x: Array, y: _Stretch) -> _Stretch:
        model = self.model
        book = retained(model.lapse_rate, model.dividend_rate, model.horizon)
        return _Stretch(jnp.ones_like(x), jnp.abs(y.wealth) + 0.1 * book)

    def longest_step(self, x: Array) -> Array:
        fastest = self.model.lapse_rate + self.model.dividend_rate
        return jnp.minimum(1 / fastest, self.model.horizon / 64)


def _stretch(system: _FixedPath, start: Array, end: Array) -> _Stretch:
    zero = jnp.zeros_like(start)
    run = integrate(system, _Stretch(zero, zero), start, end, step_tolerance(zero, 1e-11))
    return _Stretch(*(jnp.where(run.status == Status.OK, y, jnp.nan) for y in run.state))


def expected_wealth(model: Model, mean: MeanPrice, premium: Any) -> Array:
    """E[w(T)] for a function of time, or for a vector of equal steps."""
    steps = 1 if callable(premium) else premium.size
    edges = model.horizon * jnp.linspace(0, 1, steps + 1, dtype=model.horizon.dtype)
    stretch = by_forward_mode(_stretch, dense=True)
    each = jax.vmap(
        lambda k, start, end: stretch(_FixedPath(model, mean, k), start, end),
        (None if callable(premium) else 0, 0, 0),
    )(premium, edges[:-1], edges[1:])
    exposure = jnp.exp(jnp.cumulative_sum(each.log_exposure[:-1], include_initial=True))
    earned = model.exposure * model.market.price * (exposure @ each.wealth)
    return terminal_wealth(model, jnp.zeros_like(earned)) + earned


def objective(model: Model, relative_premium: Numbers | Callable[[Array], Array]) -> Array:
    """The expected wealth at the horizon from a fixed path, whether or not it keeps the bounds.

    Args:
        model: The insurer and its market.
        relative_premium: One number, a list of up to 65,536 that hold for equal steps of time, or
            a function of time.
    """
    if callable(relative_premium):
        return _of_function(model, as_function("relative_premium", relative_premium))
    return _of_steps(model, relative_premium)


@kernel()
def _of_function(model: Model, relative_premium: Any) -> Array:
    return expected_wealth(model, mean_price(model), relative_premium)


@kernel(relative_premium=NON_NEGATIVE)
def _of_steps(model: Model, relative_premium: Numbers) -> Array:
    path = jnp.atleast_1d(jnp.asarray(relative_premium))
    if path.ndim > 1 or not 1 <= path.size <= MAX_PATH:
        raise ValueError(
            f"relative_premium must be a list of 1 to {MAX_PATH:,} numbers, got shape "
            f"{path.shape}; for many paths use jax.vmap"
        )
    return expected_wealth(model, mean_price(model), path)

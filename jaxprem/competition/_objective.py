"""The expected wealth from any fixed path of relative premiums.

Along a fixed path the adjoint equation is linear, with the mean price P(t) = E[p̄(t)] in place of
the price. A unit of exposure at the start of a step adds to the terminal wealth

    ∫ e^{∫(G − κ)}·P(t)·(k·G·e^{−ατ}h(τ) − γ·e^{−ατ}) dt

over the step, and the steps are joined by the exposure that each passes on.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import (
    NON_NEGATIVE,
    Numbers,
    Status,
    as_module,
    by_forward_mode,
    elementwise,
    kernel,
)
from ._integrate import integrate
from ._market import Market, linearised, transition
from ._model import Model, loss_ratio_at, retained, terminal_wealth
from ._pde import mean_growth
from ._rule import Tabled, graded, grading
from ._system import State, System, step_tolerance

MAX_PATH = 65_536


class MeanPrice(eqx.Module):
    """log(P(t)/P(0)): in closed form if the log price is normal, and otherwise from a table."""

    market: Market
    table: Tabled | None

    def __call__(self, time: Array) -> Array:
        if self.table is not None:
            return self.table(time)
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

        logs = by_forward_mode(tabulate, dense=True)(market, horizon, graded(crowding))
        table = Tabled(logs, horizon, crowding)
    return MeanPrice(market, table)


class _FixedPath(System):
    """The log of a unit of exposure, and its earnings, for k a number or a function of time."""

    model: Model
    mean: MeanPrice
    premium: Any

    def rate(self, x: Scalar, y: State, regime: Scalar | None) -> State:
        model, to_go = self.model, self.model.horizon - x
        premium = elementwise(self.premium, x) if callable(self.premium) else self.premium
        sales = model.demand.rate(jnp.where(premium < 0, jnp.nan, premium))
        income = premium * sales * retained(model.lapse_rate, model.dividend_rate, to_go)
        claims = loss_ratio_at(model.loss_ratio, x) * jnp.exp(-model.dividend_rate * to_go)
        volume = jnp.exp(y[0] + self.mean(x))
        return jnp.stack([sales - model.lapse_rate, volume * (income - claims)])

    def scale(self, x: Scalar, y: State) -> State:
        model = self.model
        book = retained(model.lapse_rate, model.dividend_rate, model.horizon)
        return jnp.stack([jnp.ones_like(x), jnp.abs(y[1]) + 0.1 * book])

    def longest_step(self, x: Array) -> Array:
        fastest = self.model.lapse_rate + self.model.dividend_rate
        return jnp.minimum(1 / fastest, self.model.horizon / 64)


def expected_wealth(model: Model, mean: MeanPrice, premium: Any) -> Array:
    """E[w(T)] for a function of time, or for a vector of equal steps."""
    steps = 1 if callable(premium) else premium.size
    edges = model.horizon * jnp.linspace(0, 1, steps + 1, dtype=model.horizon.dtype)
    tolerance = step_tolerance(edges, 1e-11)

    def stretch(premium: Any, start: Scalar, end: Scalar) -> State:
        fresh = jnp.zeros(2, start.dtype)
        run = integrate(_FixedPath(model, mean, premium), fresh, start, end, tolerance)
        return jnp.where(run.status == Status.OK, run.state, jnp.nan)

    each = jax.vmap(stretch, (None if callable(premium) else 0, 0, 0), 1)
    growth, wealth = each(premium, edges[:-1], edges[1:])
    exposure = jnp.exp(jnp.cumulative_sum(growth[:-1], include_initial=True))
    earned = model.exposure * model.market.price * (exposure @ wealth)
    return terminal_wealth(model, jnp.zeros_like(earned)) + earned


def objective(
    model: Model, relative_premium: Float[Numbers, "*steps"] | Callable[[Scalar], Scalar]
) -> Scalar:
    """The expected wealth at the horizon from a fixed path, whether or not it keeps the bounds.

    Args:
        model: The insurer and its market.
        relative_premium: One number, a list of up to 65,536 that hold for equal steps of time, or
            a function of time.
    """
    if callable(relative_premium):
        return _of_function(model, as_module("relative_premium", relative_premium))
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

"""The adjoint equation for any other demand curve, whose best premium may jump as c moves."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ._adjoint import Adjoint, Nodes
from ._demand import Demand
from ._model import Model, annuity
from ._peaks import Chart, Peaks, chart
from ._table import TabulatedDemand


class Searched(Adjoint):
    """The equation for z, where the best premium is the higher of two `Peaks`."""

    chart: Chart | None  # None if the demand finds its own best premium

    def peaks(self, to_go: Scalar, cost: Scalar) -> Peaks:
        """Those of the profit at one cost."""
        demand, bounds = self.demand, self.bounds(to_go)
        if self.chart is not None:
            return self.chart.peaks(demand.rate, cost, *bounds)
        if isinstance(demand, TabulatedDemand):
            return demand._peaks(cost, *bounds)
        premiums = jnp.broadcast_to(demand.best_premium(cost, *bounds), 2)
        return Peaks(premiums, demand.rate(premiums))

    def best(self, to_go: Scalar, cost: Nodes) -> tuple[Nodes, Nodes]:
        """k and G(k)."""
        return jnp.vectorize(lambda cost: self.peaks(to_go, cost).best(cost))(cost)

    def bounds(self, to_go: Scalar) -> tuple[Scalar, Scalar]:
        return self.floor(to_go), self.upper

    def decision(
        self, to_go: Scalar, cost: Nodes, regime: Scalar | None = None
    ) -> tuple[Nodes, Nodes]:
        """k and G(k), only as finely as the chart shows them."""
        if self.chart is None:
            return self.best(to_go, cost)
        return jnp.vectorize(functools.partial(self.chart.rough, lower=self.floor(to_go)))(cost)

    def business(self, to_go: Scalar, cost: Nodes, regime: Scalar | None) -> tuple[Nodes, Nodes]:
        width = jnp.full_like(cost, 1e-5 if cost.dtype == jnp.float64 else 1e-3)
        if cost.ndim:  # a grid of prices can place a jump between its nodes only if it is as wide
            width += 0.3 * jnp.abs(jnp.asarray(jnp.gradient(jax.lax.stop_gradient(cost))))
        return jnp.vectorize(lambda c, w: self.peaks(to_go, c).blend(c, w))(cost, width)

    def regime(self, x: Scalar, y: Nodes) -> None:
        return None

    def overlooked(self, gain: Scalar) -> Scalar:
        """An estimate of what peaks that the chart misses would add to the last z, `gain`."""
        if self.chart is None:
            return jnp.zeros_like(gain)
        to_go = self.horizon * jnp.linspace(0, 1, 64, dtype=gain.dtype)
        moved = self.cost(self.horizon, gain) - self.claims(self.horizon)
        costs = self.claims(to_go) + moved * to_go / self.horizon  # about those that were met
        premiums, sales = jax.vmap(self.best)(to_go, costs)
        profits, floors = sales * (premiums - costs), jax.vmap(self.floor)(to_go)
        missed = self.chart.missed(self.demand.rate, costs, profits, floors)
        return 2 * self.worth(gain) * (missed / (jnp.abs(profits) + _unit(self) / 10)).mean()


def adjoint_of(model: Model, drift: Scalar, cover: Scalar | None = None) -> Adjoint:
    """The model's equation where the market's price grows at the rate `drift`."""
    claims, bounds = model.loss_ratio, (model.min_relative_premium, model.max_relative_premium)
    claims = claims if callable(claims) else jnp.asarray(claims, drift.dtype)
    decay = model.lapse_rate - model.dividend_rate
    adjoint = Adjoint(model.demand, claims, decay, drift, model.horizon, *bounds, cover)
    if model.demand.closed_form:
        return adjoint
    if type(model.demand).best_premium is not Demand.best_premium:
        return Searched(**vars(adjoint), chart=None)
    fixed = jax.lax.stop_gradient(adjoint)
    known = chart(fixed.demand.rate, fixed.lower, fixed.upper, _unit(fixed))
    return Searched(**vars(adjoint), chart=known)


def _unit(adjoint: Adjoint) -> Array:
    """Sales that just matter: a tenth of those that would replace the book."""
    return 0.1 / annuity(jnp.abs(adjoint.decay), adjoint.horizon)

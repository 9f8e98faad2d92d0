"""The adjoint equation, and the paths that it implies in a lognormal market.

    dv/dτ = −γ + (α + μ − κ)v + max_k G(k)(v + k·h),     v(0) = 0

It is solved for the gain z = v + γ_T·h over a book that only runs off at the last loss ratio γ_T:

    dz/dτ = γ_T − γ + (α + μ − κ)z + h·(max_k G(k)(k − c) − μγ_T),     c = −v/h = γ_T − z/h

The cost c of a new policy then has its limit γ_T at τ = 0, and a thin margin loses no digits.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from ..numerics import divide
from ._demand import Demand
from ._integrate import integrate_along
from ._model import Model, annuity, loss_ratio_at, retained
from ._steps import System


class Adjoint(System):
    """The equation for z. Its regime is −1 on the floor, 1 at the ceiling and 0 between."""

    demand: Demand
    loss_ratio: Any
    decay: Array  # κ − α
    drift: Array  # μ: one number, or one for each price of a grid
    horizon: Array
    lower: Array
    upper: Array
    cover: Array | None = None  # the floor is also at least this many times the loss ratio

    def bounds(self, to_go: Array) -> tuple[Array, Array]:
        """The floor, and the highest premium worth charging."""
        lower = self.lower
        if self.cover is not None:
            lower = jnp.clip(self.cover * self.claims(to_go), lower, self.upper)
        closed = self.demand.closed_form
        return lower, self.demand.ceiling(lower, self.upper) if closed else self.upper

    def claims(self, to_go: Array) -> Array:
        """γ."""
        return loss_ratio_at(self.loss_ratio, self.horizon - to_go)

    @property
    def last_claims(self) -> Array:
        """γ_T."""
        return loss_ratio_at(self.loss_ratio, self.horizon)

    def value(self, to_go: Array, gain: Array) -> Array:
        """v."""
        return gain - self.last_claims * annuity(self.decay, to_go)

    def cost(self, to_go: Array, gain: Array) -> Array:
        """c."""
        return self.last_claims - divide(gain, annuity(self.decay, to_go))

    def unclipped(self, to_go: Array, cost: Array) -> Array:
        """The best premium before a closed form is clipped to the bounds."""
        return self.demand.best_premium(cost, *self.bounds(to_go))

    def decision(
        self, to_go: Array, cost: Array, regime: Array | None = None
    ) -> tuple[Array, Array]:
        """k and G(k)."""
        free, (lower, upper) = self.unclipped(to_go, cost), self.bounds(to_go)
        if not self.demand.closed_form:
            return free, self.demand.rate(free)
        side = _side(free, lower, upper) if regime is None else regime
        premium = jnp.where(side < 0, lower, jnp.where(side > 0, upper, free))
        sales = self.demand.continued(premium)
        return premium, jnp.where((side != 0) & (sales <= 0), 0, sales)

    def reported_cost(self, to_go: Array, gain: Array) -> Array:
        """c, with its one-sided derivative in τ at τ = 0."""
        last = jnp.broadcast_to(self.last_claims, gain.shape)
        premium, sales = self.decision(jnp.zeros_like(to_go), last)
        limit = last + self.claims(to_go) + to_go * (self.drift * last - sales * (premium - last))
        return jnp.where(to_go == 0, limit / 2, self.cost(to_go, gain))

    def change(self, to_go: Array, gain: Array, premium: Array, sales: Array) -> Array:
        """dz/dτ for a given decision."""
        last = self.last_claims
        source = sales * (premium - last) - self.drift * last
        growth = self.drift - self.decay + sales
        change = growth * gain + annuity(self.decay, to_go) * source
        return change + (last - self.claims(to_go)) if callable(self.loss_ratio) else change

    def rate(self, x: Array, y: Array, regime: Array | None) -> Array:
        return self.change(x, y, *self.decision(x, _held(self.cost(x, y)), regime))

    def scale(self, x: Array, y: Array) -> Array:
        return jnp.abs(y) + 0.05 * self.last_claims * annuity(self.decay, x)

    def growth(self, x: Array, y: Array, regime: Array | None) -> Array:
        return self.drift - self.decay + self.decision(x, _held(self.cost(x, y)), regime)[1]

    def is_linear(self, regime: Array) -> Array:
        return regime != 0

    def worth(self, y: Array) -> Array:
        return jnp.abs(y) + 0.05 * self.last_claims * annuity(jnp.abs(self.decay), self.horizon)

    def longest_step(self, x: Array) -> Array:
        # The derivatives have transients even where z has none, so short steps come first.
        fastest = jnp.maximum(jnp.abs(self.decay), jnp.abs(self.drift - self.decay).max())
        fading = (self.decay >= 0) & (self.drift.max() <= self.decay)
        step = jnp.minimum(0.3 + jnp.where(fading, 0.15 * fastest * x, 0), 2.5) / fastest
        return jnp.minimum(step, self.horizon / (64 if callable(self.loss_ratio) else 4))

    def regime(self, x: Array, y: Array) -> Array | None:
        if not self.demand.closed_form:
            return None
        return _side(self.unclipped(x, self.cost(x, y)), *self.bounds(x))

    def margin(self, x: Array, y: Array, regime: Array) -> Array:
        free, (lower, upper) = self.unclipped(x, self.cost(x, y)), self.bounds(x)
        inside = jnp.minimum(free - lower, upper - free)
        return jnp.where(regime < 0, lower - free, jnp.where(regime > 0, free - upper, inside))

    def escaped(self, x: Array, y: Array, patience: Array | None = None) -> Array | None:
        """Whether c must reach 0, where a demand that is infinite at the floor has no optimum.

        As c falls the profit rises, and h only grows, so c' ≤ −`pull`/h from here on. Where the
        loss ratio or the price can change, that is trusted only for a short time, `patience`.
        """
        if self.demand.always_finite:
            return None
        cost, h = self.cost(x, y), annuity(self.decay, x)
        premium, sales = self.decision(x, cost)
        pull = h * (sales * (premium - cost) - jnp.maximum(self.drift, 0) * cost) - self.claims(x)
        if patience is None:
            patience = 1e-3 * x if callable(self.loss_ratio) else self.horizon
        falls = (pull > 0) & (pull * jnp.minimum(self.horizon - x, patience) > cost * h)
        singular = self.demand.rate(self.bounds(x)[0]) == jnp.inf
        return ((singular & (falls | (cost <= 0))) | (premium == jnp.inf)).any()

    def is_light(self) -> bool:
        return self.demand.closed_form and not callable(self.loss_ratio)


@jax.custom_jvp
def _held(cost: Array) -> Array:
    """`cost`, fixed in the first derivative only, where a best premium's movement cancels."""
    return cost


@functools.partial(_held.defjvp, symbolic_zeros=True)
def _held_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Any]:
    return primals[0], SymbolicZero(jax.typeof(primals[0]).to_tangent_aval())


def _side(premium: Array, lower: Array, upper: Array) -> Array:
    one = jnp.ones_like(premium)
    return jnp.where(premium < lower, -one, jnp.where(premium > upper, one, 0))


def adjoint_of(model: Model, drift: Array, cover: Array | None = None) -> Adjoint:
    """The model's equation where the market's price grows at the rate `drift`."""
    return Adjoint(
        model.demand,
        model.loss_ratio
        if callable(model.loss_ratio)
        else jnp.asarray(model.loss_ratio, drift.dtype),
        model.lapse_rate - model.dividend_rate,
        drift,
        model.horizon,
        model.min_relative_premium,
        model.max_relative_premium,
        cover,
    )


class Leg(NamedTuple):
    """z, and what a unit of exposure at a unit price has become after `duration`."""

    gain: Array
    duration: Array
    log_exposure: Array
    income: Array
    wealth: Array


class _Legs(System):
    """The state equations, solved backward beside z so that no solution need be stored."""

    adjoint: Adjoint
    lapse_rate: Array
    dividend_rate: Array

    def rate(self, x: Array, y: Leg, regime: Array | None) -> Leg:
        premium, sales = self.adjoint.decision(x, self.adjoint.cost(x, y.gain), regime)
        growth, written = sales - self.lapse_rate + self.adjoint.drift, premium * sales
        kept = retained(self.lapse_rate, self.dividend_rate, y.duration)
        claims = self.adjoint.claims(x) * jnp.exp(-self.dividend_rate * y.duration)
        return Leg(
            self.adjoint.change(x, y.gain, premium, sales),
            jnp.ones_like(x),
            sales - self.lapse_rate,
            growth * y.income + written * jnp.exp(-self.lapse_rate * y.duration),
            growth * y.wealth + written * kept - claims,
        )

    def scale(self, x: Array, y: Leg) -> Leg:
        return Leg(
            self.adjoint.scale(x, y.gain),
            self.adjoint.horizon,
            jnp.ones_like(x),
            jnp.abs(y.income) + jnp.exp(-self.lapse_rate * y.duration),
            jnp.abs(y.wealth) + retained(self.lapse_rate, self.dividend_rate, x),
        )

    def longest_step(self, x: Array) -> Array:
        fastest = self.lapse_rate + self.dividend_rate + jnp.abs(self.adjoint.drift)
        return jnp.minimum(self.adjoint.longest_step(x), 2.5 / fastest)

    def regime(self, x: Array, y: Leg) -> Array | None:
        return self.adjoint.regime(x, y.gain)

    def margin(self, x: Array, y: Leg, regime: Array) -> Array:
        return self.adjoint.margin(x, y.gain, regime)


class Book(NamedTuple):
    """Expected exposure, income and wealth."""

    exposure: Array
    income: Array
    wealth: Array


def lognormal_paths(
    model: Model, adjoint: Adjoint, start: Book, knots: Array, tolerance: Array
) -> tuple[Array, Book]:
    """z and the book at `knots`, times to go that rise from 0 to the horizon."""
    zero = jnp.zeros_like(model.horizon)
    fresh = Leg(zero, zero, zero, zero, zero)
    system = _Legs(adjoint, model.lapse_rate, model.dividend_rate)
    legs = integrate_along(
        system, fresh, knots, tolerance, lambda leg: fresh._replace(gain=leg.gain)
    )

    def live(book: Book, inputs: tuple[Leg, Array]) -> tuple[Book, Book]:
        leg, to_go = inputs
        price = model.market.price * jnp.exp(adjoint.drift * (model.horizon - to_go))
        after = Book(
            book.exposure * jnp.exp(leg.log_exposure),
            book.income * jnp.exp(-model.lapse_rate * leg.duration)
            + book.exposure * price * leg.income,
            book.wealth * jnp.exp(-model.dividend_rate * leg.duration)
            + book.income * retained(model.lapse_rate, model.dividend_rate, leg.duration)
            + book.exposure * price * leg.wealth,
        )
        return after, book

    return legs.gain, jax.lax.scan(live, start, (legs, knots), reverse=True)[1]

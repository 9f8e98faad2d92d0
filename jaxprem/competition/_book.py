"""The book that the best strategy builds in a lognormal market: the paper's (15) to (17)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import scan
from ._adjoint import Adjoint
from ._integrate import along, integrate
from ._model import Model, annuity, retained
from ._system import State, System


class Book(NamedTuple):
    """Expected exposure, income and wealth."""

    exposure: Float[Array, "*times"]
    income: Float[Array, "*times"]
    wealth: Float[Array, "*times"]


class _Leg(NamedTuple):
    """z, and what a unit of exposure at a unit price has become after `duration`."""

    gain: Scalar
    duration: Scalar
    log_exposure: Scalar
    income: Scalar
    wealth: Scalar


class _Legs(System):
    """The state equations, solved backward beside z so that no solution need be stored."""

    adjoint: Adjoint
    lapse_rate: Scalar
    dividend_rate: Scalar

    def rate(self, x: Scalar, y: State, regime: Scalar | None) -> State:
        leg, adjoint = _Leg(*y), self.adjoint
        h = annuity(adjoint.decay, x)
        sales, written = adjoint.business(x, adjoint.cost(x, leg.gain, h), regime)
        growth = sales - self.lapse_rate + adjoint.drift
        kept = retained(self.lapse_rate, self.dividend_rate, leg.duration)
        claims = adjoint.claims(x) * jnp.exp(-self.dividend_rate * leg.duration)
        rates = _Leg(
            adjoint.change(x, h, leg.gain, sales, written),
            jnp.ones_like(x),
            sales - self.lapse_rate,
            growth * leg.income + written * jnp.exp(-self.lapse_rate * leg.duration),
            growth * leg.wealth + written * kept - claims,
        )
        return jnp.stack(rates)

    def scale(self, x: Scalar, y: State) -> State:
        leg = _Leg(*y)
        sizes = _Leg(
            self.adjoint.scale(x, leg.gain),
            self.adjoint.horizon,
            jnp.ones_like(x),
            jnp.abs(leg.income) + jnp.exp(-self.lapse_rate * leg.duration),
            jnp.abs(leg.wealth) + retained(self.lapse_rate, self.dividend_rate, x),
        )
        return jnp.stack(sizes)

    def longest_step(self, x: Scalar) -> Scalar:
        fastest = self.lapse_rate + self.dividend_rate + jnp.abs(self.adjoint.drift)
        return jnp.minimum(self.adjoint.longest_step(x), 2.5 / fastest)

    def regime(self, x: Scalar, y: State) -> Scalar | None:
        return self.adjoint.regime(x, y[0])

    def margin(self, x: Scalar, y: State, regime: Scalar) -> Scalar:
        return self.adjoint.margin(x, y[0], regime)


def lognormal_paths(
    model: Model, adjoint: Adjoint, start: Book, knots: Float[Array, "knots"], tolerance: Scalar
) -> tuple[Float[Array, "knots"], Book]:
    """z and the book at `knots`, times to go that rise from 0 to the horizon."""
    system = _Legs(adjoint, model.lapse_rate, model.dividend_rate)
    fresh = jnp.zeros(len(_Leg._fields), knots.dtype)
    legs = _Leg(*along(integrate, system, fresh, knots, tolerance, lambda y: y.at[1:].set(0)).T)

    def live(book: Book, inputs: tuple[_Leg, Scalar]) -> tuple[Book, Book]:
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

    return legs.gain, scan(live, start, (legs, knots), reverse=True)[1]

"""The adjoint equation: the paper's (28) for power demand, and (36) for linear demand.

    dv/dτ = −γ + (α + μ − κ)v + max_k G(k)(v + k·h),     v(0) = 0

It is solved for the gain z = v + γ_T·h over a book that only runs off at the last loss ratio γ_T:

    dz/dτ = γ_T − γ + (α + μ − κ)z + h·(max_k G(k)(k − c) − μγ_T),     c = −v/h = γ_T − z/h

The cost c of a new policy then has its limit γ_T at τ = 0, and a thin margin loses no digits.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, Scalar

from ..numerics import divide
from ._demand import Demand
from ._model import annuity, loss_ratio_at
from ._system import System

Nodes = Float[Array, "*nodes"]
"""One number, or one for each price of a grid."""


class Adjoint(System):
    """The equation for z, where the best premium has a closed form.

    Its regime is −1 on the floor, 1 at the ceiling and 0 between.
    """

    demand: Demand
    loss_ratio: Any
    decay: Scalar  # κ − α
    drift: Nodes  # μ
    horizon: Scalar
    lower: Scalar
    upper: Scalar
    cover: Scalar | None  # the floor is also at least this many times the loss ratio

    def floor(self, to_go: Scalar) -> Scalar:
        """The lowest premium allowed."""
        if self.cover is None:
            return self.lower
        return jnp.clip(self.cover * self.claims(to_go), self.lower, self.upper)

    def bounds(self, to_go: Scalar) -> tuple[Scalar, Scalar]:
        """The floor, and the highest premium worth charging."""
        return self.floor(to_go), self.demand.ceiling(self.floor(to_go), self.upper)

    def claims(self, to_go: Array) -> Array:
        """γ."""
        return loss_ratio_at(self.loss_ratio, self.horizon - to_go)

    @property
    def last_claims(self) -> Scalar:
        """γ_T."""
        return loss_ratio_at(self.loss_ratio, self.horizon)

    @property
    def is_light(self) -> bool:
        """Whether the equation is small, and linear with steady coefficients at a bound."""
        return self.demand.closed_form and not callable(self.loss_ratio)

    def value(self, to_go: Array, gain: Array) -> Array:
        """v."""
        return gain - self.last_claims * annuity(self.decay, to_go)

    def cost(self, to_go: Scalar, gain: Nodes, h: Scalar | None = None) -> Nodes:
        """c. A caller that has h passes it, because XLA would compute it twice."""
        return self.last_claims - divide(gain, annuity(self.decay, to_go) if h is None else h)

    def reported_cost(self, to_go: Scalar, gain: Nodes) -> Nodes:
        """c, with its one-sided derivative in τ at τ = 0."""
        last = jnp.broadcast_to(self.last_claims, gain.shape)
        premium, sales = self.decision(jnp.zeros_like(to_go), last)
        limit = last + self.claims(to_go) + to_go * (self.drift * last - sales * (premium - last))
        return jnp.where(to_go == 0, limit / 2, self.cost(to_go, gain))

    def unclipped(self, to_go: Scalar, cost: Nodes) -> Nodes:
        """The best premium before it is clipped to the bounds."""
        return self.demand.best_premium(cost, *self.bounds(to_go))

    def decision(
        self, to_go: Scalar, cost: Nodes, regime: Scalar | None = None
    ) -> tuple[Nodes, Nodes]:
        """k and G(k)."""
        free, (lower, upper) = self.unclipped(to_go, cost), self.bounds(to_go)
        side = _side(free, lower, upper) if regime is None else regime
        premium = jnp.where(side < 0, lower, jnp.where(side > 0, upper, free))
        sales = self.demand.continued(premium)
        return premium, jnp.where((side != 0) & (sales <= 0), 0, sales)

    def business(self, to_go: Scalar, cost: Nodes, regime: Scalar | None) -> tuple[Nodes, Nodes]:
        """G, and the income kG that it brings."""
        premium, sales = self.decision(to_go, cost, regime)
        return sales, sales * premium

    def change(self, to_go: Scalar, h: Scalar, gain: Nodes, sales: Nodes, written: Nodes) -> Nodes:
        """dz/dτ for this `business`."""
        last = self.last_claims
        growth = self.drift - self.decay + sales
        change = growth * gain + h * (written - (sales + self.drift) * last)
        return change + (last - self.claims(to_go)) if callable(self.loss_ratio) else change

    def motion(self, to_go: Scalar, gain: Nodes, regime: Scalar | None) -> tuple[Nodes, Nodes]:
        """dz/dτ at the best premium, and its derivative in z."""
        h = annuity(self.decay, to_go)
        sales, written = self.business(to_go, _held(self.cost(to_go, gain, h)), regime)
        return self.change(to_go, h, gain, sales, written), self.drift - self.decay + sales

    def snowballs(self) -> Array:
        """A guess at whether sales will outgrow the decay, so that early errors are magnified.

        With linear demand and no drift, c has a steady state only while the first G is below half
        of κ − α.
        """
        _, sales = self.decision(jnp.zeros_like(self.horizon), self.last_claims)
        return 1.8 * sales > self.decay - self.drift

    def worth(self, gain: Scalar) -> Scalar:
        """What the error of the last z is measured against."""
        book = self.last_claims * annuity(jnp.abs(self.decay), self.horizon)
        return jnp.abs(gain) + 0.05 * book

    def rate(self, x: Scalar, y: Nodes, regime: Scalar | None) -> Nodes:
        return self.motion(x, y, regime)[0]

    def scale(self, x: Scalar, y: Nodes) -> Nodes:
        return jnp.abs(y) + 0.05 * self.last_claims * annuity(self.decay, x)

    def longest_step(self, x: Scalar) -> Scalar:
        # The derivatives have transients even where z has none, so short steps come first.
        fastest = jnp.maximum(jnp.abs(self.decay), jnp.abs(self.drift - self.decay).max())
        fading = (self.decay >= 0) & (self.drift.max() <= self.decay)
        step = jnp.minimum(0.3 + jnp.where(fading, 0.15 * fastest * x, 0), 2.5) / fastest
        return jnp.minimum(step, self.horizon / (64 if callable(self.loss_ratio) else 4))

    def regime(self, x: Scalar, y: Nodes) -> Scalar | None:
        return _side(self.unclipped(x, self.cost(x, y)), *self.bounds(x))

    def margin(self, x: Scalar, y: Nodes, regime: Scalar) -> Scalar:
        free, (lower, upper) = self.unclipped(x, self.cost(x, y)), self.bounds(x)
        inside = jnp.minimum(free - lower, upper - free)
        return jnp.where(regime < 0, lower - free, jnp.where(regime > 0, free - upper, inside))

    def escaped(self, x: Scalar, y: Nodes, patience: Scalar | None = None) -> Array | None:
        """Whether c must reach 0, where a demand that is infinite at the floor has no optimum.

        As c falls the profit rises, and h only grows, so c' ≤ −`pull`/h from here on. Where the
        loss ratio or the price can change, that is trusted only for a short time, `patience`.
        """
        if self.demand.always_finite:
            return None
        h = annuity(self.decay, x)
        cost = self.cost(x, y, h)
        premium, sales = self.decision(x, cost)
        pull = h * (sales * (premium - cost) - jnp.maximum(self.drift, 0) * cost) - self.claims(x)
        if patience is None:
            patience = 1e-3 * x if callable(self.loss_ratio) else self.horizon
        falls = (pull > 0) & (pull * jnp.minimum(self.horizon - x, patience) > cost * h)
        singular = self.demand.rate(self.floor(x)) == jnp.inf
        return ((singular & (falls | (cost <= 0))) | (premium == jnp.inf)).any()


@jax.custom_jvp
def _held(cost: Nodes) -> Nodes:
    """`cost`, fixed in the first derivative only, where a best premium's movement cancels."""
    return cost


@functools.partial(_held.defjvp, symbolic_zeros=True)
def _held_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Any]:
    return primals[0], SymbolicZero(jax.typeof(primals[0]).to_tangent_aval())


def _side(premium: Nodes, lower: Scalar, upper: Scalar) -> Nodes:
    one = jnp.ones_like(premium)
    return jnp.where(premium < lower, -one, jnp.where(premium > upper, one, 0))

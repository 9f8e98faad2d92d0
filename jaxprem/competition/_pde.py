"""Any other market, by the method of lines in x = log p̄.

The value of a unit of exposure, u = p̄·v, solves the paper's equation (57):

    u_τ = m·u_p + s²·u_pp/2 + (α − κ)u − γp̄ + max_k G(k)(u + k·p̄·h)

For dx = b·dt + σ·dZ this is the adjoint equation at each price, with μ = b + σ²/2 and the added
terms (b + σ²)v_x + σ²v_xx/2. Expectations come from the transpose of the same differences.
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import Status, exprel, scan
from ._adjoint import Adjoint
from ._book import Book
from ._diffuse import diffuse
from ._integrate import along
from ._market import Market, linearised
from ._model import Model
from ._rule import Tabled
from ._system import State, System

DEFAULT_NODES = 81
_FIRST = (-1, 9, -45, 0, 45, -9, 1)  # over 60
_SECOND = (2, -27, 270, -490, 270, -27, 2)  # over 180
_SIXTH = (1, -6, 15, -20, 15, -6, 1)


class Grid(eqx.Module):
    """Equally spaced log prices, one of which is the starting price."""

    market: Market
    offsets: Float[Array, "nodes"]  # from the starting log price
    spacing: Scalar
    stiffness: Scalar

    @property
    def log_prices(self) -> Array:
        """x."""
        return jnp.log(self.market.price) + self.offsets

    @property
    def start(self) -> Array:
        """1 at the starting price, and 0 elsewhere."""
        return (self.offsets == 0).astype(self.offsets.dtype)

    def growth(self, time: Array) -> Array:
        """μ at each price."""
        drift, volatility = self.market.log_dynamics(self.log_prices, time)
        return drift + volatility**2 / 2

    def generator(self, values: Array, time: Array, tilt: int = 0) -> Array:
        """(b + tilt·σ²)f' + σ²f''/2, to fifth order and upwind, so that σ may be 0."""
        drift, volatility = self.market.log_dynamics(self.log_prices, time)
        speed = (drift + tilt * volatility**2) / (60 * self.spacing)
        padded = jnp.concatenate([values[:1]] * 3 + [values] + [values[-1:]] * 3)
        first, second, sixth = (
            sum(w * (padded[i : i + values.size] - values) for i, w in enumerate(row) if i != 3)
            for row in (_FIRST, _SECOND, _SIXTH)
        )
        spread = (volatility / self.spacing) ** 2 / 360
        return speed * first + jnp.abs(speed) * sixth + spread * second

    def flow(self, masses: Array, time: Array) -> Array:
        """The rate at which `masses` on the nodes change as the price moves."""
        return jax.linear_transpose(lambda f: self.generator(f, time), masses)(masses)[0]


def grid_for(market: Market, horizon: Array, nodes: int, stretch: Array | float = 1.0) -> Grid:
    """A grid over six standard deviations around the price's likely path, times `stretch`."""
    fixed, horizon = jax.lax.stop_gradient((market, horizon))
    origin, zero = jnp.log(fixed.price), jnp.zeros_like(horizon)
    times = horizon * jnp.linspace(0, 1, 129, dtype=horizon.dtype) ** 2

    def spread(state: tuple[Array, Array], leg: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (mean, variance), (time, gap) = state, leg
        drift, slope, volatility = linearised(fixed, origin + mean, time + gap / 2)
        mean += drift * gap * exprel(slope * gap)
        variance += (2 * slope * variance + volatility**2) * gap * exprel(2 * slope * gap)
        return (mean, variance), (mean, jnp.maximum(variance, 0))

    _, (mean, variance) = scan(spread, (zero, zero), (times[:-1], jnp.diff(times)))
    low = jnp.minimum((mean - 6 * jnp.sqrt(variance)).min(), 0)
    high = jnp.maximum((mean + variance + 6 * jnp.sqrt(variance)).max(), 0)
    pad = jnp.maximum(0.08 * (high - low), 0.2)
    spacing = stretch * (high - low + 2 * pad) / (nodes - 1)
    below = jnp.round((nodes - 1) / 2 - (low + high) / 2 / spacing)
    offsets = spacing * (jnp.arange(nodes, dtype=horizon.dtype) - below)

    drift, volatility = jax.vmap(lambda t: fixed.log_dynamics(origin + offsets, t))(times[::4])
    speed = jnp.abs(drift) + volatility**2
    stiffness = (3.1 * (volatility / spacing) ** 2 + speed * (1 + 1.7 / spacing)).max()
    return Grid(market, offsets, spacing, stiffness)


class Lines(System):
    """The equation for z at every price of a grid."""

    adjoint: Adjoint
    grid: Grid

    def local(self, to_go: Array) -> Adjoint:
        """The adjoint equation with each price's own growth rate."""
        drift = self.grid.growth(self.adjoint.horizon - to_go)
        return dataclasses.replace(self.adjoint, drift=drift)

    def rate(self, x: Array, y: Array, regime: Array | None) -> Array:
        moved = self.grid.generator(y, self.adjoint.horizon - x, tilt=1)
        return self.local(x).rate(x, y, None) + moved

    def scale(self, x: Array, y: Array) -> Array:
        return self.adjoint.worth(y) + 0.01 * jnp.abs(y).max()

    def longest_step(self, x: Array) -> Array:
        stable = 2 / (self.grid.stiffness + jnp.abs(self.adjoint.decay))
        return jnp.minimum(
            jnp.minimum(stable, self.adjoint.horizon / 64), self.adjoint.longest_step(x)
        )

    def escaped(self, x: Array, y: Array) -> Array | None:
        return self.local(x).escaped(x, y, 0.1 * self.longest_step(x))


class _Forward(System):
    """The expected book under a rule, for a unit of exposure at a unit price and no income.

    The state is the expected exposure at each price, then income and wealth.
    """

    model: Model
    lines: Lines
    costs: Tabled

    def rate(self, x: Scalar, y: State, regime: Scalar | None) -> State:
        model, adjoint, grid = self.model, self.lines.adjoint, self.lines.grid
        masses, (income, wealth), to_go = y[:-2], y[-2:], model.horizon - x
        sales, written = adjoint.business(to_go, self.costs(to_go), None)
        volume = masses * jnp.exp(grid.offsets)
        money = (
            volume @ written - model.lapse_rate * income,
            income - adjoint.claims(to_go) * volume.sum() - model.dividend_rate * wealth,
        )
        moved = grid.flow(masses, x) + (sales - model.lapse_rate) * masses
        return jnp.append(moved, jnp.stack(money))

    def scale(self, x: Scalar, y: State) -> State:
        masses, (income, wealth) = jnp.abs(y[:-2]), jnp.abs(y[-2:])
        money = income + masses @ jnp.exp(self.lines.grid.offsets)
        sizes = jnp.stack([money, wealth + money * self.longest_step(x)])
        return jnp.append(jnp.full_like(masses, masses.sum()), sizes)

    def longest_step(self, x: Scalar) -> Scalar:
        fastest = self.lines.grid.stiffness + self.model.lapse_rate + self.model.dividend_rate
        return jnp.minimum(2 / fastest, self.model.horizon)


def expected_book(
    model: Model, lines: Lines, costs: Tabled, times: Float[Array, "times"], tolerance: Scalar
) -> Book:
    """What a unit of exposure at a unit price, with no income or wealth, is at rising `times`."""
    start = jnp.pad(lines.grid.start, (0, 2))
    path = along(diffuse, _Forward(model, lines, costs), start, times, tolerance)
    return Book(path[:, :-2].sum(1), path[:, -2], path[:, -1])


def gain_on_grid(
    model: Model, adjoint: Adjoint, tolerance: Scalar, nodes: int, reverse: bool = False
) -> tuple[Scalar, tuple[Scalar, Scalar]]:
    """z at the start; how far a wider and coarser grid is from it, and the status."""

    def run(stretch: Scalar) -> tuple[Scalar, Scalar]:
        grid = grid_for(model.market, model.horizon, nodes, stretch)
        start = jnp.zeros_like(grid.offsets)
        end = diffuse(Lines(adjoint, grid), start, start[0], model.horizon, tolerance, reverse)
        return end.state @ grid.start, end.status

    (gain, check), status = jax.vmap(run)(jnp.asarray([1, 1.4], tolerance.dtype))
    miss = jax.lax.stop_gradient(jnp.abs(gain - check))
    return gain, (miss, jnp.where(status[0] == Status.OK, status[1], status[0]))


class _Law(System):
    """The law of the price, weighted by the price, so that its total is E[p̄(t)]/p̄(0)."""

    grid: Grid
    horizon: Array

    def rate(self, x: Array, y: Array, regime: Array | None) -> Array:
        (moved,) = jax.linear_transpose(lambda f: self.grid.generator(f, x, tilt=1), y)(y)
        return moved + self.grid.growth(x) * y

    def scale(self, x: Array, y: Array) -> Array:
        return jnp.abs(y).sum()

    def longest_step(self, x: Array) -> Array:
        return jnp.minimum(2 / self.grid.stiffness, self.horizon)


def mean_growth(market: Market, times: Array, tolerance: Array) -> Array:
    """E[p̄(t)]/p̄(0) at rising `times`. It is NaN if a wider and coarser grid disagrees."""

    def on_grid(stretch: Array) -> Array:
        grid = grid_for(market, times[-1], DEFAULT_NODES, stretch)
        return along(diffuse, _Law(grid, times[-1]), grid.start, times, tolerance).sum(1)

    mean, check = jax.vmap(on_grid)(jnp.asarray([1, 1.4], times.dtype))
    return jnp.where(jnp.abs(check / mean - 1).max() < 1e-3, mean, jnp.nan)

"""The best strategy over time, the book that it builds, and the same strategy as a rule."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import by_forward_mode
from ._adjoint import Adjoint
from ._book import Book, lognormal_paths
from ._diffuse import diffuse
from ._integrate import along
from ._market import LogNormalMarket, linearised
from ._model import Model, initial_income, retained
from ._pde import Lines, expected_book, grid_for
from ._rule import EDGE, INTERVALS, Feedback, Response, Tabled, graded, grading
from ._searched import Searched, adjoint_of
from ._system import step_tolerance

_TABLED = INTERVALS + 1  # the rule's own times come before those that were asked for
Times = Float[Array, "times"]
Table = Float[Array, "times nodes"]


class Trace(NamedTuple):
    """What a `Solution` reports beside its value."""

    paths: tuple[Times, ...]  # k, v, q, Q and w
    rule: Feedback
    excess: Scalar  # the most of G − κ
    margin: Scalar  # the least of k − γ on a sale
    final: Scalar  # E[w(T)]


def trace(model: Model, times: Times, tolerance: Scalar, alive: Scalar, nodes: int) -> Trace:
    """The paths at `times`. If `alive` is NaN instead of 1, no step is taken."""
    run = functools.partial(_trace, nodes=nodes)
    if not isinstance(model.market, LogNormalMarket):
        return by_forward_mode(run, dense=True)(model, times, tolerance, alive)
    # A gradient that does not use the paths then never compiles their derivatives.
    return jax.checkpoint(run)(model, times, tolerance, alive)


def _trace(model: Model, times: Times, tolerance: Scalar, alive: Scalar, nodes: int) -> Trace:
    market, horizon = model.market, model.horizon
    zero = jnp.zeros_like(horizon)
    _, reversion, _ = linearised(market, jnp.log(market.price), zero)
    crowding = grading(model.lapse_rate + model.dividend_rate + jnp.abs(reversion), horizon)
    to_go = jnp.concatenate([horizon * graded(crowding), horizon - times])
    order = jnp.argsort(jax.lax.stop_gradient(to_go), stable=True)
    knots, back = to_go[order] * alive, jnp.zeros_like(order).at[order].set(jnp.arange(order.size))
    start = Book(model.exposure, initial_income(model), model.wealth)

    if isinstance(market, LogNormalMarket):
        adjoint, covered, here = adjoint_of(model, market.drift), None, jnp.ones(1, zero.dtype)
        # A derivative errs by the length of the step that passes a corner of the curve.
        tight = 1e-4 * tolerance if isinstance(adjoint, Searched) else 1e-11 + 1e-5 * tolerance
        tight = step_tolerance(zero, jnp.minimum(tolerance, tight))
        gains, book = lognormal_paths(model, adjoint, start, knots, tight)
        gains, book = gains[back, None], Book(*(path[back] for path in book))
        costs = jax.vmap(adjoint.reported_cost)(to_go, gains)
    else:
        adjoint, grid = adjoint_of(model, zero), grid_for(market, horizon, nodes)
        lines, here = Lines(adjoint, grid), grid.start
        covered = jnp.exp(grid.log_prices[jnp.array([EDGE, -1 - EDGE])])
        gains = along(diffuse, lines, jnp.zeros_like(here), knots, tolerance)[back]
        costs = jax.vmap(lines.local(zero).reported_cost)(to_go, gains)
        tabled = Tabled(costs[:_TABLED], horizon, crowding)
        unit = expected_book(model, lines, tabled, (horizon - knots)[::-1], tolerance)
        book = _scaled(model, start, Book(*(path[::-1][back] for path in unit)), horizon - to_go)

    strategy: Any = _response if isinstance(adjoint, Searched) else _feedback
    premium, sales, rule = strategy(adjoint, costs[:_TABLED], costs @ here, covered, crowding)
    paths = premium, adjoint.value(to_go, gains @ here), *book
    margin = jnp.where(sales > 0, premium - adjoint.claims(to_go), 0)[:_TABLED].min()
    excess = sales[:_TABLED].max() - model.lapse_rate
    flags = jax.lax.stop_gradient((excess, margin, book.wealth[0]))
    return Trace(tuple(path[_TABLED:] for path in paths), rule, *flags)


def _feedback(
    adjoint: Adjoint, table: Table, costs: Times, covered: Array | None, crowding: Scalar
) -> tuple[Times, Times, Feedback]:
    """k and G at these `costs`, and the rule for a `table` of costs."""
    zero = jnp.zeros_like(crowding)
    lower, upper = adjoint.bounds(zero)
    table = jnp.clip(adjoint.unclipped(zero, table), lower - 1, upper + 1)
    upper = jnp.minimum(upper, jnp.maximum(table.max(), lower) + 1)
    rule = Feedback(adjoint.horizon, covered, table, crowding, lower, upper)
    return *adjoint.decision(zero, costs), rule


def _response(
    adjoint: Searched, table: Table, costs: Times, covered: Array | None, crowding: Scalar
) -> tuple[Times, Times, Feedback]:
    """The same where the premium can jump. A fast-growing book has costs far below 0."""
    least, most = jax.lax.stop_gradient((table.min() - 0.01, table.max() + 0.01))
    spread = jnp.linspace(jnp.arcsinh(least), jnp.arcsinh(most), 512, dtype=costs.dtype)
    known = jnp.sinh(spread)
    both = adjoint.best(jnp.zeros_like(crowding), jnp.append(known, costs))
    premiums, sales = (x[: known.size] for x in both)
    bounds = premiums[0], premiums[-1]
    rule = Response(adjoint.horizon, covered, table, crowding, *bounds, known, premiums, sales)
    return both[0][known.size :], both[1][known.size :], rule


def _scaled(model: Model, start: Book, unit: Book, times: Times) -> Book:
    """The book that grows from `start`, given that of a unit of exposure at a unit price."""
    volume = start.exposure * model.market.price
    return Book(
        start.exposure * unit.exposure,
        start.income * jnp.exp(-model.lapse_rate * times) + volume * unit.income,
        start.wealth * jnp.exp(-model.dividend_rate * times)
        + start.income * retained(model.lapse_rate, model.dividend_rate, times)
        + volume * unit.wealth,
    )

"""The optimal strategy, from the adjoint equation or, in a general market, from its PDE.

The value and the paths are separate kernels, so that a compiled function that reads only the value
never computes the paths.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    NON_NEGATIVE,
    Domain,
    Numbers,
    Result,
    Status,
    as_count,
    by_forward_mode,
    diagnostic,
    epsilon,
    first_failure,
    infinite_if_unbounded,
    kernel,
)
from ._adjoint import Adjoint, Book, adjoint_of, lognormal_paths
from ._integrate import integrate, integrate_along, integrate_scalar, step_tolerance
from ._market import LogNormalMarket, linearised
from ._model import (
    Model,
    annuity,
    checked_times,
    initial_income,
    resolve_times,
    retained,
    terminal_wealth,
)
from ._pde import DEFAULT_NODES, Lines, expected_book, grid_for
from ._rule import EDGE, Feedback, Rule, graded, grading

_TOLERANCE = Domain(0, 1)


class Solution(Result):
    """The best strategy and where it leads. In a random market the paths are expectations.

    Attributes:
        value: The expected wealth at the horizon.
        error: An estimate of its absolute error.
        times: The times of the five paths that follow.
        relative_premium: k, if the market's price is then what it is at the start.
        adjoint: v at that price: a unit of exposure adds p̄·v·e^{−α(T−t)} to the value.
        exposure: q.
        income: Q.
        wealth: w.
        withdrawal: Whether new business falls short of lapses throughout, G(k) < κ.
        growth: Whether it exceeds them at some time.
        loss_leading: Whether policies are at some time sold below the loss ratio, k < γ.
        rule: The feedback rule: `rule(price, time)` is k.
    """

    value: Array = infinite_if_unbounded()
    error: Array
    times: Array = diagnostic()
    relative_premium: Array
    adjoint: Array
    exposure: Array
    income: Array
    wealth: Array
    withdrawal: Array
    growth: Array
    loss_leading: Array
    rule: Rule


class LossLeadingCost(Result):
    """What it costs never to charge less than the loss ratio.

    Attributes:
        cost: The expected wealth given up, `value − restricted_value`.
        value: That of the best strategy.
        restricted_value: That of the best strategy with k ≥ γ. It is kept under `UNBOUNDED`.
    """

    cost: Array = infinite_if_unbounded()
    value: Array = infinite_if_unbounded()
    restricted_value: Array = diagnostic()


class _Value(Result):
    value: Array = infinite_if_unbounded()
    error: Array


def solve(
    model: Model,
    times: Numbers | None = None,
    *,
    tolerance: float | None = None,
    nodes: int = DEFAULT_NODES,
) -> Solution:
    """The strategy that maximises the expected wealth at the horizon.

    Under `jit`, reading only `.value` skips the work for the paths, which is most of it. A value
    that could not be found is never finite. `.status` also answers for the paths.

    Args:
        model: The insurer and its market.
        times: When to report the paths, in any order and shape within [0, horizon]. By default
            101 equally spaced times.
        tolerance: The relative error allowed in each step. The default gives results to 1e-6, or
            to 1e-3 in float32.
        nodes: The number of prices on the grid, from 33 to 1,025, unless the market is lognormal.
            The status is `TOO_SMALL` if the error may exceed 1e-4 of the book's worth (1e-3 in
            float32).
    """
    times, nodes = checked_times(times, model.horizon), as_count("nodes", nodes, 33, 1025)
    found = _value(model, times, tolerance, nodes)
    paths = _paths(model, times, tolerance, nodes, jax.lax.stop_gradient(found))
    return dataclasses.replace(paths, value=found.value)


@kernel(tolerance=_TOLERANCE)
def loss_leading_cost(
    model: Model, *, tolerance: float | None = None, nodes: int = DEFAULT_NODES
) -> LossLeadingCost:
    """The cost of raising the floor on the relative premium to the loss ratio at each time.

    A ceiling below the loss ratio still holds. The arguments are those of `solve`.
    """
    nodes, covers = as_count("nodes", nodes, 33, 1025), jnp.arange(2, dtype=model.horizon.dtype)
    both = jax.vmap(lambda cover: _best_value(model, tolerance, nodes, cover))(covers)
    value, restricted = jnp.where(both.ok, both.value, jnp.nan)
    # Where the floor never binds the two differ by their errors alone.
    cost = jnp.where(value - restricted <= both.error.sum(), 0, value - restricted)
    status = jnp.where(both.ok[0], both.status[1], both.status[0])
    return LossLeadingCost(cost, value, restricted, status=status)


def _tolerance(model: Model, given: Array | float | None) -> Array:
    # Kinks that the steps cannot land on deceive the error estimate, which must then be stricter.
    smooth = model.demand.closed_form and not callable(model.loss_ratio)
    if isinstance(model.market, LogNormalMarket):
        default = 5e-5 if model.horizon.dtype == jnp.float32 else 5e-7 if smooth else 1e-9
    else:
        default = 1e-7 if smooth else 1e-8
    return step_tolerance(model.horizon, default if given is None else given)


@kernel(times=NON_NEGATIVE, tolerance=_TOLERANCE)
def _value(model: Model, times: Array | None, tolerance: float | None, nodes: int) -> _Value:
    found = _best_value(model, tolerance, nodes)
    _, late = resolve_times(times, model.horizon)
    status = first_failure((late, Status.INVALID_INPUT), (~found.ok, found.status))
    return _Value(found.value, found.error, status=status)


def _best_value(
    model: Model, given: float | None, nodes: int, cover: Array | None = None
) -> _Value:
    horizon, zero = model.horizon, jnp.zeros_like(model.horizon)
    tolerance, double = _tolerance(model, given), zero.dtype == jnp.float64
    if isinstance(model.market, LogNormalMarket):
        adjoint = adjoint_of(model, model.market.drift, cover)
        gain, miss, status = integrate_scalar(adjoint, horizon, tolerance)
        coarse = Status.NOT_CONVERGED
    else:
        adjoint = adjoint_of(model, zero, cover)
        on_grid = by_forward_mode(functools.partial(_gain_on_grid, nodes=nodes), dense=True)
        gain, miss, status = on_grid(model, adjoint, tolerance)
        miss, coarse = miss + tolerance * adjoint.worth(gain), Status.TOO_SMALL
    value = terminal_wealth(model, adjoint.value(horizon, gain))
    worth = jnp.abs(gain) + 0.1 * annuity(adjoint.decay, horizon)
    unit = model.exposure * model.market.price * jnp.exp(-model.dividend_rate * horizon)
    error = unit * miss + 4 * epsilon(value) * jnp.abs(value)
    status = first_failure(
        (status != Status.OK, status),
        (~jnp.isfinite(value), Status.NOT_CONVERGED),
        (miss > jnp.maximum(1e-4 if double else 1e-3, 2 * tolerance) * worth, coarse),
    )
    return _Value(value, jax.lax.stop_gradient(error), status=status)


def _gain_on_grid(
    model: Model, adjoint: Adjoint, tolerance: Array, nodes: int
) -> tuple[Array, Array, Array]:
    """z at the start, how far a wider and coarser grid is from it, and the status."""

    def run(stretch: Array) -> tuple[Array, Array]:
        grid = grid_for(model.market, model.horizon, nodes, stretch)
        start = jnp.zeros_like(grid.offsets)
        end = integrate(Lines(adjoint, grid), start, start[0], model.horizon, tolerance)
        return end.state @ grid.start, end.status

    (gain, check), status = jax.vmap(run)(jnp.asarray([1, 1.4], tolerance.dtype))
    miss = jax.lax.stop_gradient(jnp.abs(gain - check))
    return gain, miss, jnp.where(status[0] == Status.OK, status[1], status[0])


@kernel(times=NON_NEGATIVE, tolerance=_TOLERANCE)
def _paths(
    model: Model, times: Array | None, tolerance: float | None, nodes: int, found: _Value
) -> Solution:
    times, _ = resolve_times(times, model.horizon)
    # A scenario that has already failed stops at its first step.
    trace = by_forward_mode(functools.partial(_trace, nodes=nodes), dense=True)
    paths, rule, excess, margin, final = trace(
        model, times.ravel(), _tolerance(model, tolerance), jnp.where(found.ok, 1, found.value * 0)
    )
    premium, adjoint, exposure, income, wealth = (path.reshape(times.shape) for path in paths)
    finite = jnp.isfinite(jnp.stack(paths)).all() & jnp.isfinite(final)
    return Solution(
        found.value,
        jax.lax.stop_gradient(found.error + jnp.abs(final - found.value)),
        times,
        premium,
        adjoint,
        exposure,
        income,
        wealth,
        excess < 0,
        excess > 0,
        margin < 0,
        rule,
        status=first_failure((~found.ok, found.status), (~finite, Status.NOT_CONVERGED)),
    )


def _trace(
    model: Model, times: Array, tolerance: Array, alive: Array, nodes: int
) -> tuple[tuple[Array, ...], Feedback, Array, Array, Array]:
    """The five paths, the rule, the most of G − κ, the least of k − γ on a sale, and E[w(T)]."""
    market, horizon = model.market, model.horizon
    zero = jnp.zeros_like(horizon)
    _, reversion, _ = linearised(market, jnp.log(market.price), zero)
    crowding = grading(model.lapse_rate + model.dividend_rate + jnp.abs(reversion), horizon)
    to_go = jnp.concatenate([horizon * graded(crowding), horizon - times])
    tabled = to_go.size - times.size
    order = jnp.argsort(jax.lax.stop_gradient(to_go), stable=True)
    knots, back = to_go[order] * alive, jnp.argsort(order)
    start = Book(model.exposure, initial_income(model), model.wealth)

    if isinstance(market, LogNormalMarket):
        adjoint, covered, here = adjoint_of(model, market.drift), None, jnp.ones(1, zero.dtype)
        tight = step_tolerance(zero, jnp.minimum(tolerance, 1e-11 + 1e-5 * tolerance))
        gains, book = lognormal_paths(model, adjoint, start, knots, tight)
        gains, book = gains[back, None], Book(*(path[back] for path in book))
        ending = adjoint
    else:
        adjoint, grid = adjoint_of(model, zero), grid_for(market, horizon, nodes)
        lines, here = Lines(adjoint, grid), grid.start
        gains = integrate_along(lines, jnp.zeros_like(here), knots, tolerance)[back]
        covered, ending = jnp.exp(grid.log_prices[jnp.array([EDGE, -1 - EDGE])]), lines.local(zero)

    def decide(to_go: Array, gain: Array) -> Array:
        return adjoint.unclipped(to_go, ending.reported_cost(to_go, gain))

    free, (lower, upper) = jax.vmap(decide)(to_go, gains), adjoint.bounds(zero)
    table = jnp.clip(free[:tabled], lower - 1, upper + 1)
    upper_bound = jnp.minimum(upper, jnp.maximum(table.max(), lower) + 1)
    rule = Feedback(horizon, covered, table, crowding, lower, upper_bound)
    if not isinstance(market, LogNormalMarket):
        unit = expected_book(model, grid, rule, (horizon - knots)[::-1], tolerance)
        book = _scaled(model, start, Book(*(path[::-1][back] for path in unit)), horizon - to_go)

    premium = free @ here
    premium = jnp.where(premium < lower, lower, jnp.where(premium > upper, upper, premium))
    paths = premium, adjoint.value(to_go, gains @ here), *book
    premium, to_go = jax.lax.stop_gradient((premium[:tabled], to_go[:tabled]))
    sales = model.demand.rate(premium)
    margin = jnp.where(sales > 0, premium - adjoint.claims(to_go), 0).min()
    excess = sales.max() - model.lapse_rate
    return tuple(path[tabled:] for path in paths), rule, excess, margin, book.wealth[0]


def _scaled(model: Model, start: Book, unit: Book, times: Array) -> Book:
    """The book that grows from `start`, given that of a unit of exposure at a unit price."""
    volume = start.exposure * model.market.price
    return Book(
        start.exposure * unit.exposure,
        start.income * jnp.exp(-model.lapse_rate * times) + volume * unit.income,
        start.wealth * jnp.exp(-model.dividend_rate * times)
        + start.income * retained(model.lapse_rate, model.dividend_rate, times)
        + volume * unit.wealth,
    )

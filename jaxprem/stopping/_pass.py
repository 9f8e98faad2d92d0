"""One pass from the horizon to the start, over the `clocks` and `moments` of all times."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..numerics import scan, stored
from ._ages import Band, empty_table, recycled, row_of, stepped_back, turning
from ._claim import Ceiling, Law, claim_law, locate
from ._compiler import short_scan
from ._decision import ByNode
from ._lattice import MARGIN
from ._step import Claim, Clock, Moment, Problem, Stopping, payoffs

History = Float[Array, "times nodes"]
_STORED_CELLS = 2**24
"""A pass with more cells runs in chunks, and reverse mode stores only their starts."""
_CHUNK = 64


class Trail(NamedTuple):
    """Enough to take each step again, and the rule."""

    guess: History  # of J, before its last improvement
    jump: History
    onward: Band  # the row of this time's claim, one step later
    course: Any  # and its course now, as a `History`; None unless courses were asked for


class _Later(NamedTuple):
    payoff: ByNode
    jump: ByNode
    trend: ByNode  # the last change of `jump`
    onward: Band
    table: list[Band]


def run(
    problem: Problem,
    clocks: Clock,
    moments: Moment,
    jumps: History | None,
    with_trail: bool,
    loop: Callable[..., Any] = scan,
) -> tuple[History, Any]:
    """E(t, 0), and the `Trail` if it is wanted.

    `jumps` is J with one claim fewer. If it is None, claims are unlimited, and only the options up
    to the starting node are kept.
    """
    turned, knots = turning(problem.weights), claim_law(problem.claims)

    def back(later: _Later, now: tuple[Clock, Moment, Ceiling, Any]) -> tuple[_Later, Any]:
        clock, moment, ceiling, jump = now
        paying = payoffs(problem.utility, moment, problem.nodes)
        stopping = Stopping.at(problem, clock, moment, paying, later.payoff)

        def improve(guess: ByNode, _: Array) -> tuple[ByNode, tuple[ByNode, Array]]:
            option = stopping.option(guess, later.jump, later.onward.option)
            return claim.jump(option), (guess, option[: MARGIN + 1])

        if jump is None:  # J depends on itself, through the claims within this step
            claim = Claim.at(problem, law_at(knots, clock), ceiling, moment, paying)
            jump, rounds = short_scan(improve, later.jump + later.trend, np.arange(2))
            guess, option = (x[-1] for x in rounds)
        else:
            guess, option = jump, stopping.option(jump, later.jump, later.onward.option)

        terms = stopping.terms(jump, later.jump)
        table = stepped_back(later.table, turned, clock, terms, stopping.barred)
        trail = Trail(guess, jump, later.onward, row_of(table, clock.number).course)
        if problem.ages < problem.steps:
            table = [recycled(table[0], clock.number, problem.tail[clock.level])]
        trend = jnp.where(clock.last, 0, jump - later.jump)
        state = _Later(
            paying[0], jump, trend, row_of(table, clock.number + problem.ages - 1), table
        )
        return state, (option, trail if with_trail else None)

    table = empty_table(problem, with_trail)
    onward = jax.tree.map(lambda x: x[0], table[0])
    start = _Later(onward.option, onward.option, onward.option, onward, table)
    return loop(back, start, (clocks, moments, locate(moments.ceiling[:, 0]), jumps))[1]


def law_at(knots: Law, clock: Clock) -> Law:
    """The claim's law at one time."""
    return stored(jax.tree.map(clock.between, knots))


def run_for_reverse_mode(
    problem: Problem, clocks: Clock, moments: Moment, jumps: History | None, with_trail: bool
) -> tuple[History, Any]:
    """`run`, arranged so that JAX's own reverse mode stores little of it."""
    count = clocks.last.size

    def loop(back: Callable[..., Any], start: _Later, times: Any) -> tuple[_Later, Any]:
        def stretch(later: _Later, times: Any) -> tuple[_Later, Any]:
            return scan(jax.checkpoint(back, prevent_cse=False), later, times)

        if count * (problem.ages + 16) * problem.nodes <= _STORED_CELLS:
            return stretch(start, times)
        chunks = np.minimum(np.arange(-(-count // _CHUNK) * _CHUNK), count - 1).reshape(-1, _CHUNK)
        end, found = scan(jax.checkpoint(stretch), start, jax.tree.map(lambda x: x[chunks], times))
        return end, jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)

    return run(problem, clocks, moments, jumps, with_trail, loop)


def jumps_by_time(problem: Problem, clocks: Clock, moments: Moment, options: History) -> History:
    """J with one claim more than `options` allow."""
    knots = claim_law(problem.claims)

    @jax.checkpoint
    def jump(now: tuple[Clock, Moment, Ceiling, ByNode]) -> ByNode:
        clock, moment, ceiling, option = now
        paying = payoffs(problem.utility, jax.tree.map(lambda x: x[:1], moment), problem.nodes)
        return Claim.at(problem, law_at(knots, clock), ceiling, moment, paying).jump(option)

    return jax.lax.map(jump, (clocks, moments, locate(moments.ceiling[:, 0]), options))

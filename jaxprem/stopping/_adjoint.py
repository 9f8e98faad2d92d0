"""The value when claims are unlimited, and its derivative by the forward equation.

A quantity's shadow is the value's derivative in it. An option's shadow is the chance of reaching
its state under the best rule, which may be held fixed. So one pass from the start to the horizon
carries those chances along, and finds the shadow of all that each step takes from the model. It
needs only the `Trail`, where reverse mode would store the table of ages at every time.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import divide, scan, stored, varying, varying_axes
from ._ages import plan_after, weights_from
from ._claim import Ceiling, claim_law, locate
from ._compiler import if_needed, in_blocks, short_scan
from ._decision import ByNode, Terms, Weights, choose, option_shadows
from ._grid import BANDS
from ._lattice import MARGIN
from ._pass import History, Trail, law_at, run
from ._step import Claim, ClaimShadows, Clock, Moment, Problem, Stopping, payoffs


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def mixed_options(
    mix: tuple[tuple[int, float], ...], problem: Problem, clocks: Clock, moments: Moment
) -> tuple[Scalar, Float[Array, "times"]]:
    """Σ weight·option over the times and weights of `mix`, and the options without derivatives."""
    return _mixed(mix, run(problem, clocks, moments, None, False)[0])


def _mixed(mix: tuple[tuple[int, float], ...], options: History) -> tuple[Any, Array]:
    return sum(weight * options[time, MARGIN] for time, weight in mix), options[:, MARGIN]


@mixed_options.defjvp
def _mixed_options_jvp(mix: tuple, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    times, weights = zip(*mix, strict=True)
    seeds = np.bincount(times, weights)  # later levels are never visited

    @in_blocks
    def with_shadows(problem: Problem, clocks: Clock, moments: Moment) -> tuple:
        stage = problem, clocks, moments
        options, trail = run(*stage, None, True)
        return _mixed(mix, options), _forward_equation(*stage, trail, seeds.astype(options.dtype))

    (mixed, options), shadows = with_shadows(*primals)
    moved = tangents[0], _take(tangents[2], np.s_[: seeds.size])
    change = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, shadows, moved)))
    return (mixed, options), (change, jnp.zeros_like(options))


class _Earlier(NamedTuple):
    """The shadows that earlier steps have found."""

    problem: Problem
    jump: ByNode  # J now
    late_jump: ByNode  # and one step later
    onward: History  # that of the `Trail`: the chance of a claim then, and of waiting on after it


class _Choices(NamedTuple):
    """The shadows of what the choices of one step take."""

    weights: Weights  # with those of all earlier steps
    terms: Float[Array, "4 nodes"]
    onward: ByNode


class _Step(NamedTuple):
    """One step, taken again."""

    clock: Clock
    stopping: Stopping
    claim: Claim
    late_jump: ByNode
    onward: ByNode


def _forward_equation(
    problem: Problem, clocks: Clock, moments: Moment, trail: Trail, seeds: np.ndarray
) -> tuple[Problem, Moment]:
    """The shadows of the problem and of each moment, given the `seeds` of the options by time."""
    knots, index = claim_law(problem.claims), np.arange(seeds.size, dtype=np.uint32)
    # By how much the last band reaches past the end.
    overrun = max(seeds.size + (problem.ages // BANDS or 1) - clocks.last.size, 0)
    courses = jnp.pad(jnp.asarray(trail.onward.course), ((0, overrun), (0, 0)))
    ends = _take(moments, np.s_[: seeds.size]), _take(moments, np.maximum(index, 1) - 1)
    # Each step sees three times: its start, its middle and its end.
    spans = jax.tree.map(lambda now, later: jnp.column_stack([now, later[:, 0]]), *ends)
    axes = varying_axes(trail)

    def forward(
        earlier: _Earlier, now: tuple[Array, Moment, Ceiling, Scalar]
    ) -> tuple[_Earlier, Moment]:
        index, span, ceiling, seed = now
        clock, after = _take(clocks, index), jnp.maximum(index, 1) - 1
        paying, paid_back = jax.vjp(
            lambda utility, span: payoffs(utility, span, problem.nodes),
            *varying((problem.utility, span), axes),
        )
        step = _Step(
            clock,
            Stopping.at(problem, clock, span, paying[:2], paying[2]),
            Claim.at(problem, law_at(knots, clock), ceiling, span, paying[:2]),
            *stored((trail.jump[after], trail.onward.option[index])),
        )
        zeros, tail = jnp.zeros((4, problem.nodes), seed.dtype), problem.tail[clock.level]
        of = _Choices(earlier.problem.weights, zeros, zeros[0])
        if problem.ages == 1:  # those who were waiting are as young as ever
            waiting = jnp.where(clock.number == 0, 0, tail * earlier.onward[index + 1])
            of, _ = _at_age_zero(step, trail.jump[index], waiting, of)
        else:
            terms = step.stopping.terms(trail.jump[index], step.late_jump)
            of = _at_older_ages(problem, clock, terms, (courses, earlier.onward), index, of)

        trending = ~clocks.last[after]
        trend = jnp.where(trending, step.late_jump - trail.jump[jnp.maximum(after, 1) - 1], 0)
        guesses = jnp.stack([trail.guess[index], step.late_jump + trend])
        of, of_claim, of_guess = _rounds(step, guesses, seed, earlier.jump + of.terms[1], of)
        of_trend = jnp.where(trending, of_guess, 0)

        of_now, of_halfway, of_later = step.stopping.shadows(of.terms[0], of.terms[3])
        of_utility, of_span = paid_back(jnp.stack([of_now + of_claim.payoff, of_halfway, of_later]))
        at_start = np.array([1, 0, 0], seed.dtype)
        of_span = of_span._replace(ceiling=of_span.ceiling + of_claim.ceiling * at_start)
        if span.ruin_reward is not None:
            of_span = of_span._replace(ruin_reward=-of_claim.payoff.sum() * at_start)
        old, of_tail = earlier.problem, earlier.problem.tail
        if problem.ages == 1:
            of_tail = of_tail.at[clock.level].add(divide(of.onward @ step.onward, tail))
        shares = jnp.stack([1 - clock.blend, clock.blend])[:, None]
        of_problem = Problem(
            jax.tree.map(jnp.add, old.utility, of_utility),
            old.acceptance + of_claim.acceptance,
            of.weights,
            of_tail,
            old.claims.at[clock.knots].add(shares * of_claim.weights[None]),
            problem.steps,
        )
        of_jump = earlier.late_jump + of.terms[2] + of_guess + of_trend
        onward = jax.lax.dynamic_update_index_in_dim(earlier.onward, of.onward, index, 0)
        return _Earlier(of_problem, of_jump, -of_trend, onward), of_span

    zeros = jnp.zeros_like(courses)
    start = _Earlier(jax.tree.map(jnp.zeros_like, problem), zeros[0], zeros[0], zeros)
    times = index, spans, locate(spans.ceiling[:, 0]), seeds
    end, of_spans = scan(forward, start, times, reverse=True)
    return end.problem, jax.tree.map(lambda x: x[:, :2].at[:-1, 0].add(x[1:, 2]), of_spans)


def _rounds(
    step: _Step, guesses: Array, seed: Scalar, of_jump: ByNode, of: _Choices
) -> tuple[_Choices, ClaimShadows, ByNode]:
    """Back through the improvements of J, from the last guess, whose option takes the `seed`."""

    def back(sums: tuple, now: tuple[ByNode, Scalar]) -> tuple[tuple, None]:
        (of, of_claim, of_jump), (guess, seed) = sums, now
        option = step.stopping.option(guess, step.late_jump, step.onward)
        own, of_option = step.claim.shadows(option, of_jump)
        of_option += jnp.where(np.arange(option.size) == MARGIN, seed, 0)
        of, of_guess = _at_age_zero(step, guess, stored(of_option), of)
        return (of, jax.tree.map(jnp.add, of_claim, own), of_guess), None

    zeros, seeds = jnp.zeros_like(of_jump), seed * np.array([1, 0], seed.dtype)
    start = of, ClaimShadows(zeros, zeros[0], zeros, zeros[0]), of_jump
    return short_scan(back, start, (guesses, seeds))[0]


def _at_age_zero(
    step: _Step, jump: ByNode, chance: ByNode, of: _Choices
) -> tuple[_Choices, ByNode]:
    """`of` with one more choice at age 0, and the shadow of the `jump` that it used."""
    stopping, terms = step.stopping, step.stopping.terms(jump, step.late_jump)
    _, plan = choose(stopping.youngest, terms, step.onward[None], stopping.barred)
    of_weights, of_terms = option_shadows(plan, stopping.youngest, terms, chance[None])
    of_weights = _added(of.weights, of_weights, step.clock.level, jnp.uint32(0))
    of_onward = of.onward + jnp.where(plan.goes_on[0], chance, 0)
    return _Choices(of_weights, of.terms + of_terms, of_onward), of_terms[1]


def _at_older_ages(
    problem: Problem,
    clock: Clock,
    terms: Terms,
    claimed: tuple[History, History],
    index: Array,
    of: _Choices,
) -> _Choices:
    """`of` with the choices of all who still wait, from the course and chance of each claim.

    The last age is almost never reached, so those who pass it are left out.
    """
    height = problem.ages // BANDS

    def add_band(first: Array, of: _Choices) -> _Choices:
        ages = first + jnp.arange(height, dtype=first.dtype)[:, None]
        course, chance = (jax.lax.dynamic_slice_in_dim(x, index + first, height) for x in claimed)
        of_weights, of_terms = option_shadows(
            plan_after(course, ages.astype(course.dtype) - 1),
            weights_from(problem.weights, clock.level, first, height),
            terms,
            jnp.where(ages <= clock.number, chance, 0),
        )
        of_weights = _added(of.weights, of_weights, clock.level, first)
        return _Choices(of_weights, of.terms + of_terms, of.onward)

    def band(of: _Choices, first: Array) -> tuple[_Choices, None]:
        return if_needed(first <= clock.number, functools.partial(add_band, first), of), None

    return short_scan(band, of, np.arange(0, problem.ages, height, dtype=np.uint32))[0]


def _added(total: Weights, part: Weights, level: Array, first: Array) -> Weights:
    corner, before = (
        (level, first, *np.zeros(2, np.uint32)),
        weights_from(total, level, first, len(part.sums)),
    )
    return jax.tree.map(
        lambda table, old, new: jax.lax.dynamic_update_slice(table, (old + new)[None], corner),
        total,
        before,
        part,
    )


def _take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], tree)

"""The run that a sweep repeats: z at the horizon, with its error and its gradient.

The gradient is the envelope integral, summed step by step, at one reverse pass over each step
however many parameters there are. The error is carried along in the same way. Early errors can
grow a thousandfold, so a run that ends with too much starts again with shorter steps.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Scalar

from ..numerics import (
    Status,
    by_forward_mode,
    epsilon,
    opened,
    perturbed,
    select,
    shortcut,
    stored,
    while_loop,
)
from ._adjoint import Adjoint
from ._integrate import Moving
from ._lanes import in_lanes
from ._steps import Clock, judge, linear_misses, quadrature_error, relative, tsit5
from ._system import Span, step_tolerance


class _Problem(NamedTuple):
    span: Any  # of the adjoint equation
    tolerance: Scalar
    least: Scalar  # what errors are measured against while z is 0
    allowed: Scalar  # the relative error of a step, at the first try


class Estimate(NamedTuple):
    """z at the horizon, and a bound on its error to first order."""

    value: Scalar
    error: Scalar
    status: Scalar


class _Progress(NamedTuple):
    clock: Clock
    gain: Scalar
    error: Scalar
    gradient: list[Array]
    allowed: Scalar  # the relative error of a step


def final_gain(adjoint: Adjoint, tolerance: Scalar) -> Estimate:
    """z at the horizon to this relative error, or to the least that the dtype can give."""
    span = Span(adjoint, jnp.zeros_like(tolerance), adjoint.horizon)
    fixed, tolerance = jax.lax.stop_gradient((adjoint, tolerance))
    allowed = tolerance / 5
    if adjoint.is_light:  # shorter steps at once cost less than a second run
        allowed = jnp.where(fixed.snowballs(), tolerance / 100, allowed)
    least = fixed.worth(jnp.zeros_like(tolerance))
    return _estimate(_Problem(span, tolerance, least, step_tolerance(least, allowed)))


def _attempt(
    span: Any, gain: Scalar, clock: Clock, regime: Scalar | None, batched: bool
) -> tuple[Scalar, tuple[Scalar, Any]]:
    """z after the coming step; its error, and ∂z'/∂z at each stage."""

    def rate(s: Scalar, gain: Scalar) -> tuple[Scalar, tuple[Scalar, Scalar]]:
        change, growth = (span.width * x for x in span.system.motion(span.at(s), gain, regime))
        return change, (change, growth)

    end, error, (changes, growths) = tsit5(rate, gain, clock, batched and span.system.is_light)
    if span.system.is_light:
        # At a bound z grows at a steady rate, and that part is done exactly.
        exponent = stored(jnp.where(regime != 0, growths[0] * clock.step, 0))
        lacking, expected = (x * clock.step * changes[0] for x in linear_misses(exponent))
        end, error = stored(end + lacking), error - expected
    return end, (error, growths)


def _step(problem: _Problem, old: _Progress, batched: bool, moving: Moving) -> _Progress:
    (span, _, least, _), (clock, gain, *_) = problem, old
    regime = stored(span.system.regime(span.at(clock.now), gain))
    if moving:
        values, close = opened(span, moving)
        vjp: Any = jax.vjp  # whose stubs forget the pull-back beside `has_aux`
        end, pull_back, (error, growths) = vjp(
            lambda z, x: _attempt(close(x), z, clock, regime, batched), gain, values, has_aux=True
        )
        carried, added = pull_back(jnp.ones_like(end))
        gradient = [carried * x + dx for x, dx in zip(old.gradient, added, strict=True)]
    else:
        (end, (error, growths)), gradient = _attempt(span, gain, clock, regime, batched), []

    early, late = (stored(growths[i]) for i in (0, -1))
    # Tsit5's estimate can vanish by chance. This term of the same order cannot.
    error = jnp.abs(error) + 3e-4 * ((late - early) * clock.step) ** 2 * jnp.abs(end - gain)
    total = old.error * jnp.exp((early + late) * clock.step / 2) + error
    total += epsilon(end) * jnp.abs(end)
    fading = jnp.clip(late * (clock.next - 1), 0, 5)  # an error that will fade may be larger
    error = relative(error, (jnp.abs(end) + least) * (1 + fading * fading))
    if regime is None:  # the steps must then resolve the jumps of G, which the derivatives have
        error = jnp.maximum(error, clock.step * jnp.abs(quadrature_error(growths)))

    keep, clock = judge(span, clock, regime, (gain, end), error, old.allowed)
    return _Progress(clock, *select(keep, (end, total, gradient), old[1:4]), old.allowed)


def _again_if_rough(problem: _Problem, run: _Progress, moving: Moving) -> _Progress:
    wanted = problem.tolerance * (jnp.abs(run.gain) + problem.least)
    excess = jax.lax.stop_gradient(run.error / wanted)
    finer = step_tolerance(excess, run.allowed / (2 * excess * jnp.sqrt(jnp.sqrt(excess))))
    again = (run.clock.status == Status.OK) & (excess > 1) & (finer < run.allowed)
    return select(again, _begin(problem, moving)._replace(allowed=finer), run)


def _begin(problem: _Problem, moving: Moving) -> _Progress:
    span, *_, allowed = problem
    zero, gradient = jax.tree.map(jnp.zeros_like, (allowed, opened(span, moving)[0]))
    return _Progress(Clock.start(span, zero), zero, zero, gradient, allowed)


def _going(run: _Progress) -> Array:
    return run.clock.running


def _answer(run: _Progress) -> tuple[Estimate, list[Array]]:
    return Estimate(run.gain, run.error, run.clock.status), run.gradient


def _solved(problem: _Problem, moving: Moving) -> tuple[Estimate, list[Array]]:
    begin, step, review = (
        functools.partial(fn, moving=moving) for fn in (_begin, _step, _again_if_rough)
    )
    return in_lanes(begin, step, review, _going, _answer, problem)


@jax.custom_jvp
def _estimate(problem: _Problem) -> Estimate:
    return _solved(problem, ())[0]


@functools.partial(_estimate.defjvp, symbolic_zeros=True)
def _estimate_jvp(primals: tuple[_Problem], tangents: tuple[Any]) -> tuple[Estimate, Estimate]:
    moves = perturbed(tangents[0][0])
    moving = tuple(moves)

    def plainly(problem: _Problem) -> Any:  # for second derivatives
        def step(run: _Progress) -> _Progress:
            return _again_if_rough(problem, _step(problem, run, False, moving), moving)

        return _answer(while_loop(_going, step, _begin(problem, moving)))

    found, gradient = shortcut(
        _solved(*primals, moving), by_forward_mode(plainly, dense=True), *primals
    )
    zero = jnp.zeros_like(found.value)
    change = sum(((x * dx).sum() for x, dx in zip(gradient, moves.values(), strict=True)), zero)
    return found, Estimate(change, zero, zero)

"""Runs of a small `System`, which carry their own derivatives.

Each step is differentiated in reverse and chained to those before it. That costs one reverse pass
for each part of the state, however many parameters there are, and stores no solution.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Scalar

from ..numerics import Status, by_forward_mode, opened, perturbed, scan, select, while_loop
from ._steps import Clock, judge, relative, tsit5
from ._system import Run, Span, State, System

Moving = tuple[int, ...]
"""The places, among a span's leaves, of those to differentiate in."""


class _Progress(NamedTuple):
    clock: Clock
    state: State
    jacobian: Float[Array, "parts inputs"] | None  # in the first state, then the moving leaves


def integrate(system: System, state: State, start: Scalar, end: Scalar, tolerance: Scalar) -> Run:
    """Carry `state` from `start` to `end`, with this relative error in each step."""
    return _run(Span(system, start, end - start), state, tolerance)


def along(
    run: Callable[..., Run],
    system: System,
    state: State,
    knots: Float[Array, "knots"],
    tolerance: Scalar,
    restart: Callable[[State], State] = lambda state: state,
) -> Float[Array, "knots parts"]:
    """The state at each of the rising `knots`, by `run` from 0. It is NaN from a failure on."""

    def leg(state: State, ends: tuple[Scalar, Scalar]) -> tuple[State, State]:
        end = run(system, restart(state), *ends, tolerance)
        state = jnp.where(end.status == Status.OK, end.state, jnp.nan)
        return state, state

    return scan(leg, state, (jnp.pad(knots[:-1], (1, 0)), knots))[1]


@functools.partial(jax.jit, static_argnames="moving")  # a loop around it traces it once
def _march(span: Span, state: State, tolerance: Scalar, moving: Moving | None) -> tuple[Run, Any]:
    values, close = opened(span, moving or ())
    parameters, unravel = ravel_pytree(values)
    parameters = parameters.astype(state.dtype)

    def step(old: _Progress) -> _Progress:
        clock, y, jacobian = old
        regime = jax.lax.stop_gradient(span.system.regime(span.at(clock.now), y))

        def attempt(y: State, span: Span) -> tuple[State, tuple[State, State]]:
            def rate(s: Scalar, y: State) -> tuple[State, None]:
                return span.width * span.system.rate(span.at(s), y, regime), None

            end, error, _ = tsit5(rate, y, clock)
            return end, (end, error)

        if jacobian is None:
            _, (end, error) = attempt(y, span)
        else:
            (carried, added), (end, error) = jax.jacrev(
                lambda y, x: attempt(y, close(unravel(x))), (0, 1), has_aux=True
            )(y, parameters)
            jacobian = (carried.reshape(y.size, -1, 1) * jacobian[None]).sum(1)
            jacobian += jnp.pad(added.reshape(y.size, -1), ((0, 0), (y.size, 0)))
        error = relative(error, span.system.scale(span.at(clock.next), end))
        keep, clock = judge(span, clock, regime, (y, end), error, tolerance)
        return _Progress(clock, *select(keep, (end, jacobian), old[1:]))

    inputs = state.size + parameters.size
    identity = None if moving is None else jnp.eye(state.size, inputs, dtype=state.dtype)
    first = _Progress(Clock.start(span, state), state, identity)
    last = while_loop(lambda progress: progress.clock.running, step, first)
    return Run(last.state, last.clock.now, last.clock.status), last.jacobian


@jax.custom_jvp
def _run(span: Span, state: State, tolerance: Scalar) -> Run:
    return _march(span, state, tolerance, None)[0]


@functools.partial(_run.defjvp, symbolic_zeros=True)
def _run_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Run, Run]:
    moves = perturbed(tangents[0])
    march = by_forward_mode(functools.partial(_march, moving=tuple(moves)), dense=True)
    run, jacobian = march(*primals)
    first = perturbed(tangents[1]).get(0, jnp.zeros_like(run.state))
    change = jacobian @ jnp.concatenate([x.ravel() for x in (first, *moves.values())])
    return run, Run(change.reshape(first.shape), *map(jnp.zeros_like, run[1:]))

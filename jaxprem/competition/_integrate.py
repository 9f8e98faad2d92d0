"""Runs of a `System`. Each is mapped to [0, 1], which lets it be exported for a GPU."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import Status, by_forward_mode, epsilon, first_failure, perturbed
from ._steps import Landing, Span, System, Tsit5, field

MAX_STEPS = 200_000


class Run(NamedTuple):
    """Where a run ended. All are floats, so that they pass through derivative rules alike."""

    state: Any
    position: Array
    status: Array  # UNBOUNDED if it escaped


class Estimate(NamedTuple):
    """The end of a scalar run, and a bound on its error to first order."""

    value: Array
    error: Array
    status: Array


def step_tolerance(like: Array, wanted: Array | float) -> Array:
    """The relative error allowed in a step: as `wanted`, if the dtype can tell."""
    return jnp.maximum(jnp.asarray(wanted, like.dtype), 16 * epsilon(like))


def _run(span: Span, state: Any, tolerance: Array, solver: Tsit5) -> tuple[Run, Any]:
    fixed, tolerance = jax.lax.stop_gradient((span, tolerance))
    dtype, width = span.width.dtype, jnp.abs(fixed.width)
    # A NaN that depends on every parameter. Whatever is chosen against it is batched and perturbed
    # from the start, which spares JAX the passes over the loop that it takes to find that out.
    floats = jax.tree.leaves(eqx.filter(span, eqx.is_inexact_array))
    lost = jnp.nan * sum((x.ravel()[:1].sum() for x in floats), span.width)
    longest = fixed.system.longest_step(fixed.start + fixed.width)
    viable = jnp.isnan(lost) & (width <= MAX_STEPS * longest)
    for leaf in jax.tree.leaves(state):
        viable &= jnp.isfinite(leaf).all()
    first = jnp.minimum(fixed.system.longest_step(fixed.start) / width, 1)

    def escaped(t: Any, y: Any, args: Any, **_: Any) -> Any:
        span, y = jax.lax.stop_gradient((args[0], y))
        return span.system.escaped(span.at(t), y)

    watched = jax.eval_shape(escaped, width, state, (span, None)) is not None
    # A hopeless run starts from NaN with the shortest step, and so fails at once.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        solver,
        np.zeros((), dtype),
        np.ones((), dtype),
        None,
        jax.tree.map(lambda y: jnp.where(viable, y, lost), state),
        (span, None),
        saveat=diffrax.SaveAt(t1=True, solver_state=True),
        stepsize_controller=Landing(
            *(jnp.where(viable, x, epsilon(width) ** 2) for x in (tolerance, first))
        ),
        adjoint=diffrax.ForwardMode(),
        event=diffrax.Event(escaped) if watched else None,
        max_steps=MAX_STEPS,
        throw=False,
    )
    status = first_failure(
        (solution.result == diffrax.RESULTS.event_occurred, Status.UNBOUNDED),
        (solution.result != diffrax.RESULTS.successful, Status.NOT_CONVERGED),
    )
    state, reached = jax.tree.map(lambda x: x[0], (solution.ys, solution.ts))
    return Run(state, span.at(reached), status.astype(dtype)), solution.solver_state


def integrate(system: System, state: Any, start: Array, end: Array, tolerance: Array) -> Run:
    """Carry `state` from `start` to `end`. Only forward mode passes through this."""
    return _run(Span(system, start, end - start), state, tolerance, Tsit5())[0]


def integrate_along(
    system: System,
    state: Any,
    knots: Array,
    tolerance: Array,
    restart: Callable[[Any], Any] = lambda state: state,
) -> Any:
    """The state at each of the rising `knots`, starting from 0. It is NaN from a failure on."""

    def leg(state: Any, ends: tuple[Array, Array]) -> tuple[Any, Any]:
        run = integrate(system, restart(state), *ends, tolerance)
        state = jax.tree.map(lambda y: jnp.where(run.status == Status.OK, y, jnp.nan), run.state)
        return state, state

    return jax.lax.scan(leg, state, (jnp.pad(knots[:-1], (1, 0)), knots))[1]


def integrate_scalar(system: System, end: Array, tolerance: Array) -> Estimate:
    """One number that is 0 at x = 0, with a cheap gradient in all the parameters.

    Here `tolerance` is for the result. Early errors can grow a thousandfold, so the run is repeated
    with shorter steps until it is met, or the dtype has no more to give.
    """
    return _scalar(Span(system, jnp.zeros_like(end), end), tolerance)


def _refined(span: Span, tolerance: Array, gradient: bool) -> tuple[Estimate, Any]:
    solver, zero = Tsit5(True, gradient), jnp.zeros_like(span.width)
    tolerance, finest = jax.lax.stop_gradient(tolerance), step_tolerance(zero, 0)

    def attempt(state: tuple[Array, Any]) -> tuple[Array, Any]:
        allowed = jnp.maximum(state[0], finest)
        start = jnp.where(
            state[0] > 0, zero, jnp.nan
        )  # in a batch, those already done stop at once
        run, (error, partials) = _run(span, start, allowed, solver)
        excess = jax.lax.stop_gradient(error / (tolerance * span.system.worth(run.state)))
        again = (run.status == Status.OK) & (excess > 1) & (allowed > finest)
        finer = jnp.maximum(allowed / (2 * excess**1.25), finest)
        return jnp.where(again, finer, 0), (Estimate(run.state, error, run.status), partials)

    empty = Estimate(zero, zero, zero), solver.init(None, None, None, zero, (span,))[1]
    return jax.lax.while_loop(lambda state: state[0] > 0, attempt, (tolerance / 5, empty))[1]


@jax.custom_jvp
def _scalar(span: Span, tolerance: Array) -> Estimate:
    return _refined(span, tolerance, False)[0]


@functools.partial(_scalar.defjvp, symbolic_zeros=True)
def _scalar_jvp(primals: tuple[Span, Array], tangents: tuple[Span, Array]) -> tuple[Any, Any]:
    with_gradient = by_forward_mode(functools.partial(_refined, gradient=True), dense=True)
    found, gradient = with_gradient(*primals)
    partials = jax.tree.leaves(eqx.combine(gradient, primals[0]))
    zero = jnp.zeros_like(found.value)
    change = sum(((partials[i] * dx).sum() for i, dx in perturbed(tangents[0]).items()), zero)
    return found, Estimate(change, zero, zero)

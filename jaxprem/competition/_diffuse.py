"""Runs of a large `System`, one for each price of a grid, by diffrax."""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from ..numerics import (
    Status,
    by_forward_mode,
    epsilon,
    first_failure,
    in_moving,
    perturbed,
    varying_axes,
)
from ._system import MAX_STEPS, Run, Span, State, System

_FEW = 48  # parameters, up to which forward mode is the quicker


class _Controller(diffrax.PIDController):
    """Starts with its longest step. diffrax checks a given first step by a host callback."""

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *args: Any) -> Any:
        return super().init(terms, t0, t1, y0, t1 - t0, *args)


def diffuse(
    system: System,
    state: State,
    start: Scalar,
    end: Scalar,
    tolerance: Scalar,
    reverse: bool = False,
) -> Run:
    """Carry `state` from `start` to `end`. Only forward mode passes through, or only `reverse`."""
    adjoint = diffrax.RecursiveCheckpointAdjoint(256) if reverse else diffrax.ForwardMode()
    solver = diffrax.Tsit5(scan_kind="bounded" if reverse else "lax")

    def run(span: Span, state: State, tolerance: Scalar) -> Run:
        fixed, first, tolerance = jax.lax.stop_gradient((span, state, tolerance))
        # Constant ends let the run be exported for a GPU.
        zero, one = (np.asarray(x, state.dtype) for x in (0, 1))
        unit = fixed.system.scale(fixed.at(jnp.asarray(one)), first)
        unit = jnp.where(unit > 0, unit, epsilon(unit))

        def escaped(t: Any, y: Any, args: Any, **_: Any) -> Any:
            return fixed.system.escaped(fixed.at(t), jax.lax.stop_gradient(y) * unit)

        def rate(t: Any, y: Any, span: Any) -> State:
            return span.width * span.system.rate(span.at(t), y * unit, None) / unit

        watched = jax.eval_shape(escaped, zero, first, None) is not None
        steps = _Controller(
            tolerance / 2,
            tolerance / 2,
            norm=lambda error: jnp.where(jnp.isnan(error), jnp.inf, jnp.abs(error)).max(),
            dtmin=4 * epsilon(state),
            dtmax=jnp.fmin(fixed.longest_step(jnp.asarray(one)), 1),
            force_dtmin=False,
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rate),
            solver,
            zero,
            one,
            None,
            jnp.where(fixed.viable(first), state / unit, jnp.nan),  # NaN fails within a few steps
            span,
            stepsize_controller=steps,
            adjoint=adjoint,
            event=diffrax.Event(escaped) if watched else None,
            max_steps=MAX_STEPS,
            throw=False,
        )
        status = first_failure(
            (solution.result == diffrax.RESULTS.event_occurred, Status.UNBOUNDED),
            (solution.result != diffrax.RESULTS.successful, Status.NOT_CONVERGED),
        )
        reached, share = jax.tree.map(lambda x: x[0], (solution.ys, solution.ts))
        return Run(reached * unit, share, status.astype(state.dtype))

    return _gathered(run, Span(system, start, end - start), state, tolerance)


def by_either_mode(fn: Callable[..., tuple[Scalar, Any]]) -> Callable[..., tuple[Scalar, Any]]:
    """Differentiate the number that `fn` gives by `diffuse`: in reverse, if it has many inputs."""
    forward = by_forward_mode(fn, dense=True)
    wrapped = jax.custom_jvp(fn)

    @functools.partial(wrapped.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        if sum(x.size for x in perturbed(tangents).values()) <= _FEW:
            return jax.jvp(*in_moving(forward, primals, tangents))

        def with_gradient(*args: Any) -> Any:
            of_moving, values, _ = in_moving(functools.partial(fn, reverse=True), args, tangents)
            return jax.value_and_grad(lambda x: of_moving(*x), has_aux=True)(values)

        whole = functools.partial(_gathered, with_gradient)
        (value, rest), gradient = by_forward_mode(whole, dense=True)(*primals)
        change = sum(map(jnp.vdot, gradient, perturbed(tangents).values()))
        return (value, rest), (change, jax.tree.map(jnp.zeros_like, rest))

    return wrapped


def _gathered(fn: Callable[..., Any], *args: Any) -> Any:
    """`fn(*args)`, also under the checks of a user's own `shard_map`, which diffrax does not pass.

    It passes them only on values that do not vary between devices. So there every device solves
    the problems of all, and keeps its own.
    """
    if not (axes := tuple(sorted(varying_axes(args)))):
        return fn(*args)
    own = jax.lax.axis_index(axes)

    def of_all(x: Any) -> Any:
        slots = jnp.zeros_like(x, shape=(jax.lax.axis_size(axes), *jnp.shape(x))).at[own].set(x)
        return jax.lax.psum(slots, axes).astype(slots.dtype)

    return jax.tree.map(lambda x: x[own], jax.vmap(fn)(*jax.tree.map(of_all, args)))

"""Diffrax, taught to land on the kinks of an equation and to carry its gradient.

A Runge-Kutta step across a kink loses its order, its error estimate and its derivatives. So a
step here keeps the regime that it starts in, continued smoothly, and the controller makes it end
just after that regime does. Every run is mapped to [0, 1], which lets it be exported for a GPU.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import Status, epsilon, first_failure
from ._forward import perturbed, through_jacobian

MAX_STEPS = 200_000


class System(eqx.Module):
    """An equation y' = `rate`(x, y) that is smooth within each of its regimes."""

    @abc.abstractmethod
    def rate(self, x: Array, y: Any, regime: Array | None) -> Any:
        """y' in the given regime, or for None in the one that holds at (x, y)."""

    @abc.abstractmethod
    def scale(self, x: Array, y: Any) -> Any:
        """What the error in each part of y is measured against."""

    @abc.abstractmethod
    def longest_step(self, x: Array) -> Array:
        """A step from x that is stable, for the derivatives too."""

    def regime(self, x: Array, y: Any) -> Array | None:
        """The regime at (x, y), or None if they are not told apart."""
        return None

    def margin(self, x: Array, y: Any, regime: Array) -> Array:
        """A number of order 1 that turns negative where `regime` ends."""
        raise NotImplementedError

    def escaped(self, x: Array, y: Any) -> Array | None:
        """Whether y is bound for infinity, or None if it never can be."""
        return None

    def is_light(self) -> bool:
        """Whether `rate` is small enough to compile once for each stage."""
        return False


class Run(NamedTuple):
    """Where a run ended. All are floats, so that they pass through derivative rules alike."""

    state: Any
    position: Array
    status: Array  # UNBOUNDED if it escaped


class _Span(NamedTuple):
    system: System
    start: Array
    width: Array

    def at(self, s: Array) -> Array:
        return self.start + self.width * s


@jax.jit  # so that all stages share one trace
def _field(s: Any, y: Any, args: tuple[_Span, Array | None]) -> Any:
    span, regime = args
    return jax.tree.map(lambda dy: span.width * dy, span.system.rate(span.at(s), y, regime))


def _stages() -> tuple[np.ndarray, np.ndarray]:
    """Each stage's time, and its weight in each later stage, in the solution and in the error."""
    tableau = diffrax.Tsit5.tableau
    rows = [*tableau.a_lower, tableau.b_sol, tableau.b_error]
    matrix = np.array([np.pad(row, (0, 7 - row.size)) for row in rows])
    return np.append(0, tableau.c), matrix.T


class _Tsit5(diffrax.AbstractAdaptiveSolver):
    """Tsitouras' method within one regime. With `gradient`, its state is ∂y/∂span for a scalar y.

    That gradient is the envelope integral, summed step by step. It costs one reverse pass over
    each step however many parameters there are, and needs no stored solution.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    gradient: bool = eqx.field(static=True)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        floats = eqx.filter(args[0], eqx.is_inexact_array)
        return jax.tree.map(jnp.zeros_like, floats) if self.gradient else None

    @eqx.filter_jit  # diffrax traces a step several times
    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        span, start = jax.lax.stop_gradient((args[0], y0))
        regime = span.system.regime(span.at(t0), start)
        stages = functools.partial(self._combine, terms, t0, t1, regime)
        if self.gradient:
            y1, pull_back, error = eqx.filter_vjp(stages, y0, args[0], has_aux=True)
            carried, added = pull_back(jnp.ones_like(y1))
            solver_state = jax.tree.map(lambda old, new: carried * old + new, solver_state, added)
        else:
            y1, error = stages(y0, args[0])
        end, error = jax.lax.stop_gradient((y1, error))
        margins = None
        if regime is not None:
            margins = [
                span.system.margin(span.at(t), y, regime) for t, y in ((t0, start), (t1, end))
            ]
        tiny = float(jnp.finfo(t0.dtype).tiny) / epsilon(t0) ** 2
        ratios = jax.tree.map(
            lambda e, size: jnp.max(jnp.where(size < jnp.inf, jnp.abs(e) / (size + tiny), jnp.inf)),
            error,
            span.system.scale(span.at(t1), end),
        )
        worst = functools.reduce(jnp.maximum, jax.tree.leaves(ratios))
        return y1, (worst, margins), {"y0": y0, "y1": y1}, solver_state, diffrax.RESULTS.successful

    def _combine(self, terms: Any, t0: Any, t1: Any, regime: Any, y0: Any, span: _Span) -> Any:
        times, weights = _stages()

        def slope(time: Any, y: Any) -> Any:
            increment = terms.vf(t1 if time is None else t0 + time * (t1 - t0), y, (span, regime))
            return jax.tree.map(lambda dy: (t1 - t0) * dy, increment)

        if span.system.is_light():
            slopes = [slope(0.0, y0)]

            def total(row: np.ndarray) -> Any:
                return jax.tree.map(
                    lambda *ks: functools.reduce(jnp.add, map(jnp.multiply, row.tolist(), ks)),
                    *slopes,
                )

            for time, row in zip(times[1:], weights.T, strict=False):
                y = jax.tree.map(jnp.add, y0, total(row))
                slopes.append(slope(None if time == 1 else float(time), y))
            return y, total(weights[:, -1])

        def stage(sums: Any, inputs: tuple[Array, Array, Array]) -> tuple[Any, None]:
            index, time, column = inputs
            k = slope(time, jax.tree.map(lambda y, s: y + s[index], y0, sums))
            return jax.tree.map(lambda s, k: s + jnp.tensordot(column, k, 0), sums, k), None

        empty = jax.tree.map(lambda y: jnp.zeros((9, *y.shape), y.dtype), y0)
        columns = jnp.asarray(np.pad(weights, ((0, 0), (1, 0))), t0.dtype)
        sums, _ = jax.lax.scan(stage, empty, (jnp.arange(7), jnp.asarray(times, t0.dtype), columns))
        return jax.tree.map(lambda y, s: y + s[7], y0, sums), jax.tree.map(lambda s: s[8], sums)


class _Landing(diffrax.AbstractStepSizeController):
    """Error control, and the secant method for the end of a regime. Its state is the next step."""

    tolerance: Array
    first: Array

    def wrap(self, direction: Any) -> "_Landing":
        return self

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> Any:
        return t0 + self.first, self.first

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        span, (error, margins) = jax.lax.stop_gradient(args[0]), y_error
        eps, step, error = epsilon(t0), t1 - t0, error / self.tolerance
        shortest = 4 * eps * (t1 + eps)
        cornered = step <= 2 * shortest
        keep = accurate = error <= jnp.where(cornered, 1e3, 1)  # so a jump can be stepped over
        root = jnp.sqrt(jnp.sqrt(jnp.sqrt(error)))  # error^(3/16) is far cheaper than a power
        proposed = step * jnp.clip(0.9 / (root * jnp.sqrt(root)), 0.2, 5)
        wanted = jnp.where(proposed >= step, jnp.maximum(proposed, controller_state), proposed)
        wanted = jnp.minimum(wanted, span.system.longest_step(span.at(t1)) / jnp.abs(span.width))
        wanted, aim = jnp.clip(wanted, shortest, 1), jnp.inf
        if margins is not None:
            before, after = margins
            # Passing the kink by a share δ of a step costs δ³ in y, δ² in its gradient.
            slack = jnp.maximum(wanted * jnp.sqrt(self.tolerance), 2 * shortest)
            closing = accurate & (before - after > 32 * eps)
            kink = t0 + step * before / jnp.where(closing, before - after, 1)
            late = closing & (after < -16 * eps) & (t1 - kink > slack)
            ahead = late | (closing & (after >= 0))
            aim = jnp.where(ahead, jnp.maximum(kink, t0 + 0.05 * step) + slack / 2, jnp.inf)
            keep = accurate & ~late
        start = jnp.where(keep, t1, t0)
        results = diffrax.RESULTS
        result = results.where(cornered & ~accurate, results.dt_min_reached, results.successful)
        return keep, start, jnp.minimum(start + wanted, aim), False, wanted, result


def _run(span: _Span, state: Any, tolerance: Array, gradient: bool) -> tuple[Run, Any]:
    fixed, tolerance = jax.lax.stop_gradient((span, tolerance))
    dtype, width = span.width.dtype, jnp.abs(fixed.width)
    viable = width <= MAX_STEPS * fixed.system.longest_step(fixed.start + fixed.width)
    for leaf in jax.tree.leaves(state):
        viable &= jnp.isfinite(leaf).all()
    first = jnp.minimum(fixed.system.longest_step(fixed.start) / width, 1)

    def escaped(t: Any, y: Any, args: Any, **_: Any) -> Any:
        span, y = jax.lax.stop_gradient((args[0], y))
        return span.system.escaped(span.at(t), y)

    watched = jax.eval_shape(escaped, width, state, (span, None)) is not None
    # A hopeless run starts from NaN with the shortest step, and so fails at once.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_field),
        _Tsit5(gradient),
        np.zeros((), dtype),
        np.ones((), dtype),
        None,
        jax.tree.map(lambda y: jnp.where(viable, y, jnp.nan), state),
        (span, None),
        saveat=diffrax.SaveAt(t1=True, solver_state=gradient),
        stepsize_controller=_Landing(tolerance, jnp.where(viable, first, epsilon(width) ** 2)),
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
    return _run(_Span(system, start, end - start), state, tolerance, False)[0]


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


def integrate_scalar(system: System, start: Array, end: Array, tolerance: Array) -> Run:
    """`integrate` for one number that starts at 0, with a cheap gradient in all the parameters."""
    return _scalar(_Span(system, start, end - start), tolerance)


@jax.custom_jvp
def _scalar(span: _Span, tolerance: Array) -> Run:
    return _run(span, jnp.zeros_like(span.width), tolerance, False)[0]


@through_jacobian
def _scalar_and_gradient(span: _Span, tolerance: Array) -> tuple[Run, Any]:
    return _run(span, jnp.zeros_like(span.width), tolerance, True)


@functools.partial(_scalar.defjvp, symbolic_zeros=True)
def _scalar_jvp(primals: tuple[_Span, Array], tangents: tuple[_Span, Array]) -> tuple[Run, Run]:
    run, gradient = _scalar_and_gradient(*primals)
    partials = jax.tree.leaves(eqx.combine(gradient, primals[0]))
    zero = jnp.zeros_like(run.state)
    change = sum(((partials[i] * dx).sum() for i, dx in perturbed(tangents[0]).items()), zero)
    return run, Run(change, zero, zero)

"""Diffrax, taught to land on the kinks of an equation and to carry its gradient.

A Runge-Kutta step across a kink loses its order, its error estimate and its derivatives. So a
step here keeps the regime that it starts in, continued smoothly, and the controller makes it end
just after that regime does.
"""

import abc
import functools
import math
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.linalg import matrix_power

from ..numerics import epsilon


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

    def growth(self, x: Array, y: Array, regime: Array | None) -> Array:
        """∂y'/∂y, for a scalar y whose error is followed."""
        raise NotImplementedError

    def is_linear(self, regime: Array) -> Array:
        """Whether that growth is constant throughout `regime`."""
        raise NotImplementedError

    def worth(self, y: Array) -> Array:
        """What that error is measured against at the end."""
        raise NotImplementedError

    def is_light(self) -> bool:
        """Whether `rate` is small enough to compile once for each stage."""
        return False


class Span(NamedTuple):
    """A system over a stretch of x, as s runs from 0 to 1."""

    system: System
    start: Array
    width: Array

    def at(self, s: Array) -> Array:
        """x."""
        return self.start + self.width * s


@jax.jit  # so that all stages share one trace
def field(s: Any, y: Any, args: tuple[Span, Array | None]) -> Any:
    """dy/ds."""
    span, regime = args
    return jax.tree.map(lambda dy: span.width * dy, span.system.rate(span.at(s), y, regime))


def _once(x: Array, finite: Array) -> Array:
    """`x`, computed only once. XLA repeats cheap work in each of its users, but not a division."""
    return x / (1 + 0 * jax.lax.stop_gradient(finite))


def _stages() -> tuple[np.ndarray, np.ndarray]:
    """Each stage's time, and its weight in each later stage, in the solution and in the error."""
    tableau = diffrax.Tsit5.tableau
    rows = [*tableau.a_lower, tableau.b_sol, tableau.b_error]
    matrix = np.array([np.pad(row, (0, 7 - row.size)) for row in rows])
    return np.append(0, tableau.c), matrix.T


def _linear_misses(z: Array) -> tuple[Array, Array]:
    """What a step of y' = λy + c lacks, and its error estimate, per step·y' and for z = step·λ."""
    rows, orders = _stages()[1].T, range(18)
    stages = np.vstack([np.zeros(7), rows[:6]])
    solution, estimate = rows[6:] @ np.array([matrix_power(stages, n).sum(1) for n in orders]).T
    lacking = [1 / math.factorial(n + 1) - float(solution[n]) for n in orders]

    def series(terms: list[float]) -> Array:
        last = jnp.full_like(z, terms[-1])
        return functools.reduce(lambda total, term: total * z + term, terms[-2::-1], last)

    # The last term stands for those left out, so that too long a step is still refused.
    return z**5 * series(lacking[5:]), z**4 * series(estimate[4:7].tolist()) + lacking[-1] * z**17


class Tsit5(diffrax.AbstractAdaptiveSolver):
    """Tsitouras' method within one regime.

    For a scalar y its state may follow the error made so far, and ∂y/∂span. That gradient is the
    envelope integral, summed step by step. It costs one reverse pass over each step however many
    parameters there are, and needs no stored solution.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    follow_error: bool = eqx.field(static=True, default=False)
    gradient: bool = eqx.field(static=True, default=False)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        floats = eqx.filter(args[0], eqx.is_inexact_array)
        followed = y0 if self.follow_error else None, floats if self.gradient else None
        return jax.tree.map(jnp.zeros_like, followed)

    @eqx.filter_jit  # diffrax traces a step several times
    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        span, start = jax.lax.stop_gradient((args[0], y0))
        regime, (doubt, gradient) = span.system.regime(span.at(t0), start), solver_state
        stages = functools.partial(self._combine, terms, t0, t1, regime)
        if self.gradient:
            y1, pull_back, error = eqx.filter_vjp(stages, y0, args[0], has_aux=True)
            carried, added = pull_back(jnp.ones_like(y1))
            gradient = jax.tree.map(lambda old, new: carried * old + new, gradient, added)
        else:
            y1, error = stages(y0, args[0])
        end, error = jax.lax.stop_gradient((y1, error))
        ends, margins = ((span.at(t0), start), (span.at(t1), end)), None
        if regime is not None:
            margins = [_once(span.system.margin(*point, regime), t0) for point in ends]
        scale = span.system.scale(*ends[1])
        if self.follow_error:
            early, late = (_once(span.width * span.system.growth(*at, regime), t0) for at in ends)
            # Tsit5's estimate can vanish by chance. This term of the same order cannot.
            error = jnp.abs(error) + 3e-4 * ((late - early) * (t1 - t0)) ** 2 * jnp.abs(end - start)
            doubt *= jnp.exp((early + late) * (t1 - t0) / 2)
            doubt += error + epsilon(end) * jnp.abs(end)
            # An error that will have faded by the end may be larger.
            fading = jnp.clip(late * (t1 - 1), 0, 5)
            scale = span.system.worth(end) * (1 + fading * fading)
        tiny = float(jnp.finfo(t0.dtype).tiny) / epsilon(t0) ** 2
        ratios = jax.tree.map(
            lambda e, size: jnp.max(jnp.where(size < jnp.inf, jnp.abs(e) / (size + tiny), jnp.inf)),
            error,
            scale,
        )
        worst = functools.reduce(jnp.maximum, jax.tree.leaves(ratios))
        dense = {"y0": y0, "y1": y1}
        return y1, (worst, margins), dense, (doubt, gradient), diffrax.RESULTS.successful

    def _combine(self, terms: Any, t0: Any, t1: Any, regime: Any, y0: Any, span: Span) -> Any:
        times, weights = _stages()

        def slope(time: Any, y: Any) -> Any:
            increment = terms.vf(t1 if time is None else t0 + time * (t1 - t0), y, (span, regime))
            return jax.tree.map(lambda dy: _once((t1 - t0) * dy, t0), increment)

        if span.system.is_light():
            slopes = [slope(0.0, y0)]

            def total(row: np.ndarray) -> Any:
                return jax.tree.map(
                    lambda *ks: functools.reduce(jnp.add, map(jnp.multiply, row.tolist(), ks)),
                    *slopes,
                )

            for time, row in zip(times[1:], weights.T, strict=False):
                y = jax.tree.map(jnp.add, y0, total(row))
                if row[5]:  # the solution
                    y = jax.tree.map(lambda y: _once(y, t0), y)
                slopes.append(slope(None if time == 1 else float(time), y))
            error = total(weights[:, -1])
            if self.follow_error and regime is not None:
                # Where y grows at a steady rate, that part is done exactly.
                growth = span.width * span.system.growth(span.at(t0), y0, regime)
                z = _once(jnp.where(span.system.is_linear(regime), growth * (t1 - t0), 0), t0)
                lacking, expected = _linear_misses(z)
                y, error = _once(y + lacking * slopes[0], t0), error - expected * slopes[0]
            return y, error

        def stage(sums: Any, inputs: tuple[Array, Array, Array]) -> tuple[Any, None]:
            index, time, column = inputs
            k = slope(time, jax.tree.map(lambda y, s: y + s[index], y0, sums))
            return jax.tree.map(lambda s, k: s + jnp.tensordot(column, k, 0), sums, k), None

        empty = jax.tree.map(lambda y: jnp.zeros((9, *y.shape), y.dtype), y0)
        columns = jnp.asarray(np.pad(weights, ((0, 0), (1, 0))), t0.dtype)
        sums, _ = jax.lax.scan(stage, empty, (jnp.arange(7), jnp.asarray(times, t0.dtype), columns))
        return jax.tree.map(lambda y, s: y + s[7], y0, sums), jax.tree.map(lambda s: s[8], sums)


class Landing(diffrax.AbstractStepSizeController):
    """Error control, and the secant method for the end of a regime. Its state is the next step."""

    tolerance: Array
    first: Array

    def wrap(self, direction: Any) -> "Landing":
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
        wanted, aim = _once(jnp.clip(wanted, shortest, 1), t0), jnp.full_like(t0, jnp.inf)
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

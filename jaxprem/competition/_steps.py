"""Tsitouras' method, with steps that land on the kinks of an equation.

A Runge-Kutta step across a kink loses its order, its error estimate and its derivatives. So a
step here keeps the regime that it starts in, continued smoothly, and the next is aimed just past
the end of that regime. A diffrax event can do that only by ending the solve, and a batch would
then wait at each kink of each scenario.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Scalar

from ..numerics import Status, epsilon, first_failure, scan, stored
from ._system import MAX_STEPS, Span, State

_RUNNING = -1
_TABLEAU = diffrax.Tsit5.tableau
_TIMES = np.append(0, _TABLEAU.c)
# Each stage's weights on those before it. The last stage is at the solution. Then the error's.
_WEIGHTS = np.array(
    [np.pad(row, (0, 7 - len(row))) for row in (np.zeros(0), *_TABLEAU.a_lower, _TABLEAU.b_error)]
)


class Clock(NamedTuple):
    """How far a run has come, as a share of its span."""

    now: Scalar
    next: Scalar  # where the coming step ends
    wanted: Scalar  # its length, but for kinks
    steps: Scalar
    status: Scalar

    @classmethod
    def start(cls, span: Span, y: State) -> "Clock":
        """At 0. A hopeless run has already failed."""
        zero = jnp.zeros_like(span.width)
        first = jnp.minimum(span.longest_step(zero), 1)
        status = jnp.where(span.viable(y), _RUNNING, Status.NOT_CONVERGED.value)
        return jax.lax.stop_gradient(cls(zero, first, first, zero, status.astype(zero.dtype)))

    @property
    def running(self) -> Array:
        """Whether there is a step still to take."""
        return self.status == _RUNNING

    @property
    def step(self) -> Scalar:
        """The length of the coming step."""
        return self.next - self.now


def tsit5(
    rate: Callable[[Scalar, State], tuple[State, Any]], y: State, clock: Clock, unroll: bool = False
) -> tuple[State, State, Any]:
    """y after the coming step, its error, and what else `rate` gave at each of the seven stages.

    Unrolled, the stages run faster in a batch and take longer to compile.
    """
    if unroll:
        slopes: list[State] = []
        seen = []
        for time, row in zip(_TIMES.tolist(), _WEIGHTS, strict=False):
            reached = y + weighed(row, slopes) if slopes else y
            if len(slopes) == 6:
                reached = stored(reached)
            slope, extra = rate(clock.next if time == 1 else clock.now + time * clock.step, reached)
            slopes.append(stored(clock.step * slope))
            seen.append(extra)
        return reached, weighed(_WEIGHTS[7], slopes), tuple(zip(*seen, strict=True))

    def stage(sums: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Any]:
        index, time, column = inputs
        slope, extra = rate(clock.now + time * clock.step, y + sums[index])
        return sums + column.reshape(-1, *[1] * y.ndim) * (clock.step * slope)[None], extra

    table = np.arange(7), _TIMES.astype(y.dtype), _WEIGHTS.T.astype(y.dtype)
    sums, seen = scan(stage, jnp.zeros((8, *y.shape), y.dtype), table)
    return y + sums[6], sums[7], seen


def weighed(weights: np.ndarray, terms: Any) -> Array:
    """The sum of the `terms` with these weights."""
    return functools.reduce(jnp.add, map(jnp.multiply, weights.tolist(), terms))


def quadrature_error(values: Any) -> Array:
    """The error in the mean of a function over a step, from its values at the stages."""
    return weighed(_WEIGHTS[7], values)


def linear_misses(z: Scalar) -> tuple[Scalar, Scalar]:
    """What a step of y' = λy + c lacks, and its error estimate, per step·y' and for z = step·λ."""
    powers = np.array([np.linalg.matrix_power(_WEIGHTS[:7], n).sum(1) for n in range(18)])
    solution, estimate = _WEIGHTS[6:] @ powers.T
    lacking = [1 / math.factorial(n + 1) - float(term) for n, term in enumerate(solution)]

    def series(terms: list[float]) -> Scalar:
        last = jnp.full_like(z, terms[-1])
        return functools.reduce(lambda total, term: total * z + term, terms[-2::-1], last)

    # The last term stands for those left out, so that too long a step is still refused.
    return z**5 * series(lacking[5:]), z**4 * series(estimate[4:7].tolist()) + lacking[-1] * z**17


def relative(error: State, size: State) -> Scalar:
    """The worst of the errors, each against its size. It is inf once a size overflows."""
    tiny = float(jnp.finfo(size.dtype).tiny) / epsilon(size) ** 2
    return jnp.max(jnp.where(size < jnp.inf, jnp.abs(error) / (size + tiny), jnp.inf))


def judge(
    span: Span,
    clock: Clock,
    regime: Scalar | None,
    ends: tuple[State, State],
    error: Scalar,
    tolerance: Scalar,
) -> tuple[Array, Clock]:
    """Whether to keep the step between `ends`, given its relative error; and the next clock."""
    span, ends, error, tolerance = jax.lax.stop_gradient((span, ends, error, tolerance))
    eps, step, error = epsilon(error), clock.step, stored(error / tolerance)
    shortest = 4 * eps * (clock.next + eps)
    cornered = step <= 2 * shortest
    keep = accurate = error <= jnp.where(cornered, 1e3, 1)  # so a jump can be stepped over
    root = jnp.sqrt(jnp.sqrt(jnp.sqrt(error)))  # error^(3/16) is far cheaper than a power
    proposed = step * jnp.clip(0.9 / (root * jnp.sqrt(root)), 0.2, 5)
    wanted = jnp.where(proposed >= step, jnp.maximum(proposed, clock.wanted), proposed)
    wanted = jnp.where(jnp.isnan(error), step / 5, wanted)
    wanted = jnp.clip(jnp.minimum(wanted, span.longest_step(clock.next)), shortest, 1)
    wanted, aim = stored(wanted), jnp.ones_like(step)

    if regime is not None:  # the secant method finds the end of the regime
        before, after = (
            stored(span.system.margin(span.at(s), y, regime))
            for s, y in zip((clock.now, clock.next), ends, strict=True)
        )
        # Passing the kink by a share δ of a step costs δ³ in y, δ² in its gradient.
        slack = jnp.maximum(wanted * jnp.sqrt(tolerance), 2 * shortest)
        closing = accurate & (before - after > 32 * eps)
        kink = clock.now + step * before / jnp.where(closing, before - after, 1)
        late = closing & (after < -16 * eps) & (clock.next - kink > slack)
        past = jnp.minimum(jnp.maximum(kink, clock.now + 0.05 * step) + slack / 2, 1)
        keep, aim = accurate & ~late, jnp.where(late | (closing & (after >= 0)), past, aim)

    now = jnp.where(keep, clock.next, clock.now)
    escaped = span.system.escaped(span.at(now), jnp.where(keep, ends[1], ends[0]))
    stuck = (cornered & ~accurate) | (clock.steps >= MAX_STEPS)
    status = first_failure(
        (False if escaped is None else escaped, Status.UNBOUNDED),
        (stuck, Status.NOT_CONVERGED),
        (now < 1, _RUNNING),
    )
    following = jnp.minimum(now + wanted, aim)
    return keep, Clock(now, following, wanted, clock.steps + 1, status.astype(now.dtype))

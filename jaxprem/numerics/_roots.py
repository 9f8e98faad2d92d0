"""Roots in a bracket: one driver, `narrow`, and methods that say where to look next."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ._implicit import implicit_root
from ._loops import fori_loop, while_loop
from ._special import epsilon
from ._trees import constant, select


class Bracket(NamedTuple):
    """A search, for each element of an array on its own.

    Attributes:
        point: Where to look next; once `done`, the method's last word.
        lower: The highest point known to be below the root.
        upper: The lowest known to be above it.
        memory: The method's own.
        done: Whether the method has ended the search. From then on nothing changes.
        steps: How many points were looked at before this one.
    """

    point: Array
    lower: Array
    upper: Array
    memory: Any
    done: Array
    steps: Array


class RootMethod(Protocol):
    """The two parts of a step."""

    def look(self, point: Array) -> tuple[Array, Any]:
        """Whether `point` is below the root, and whatever else was seen there."""

    def propose(self, bracket: Bracket, seen: Any) -> tuple[Array, Any, Array]:
        """The next point, the memory, and whether to stop, as it must on NaN.

        `bracket.point` is the point just seen, and is already one of the ends.
        """


def narrow(
    method: RootMethod, start: Array, lower: Array, upper: Array, memory: Any, max_steps: int = 200
) -> Bracket:
    """Look and propose until every element is done. The function is compiled once.

    The ends are never looked at. Nothing here is differentiable: see `implicit_root`.
    """

    def step(old: Bracket) -> Bracket:
        below, seen = method.look(old.point)
        lower, upper = select(below, (old.point, old.upper), (old.lower, old.point))
        point, memory, done = method.propose(old._replace(lower=lower, upper=upper), seen)
        new = select(old.done, old[:4], (point, lower, upper, memory))
        return Bracket(*new, old.done | done, old.steps + 1)

    first = Bracket(start, lower, upper, memory, jnp.zeros(start.shape, bool), jnp.int32(0))
    return while_loop(
        lambda x: ~x.done.all() & (x.steps < max_steps), step, jax.lax.stop_gradient(first)
    )


@dataclasses.dataclass
class _Newton:
    """Newton's step, or bisection when that leaves the bracket or gains too little."""

    fn: Callable[[Array], Array]

    def look(self, point: Array) -> tuple[Array, Any]:
        value, slope = jax.jvp(self.fn, (point,), (jnp.ones_like(point),))
        return value < 0, (value, slope)

    def propose(self, bracket: Bracket, seen: Any) -> tuple[Array, Any, Array]:
        (x, low, high, (last, before), *_), (value, slope) = bracket, seen
        newton = jnp.where(value == 0, x, x - value / slope)
        tolerance = 4 * epsilon(x) * jnp.maximum(jnp.abs(x), 1)
        brisk = jnp.abs(newton - x) <= jnp.maximum(before / 2, 64 * tolerance)
        useful = (newton >= low) & (newton <= high) & brisk & (jnp.isfinite(slope) | (value == 0))
        new = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(useful, newton, (low + high) / 2))
        move = jnp.abs(new - x)
        # A tiny Newton step that no longer shrinks is moving within the noise of `fn`.
        noise = useful & (move <= 64 * tolerance) & (move >= last / 2)
        return new, (move, last), noise | ~(move > tolerance)


def find_root(
    fn: Callable[[Array], Array], lower: Array, upper: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """The zero of an elementwise `fn` that is negative at `lower` and positive at `upper`.

    The tolerance is a few roundings of max(|x|, 1), so pose the problem in logs or natural units.

    Returns:
        The root, with its implicit derivatives, and whether the iteration converged.
    """
    lower, upper = jnp.broadcast_arrays(lower, upper)
    first = (lower + upper) / 2 if start is None else jnp.clip(start, lower, upper)
    last = narrow(_Newton(constant(fn, first)), first, lower, upper, (upper - lower,) * 2)
    return implicit_root(fn, last.point), last.done & jnp.isfinite(last.point)


@dataclasses.dataclass
class _Chandrupatla:
    """Inverse quadratic steps where they are safe, and else bisection."""

    fn: Callable[[Array], tuple[Array, Any]]

    def look(self, point: Array) -> tuple[Array, Any]:
        value, found = self.fn(point)
        return value > 0, (value, found)

    def propose(self, bracket: Bracket, seen: Any) -> tuple[Array, Any, Array]:
        (low, high, best, any_positive), (fa, found) = bracket.memory, seen
        a, rounding = bracket.point, 2 * epsilon(fa)
        (b, fb), (c, fc) = select(fa > 0, (high, low), (low, high))  # the other end, the lost one
        span, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fc) * (fc / (fb - fa) - (c - a) / (b - a) * fb / (fc - fa))
        fraction = jnp.where((rise**2 < span) & ((1 - rise) ** 2 < 1 - span), quadratic, 0.5)
        least = rounding * jnp.maximum(jnp.abs(a), 1) / jnp.abs(b - a)

        positive = fa >= -rounding
        ends = select(fa > 0, ((a, fa), high), (low, (a, fa)))
        memory = *ends, select(positive | ~any_positive, (a, found), best), any_positive | positive
        done = ~((least < 0.5) & (jnp.abs(fa) > rounding))
        return a + jnp.clip(fraction, least, 1 - least) * (b - a), memory, done


def last_positive(
    fn: Callable[[Array], tuple[Array, Any]], lower: Array, upper: Array, like: Any = None
) -> tuple[Array, Any]:
    """Where an elementwise `fn` of order 1 turns negative, and its second output there.

    For a function that is costly to compile, or has jumps: it is traced once, and not
    differentiated. The answer is on the positive side, up to rounding, and has no derivative.
    `like` has the shapes of the second output, whose leaves begin with the axes of `lower`.
    """
    one = jnp.ones_like(lower)
    memory = (lower, one), (upper, -one), (lower, like), jnp.zeros(lower.shape, bool)
    return narrow(_Chandrupatla(fn), (lower + upper) / 2, lower, upper, memory).memory[2]


def bisect(
    holds: Callable[[Array], Array],
    lower: Array,
    upper: Array,
    steps: int,
    middle: Callable[[Array, Array], Array] = lambda lower, upper: (lower + upper) / 2,
) -> tuple[Array, Array]:
    """The bracket of the point up to which `holds` is true, after halving it `steps` times.

    It is apart from `narrow` because a GPU runs a loop of known length without asking the host.
    """

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        point = middle(*ends)
        return select(holds(point), (point, ends[1]), (ends[0], point))

    lower, upper = jnp.broadcast_arrays(lower, upper)
    return fori_loop(0, steps, halve, (lower, upper))

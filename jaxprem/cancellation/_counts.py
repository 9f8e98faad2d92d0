"""The laws of the claim count Nₜ, when the rate has a gamma prior of mean λ₀ and weight t₀.

    Nₜ                 negative binomial, of shape λ₀t₀ and mean λ₀t; its probabilities are πₜ
    Nₜ₊₁ − n | Nₜ = n    negative binomial, of shape λ₀t₀ + n and mean (λ₀t₀ + n)/(t₀ + t)
    Nₜ | Nₜ₊₁ = m        binomial, of m trials with probability t/(t + 1)

The last holds no parameter, so one matrix serves a whole batch and has no derivative.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import LOG_SQRT_TWO_PI, epsilon, stirling_error, while_loop

DENSE_STATES = 256
"""Up to this many states a period is one matrix product. Beyond it, sums run over a band."""


def depth(x: Array) -> float:
    """The L for which a probability of e⁻ᴸ is lost in the rounding of `x`'s dtype."""
    return 2 - math.log(epsilon(x))


def bulk(mean: Array, dispersion: Array | float = 0.0) -> tuple[Array, Array]:
    """Bernstein's bounds on a count of variance mean·(1 + dispersion). Each tail is below e⁻ᴸ."""
    width = jnp.sqrt(2 * depth(mean) * mean * (1 + dispersion))
    return mean - width, mean + width + depth(mean) * (0.5 + jnp.maximum(dispersion, 0))


def thinning(t: Array, states: int) -> Array:
    """The matrix of P(Nₜ = n | Nₜ₊₁ = m), with a row for each m."""
    m, n = np.indices((states, states))
    log_factorial = np.array([math.lgamma(k + 1) for k in range(states)])
    log_choose = log_factorial[m] - log_factorial[n] - log_factorial[m - n]
    log_choose = jnp.asarray(np.where(n <= m, log_choose, -np.inf), t.dtype)
    counts = jnp.arange(states, dtype=t.dtype)
    return jax.nn.softmax(log_choose - (counts[:, None] - counts[None]) * jnp.log(t), axis=1)


def marginals(rate: Array, weight: Array, last: int, states: int) -> Callable[[Array], Array]:
    """The function from t in 1..`last` to πₜ(n) for all n < `states`.

    Probabilities below `faintest` may have lost their relative accuracy.
    """
    if states > DENSE_STATES:
        return _by_saddle_point(rate, weight, states)
    return _by_ratios(rate, weight, last, states)


def faintest(x: Array) -> float:
    """A probability at which products in `x`'s dtype begin to underflow."""
    return math.sqrt(jnp.finfo(x.dtype).tiny)


def _by_ratios(rate: Array, weight: Array, last: int, states: int) -> Callable[[Array], Array]:
    """πₜ(n) ∝ tiltⁿ·π_last(n), and the latter from the ratios of its neighbours.

    In float64, `exp` and `log` would cost more than the rest of the induction. Its range has room
    for a run of 32 plain products, so only the first state of each run goes through logs.
    """
    run = 32 if rate.dtype == jnp.float64 else 1
    n = jnp.arange(-(-states // run) * run, dtype=rate.dtype).reshape(-1, run)
    place = jnp.arange(run, dtype=jnp.int32)[None]
    shape, share = rate * weight, last / (weight + last)
    ratios = (shape + jnp.maximum(n - 1, 0)) * share * (1 / jnp.maximum(n, 1))
    ratios = jnp.minimum(ratios, 1e9)  # at such a mean, none of these states has any probability
    within = _running_products(jnp.where(place == 0, 1, ratios))
    between = ratios[1:, 0] * jnp.maximum(within[:-1, -1], faintest(rate))
    heads = jnp.asarray(np.tri(len(n), len(n) - 1, k=-1), rate.dtype) @ jnp.log(between)

    def at(t: Array) -> Array:
        tilt, log_head = t / ((weight + t) * share), -shape * jnp.log1p(t / weight)
        if states > run:
            log_head += heads[:, None] + n[:, :1] * jnp.log(tilt)
        probability = jnp.exp(log_head) * within
        for bit in range((run - 1).bit_length()):
            probability, tilt = probability * jnp.where(place >> bit & 1, tilt, 1), tilt * tilt
        return probability.ravel()[:states]

    return at


def _running_products(rows: Array) -> Array:
    """`cumprod` along rows, four at a time, because XLA's own is quadratic in blocks of 16."""
    inner = jnp.cumprod(rows.reshape(len(rows), -1, min(rows.shape[1], 4)), axis=2)
    before = jnp.pad(jnp.cumprod(inner[:, :-1, -1], axis=1), ((0, 0), (1, 0)), constant_values=1)
    return (inner * before[..., None]).reshape(rows.shape)


def _by_saddle_point(rate: Array, weight: Array, states: int) -> Callable[[Array], Array]:
    """Loader's form of πₜ, in whose log no term is much larger than the distance from the mean."""
    shape, counts = rate * weight, jnp.arange(states, dtype=rate.dtype)
    n = jnp.maximum(counts, 1)
    errors = stirling_error(jnp.concatenate([shape + n, n, shape[None]]))
    peak = errors[:states] - errors[states:-1] - errors[-1] - LOG_SQRT_TWO_PI
    peak += 0.5 * jnp.log(shape / (shape + n) / n)

    def at(t: Array) -> Array:
        estimate, surprise = (shape + n) / (weight + t), (n - rate * t) / (weight + t)
        fall = shape * _log(estimate / rate, surprise / rate)
        fall += n * _log(estimate * t / n, -surprise * weight / n)
        return jnp.exp(jnp.where(counts == 0, -shape * jnp.log1p(t / weight), peak + fall))

    return at


def _log(ratio: Array, less_one: Array) -> Array:
    """The log of a ratio that is also known as its excess over 1, from the more accurate form."""
    small = ratio < 0.5
    return jnp.where(small, jnp.log(ratio), jnp.log1p(jnp.where(small, 0, less_one)))


def band_average(
    lookup: Callable[[Array], Array], size: Array, weight: Array, sign: int, largest_mean: float
) -> Array:
    """E[lookup(K)] for counts K of mean size/weight: negative binomial (sign 1) or binomial (-1).

    Panjer's recursion walks across the bulk of each count from an arbitrary first probability,
    and the total then sets the scale. No factorial is formed, so nothing overflows. The walk is
    long enough for means up to `largest_mean`, which bounds the time that a failed scenario takes.
    """
    mean, dispersion = size / weight, sign / weight
    low, high = bulk(jnp.minimum(mean, largest_mean), jnp.minimum(dispersion, 1))
    steps = jnp.max(high - jnp.maximum(low, 0)) + 2
    first = jnp.floor(jnp.clip(bulk(mean, dispersion)[0], 0, 2**30))
    index = first.astype(jnp.int32)

    def advance(state: Any) -> Any:
        step, probability, mass, total = state
        for _ in range(4):
            mass, total = mass + probability, total + probability * lookup(index + step)
            k = first + step.astype(first.dtype)
            probability *= (size + sign * k) / ((k + 1) * (weight + sign))
            step += 1
        return step, probability, mass, total

    start = jnp.int32(0), jnp.ones_like(mean), jnp.zeros_like(mean), jnp.zeros_like(mean)
    *_, mass, total = while_loop(lambda state: state[0].astype(steps.dtype) < steps, advance, start)
    return total / mass

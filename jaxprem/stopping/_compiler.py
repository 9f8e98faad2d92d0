"""What the recursion must tell XLA to run quickly. Nothing here changes a number."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import cond, in_moving, scan, stored, varying, varying_axes

T = TypeVar("T")
_MOST_DIRECT = 48
_SCENARIOS = 32


def if_needed(needed: Array, update: Callable[[T], T], state: T) -> T:
    """`update(state)`, which a CPU skips if it is not needed. A GPU would wait on the branch."""

    def always(state: T) -> T:
        new = update(state)
        return varying(new, varying_axes((state, new)))  # as `cond` does, for `shard_map`

    return jax.lax.platform_dependent(
        state, cpu=lambda state: cond(needed, update, lambda x: x, state), default=always
    )


def in_blocks(fn: Callable[..., T]) -> Callable[..., T]:
    """`fn`, which under `vmap` a CPU runs on a few scenarios at a time, so that they stay in cache.

    A GPU takes them all at once. Derivatives are those of the plain `fn`.
    """
    fn = jax.jit(fn)  # so that it is traced once
    blocked = jax.custom_batching.custom_vmap(fn)

    @blocked.def_vmap
    def _(size: int, batched: list, *args: Any) -> tuple[T, Any]:
        axes = tuple(jax.tree.map(lambda mapped: 0 if mapped else None, batched))
        together = jax.vmap(fn, axes)

        def block(rows: Array) -> T:
            return together(*jax.tree.map(lambda b, x: x[rows] if b else x, batched, list(args)))

        def by_blocks() -> T:
            count = -(-size // _SCENARIOS)
            rows = np.minimum(np.arange(count * -(-size // count)), size - 1).reshape(count, -1)
            found = jax.lax.map(block, rows)
            return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:size], found)

        if size <= _SCENARIOS:
            out = together(*args)
        else:
            out = jax.lax.platform_dependent(cpu=by_blocks, default=lambda: together(*args))
        return out, jax.tree.map(lambda _: True, out)

    differentiable = jax.custom_jvp(lambda *args: blocked(*args))
    differentiable.defjvp(lambda *both: jax.jvp(*in_moving(fn, *both)), symbolic_zeros=True)
    return differentiable


def short_scan(step: Callable[[T, Any], tuple[T, Any]], first: T, xs: Any) -> tuple[T, Any]:
    """A `scan` of a few turns. A CPU compiles it once; a GPU launches less if it is written out."""
    return jax.lax.platform_dependent(
        cpu=lambda: scan(step, first, xs), default=lambda: scan(step, first, xs, unroll=True)
    )


@jax.custom_jvp
@jax.jit
def sliding_sum(values: Array, weights: Array) -> Array:
    """Σₖ weights[k]·values[j + k] at each j that has them all, written out so that it fuses."""
    size = values.size - weights.size + 1
    shares = (jax.lax.slice(weights, [k], [k + 1]) for k in range(weights.size))
    return functools.reduce(jax.lax.add, map(jax.lax.mul, shares, _windows(values, size)))


def _windows(values: Array, size: int) -> list[Array]:
    return [jax.lax.slice(values, [k], [k + size]) for k in range(values.size - size + 1)]


@sliding_sum.defjvp
def _sliding_sum_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (values, weights), (d_values, d_weights) = primals, tangents
    windows = jnp.stack(_windows(values, values.size - weights.size + 1))
    return sliding_sum(*primals), sliding_sum.fun(d_values, weights) + d_weights @ windows


def kernel_of(weights: Array) -> Array:
    """Weights, on the last axis, as `convolve` takes them."""
    size = weights.shape[-1]
    return weights if size <= _MOST_DIRECT else jnp.conj(jnp.fft.rfft(weights, _padded(size)))


def convolve(values: Array, kernel: Array) -> Array:
    """Σₖ weights[k]·values[j + k], with 0 past the end. On few nodes a sum beats a transform."""
    size = values.size
    if size <= _MOST_DIRECT:
        return stored(sliding_sum(stored(jnp.pad(values, (0, size - 1))), kernel))
    return jnp.fft.irfft(jnp.fft.rfft(values, _padded(size)) * kernel, _padded(size))[:size]


def _padded(size: int) -> int:
    """An even length with small factors, for a convolution that does not wrap round."""
    return min(m << k for m in (1, 3, 5, 9, 15) for k in range(1, 16) if m << k >= 2 * size - 1)

"""The ranges that numbers may take, and the conversion of what users pass for them."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

Numbers: TypeAlias = ArrayLike | Sequence
"""A number, a list, a NumPy or JAX array, or a column of a data frame.

`Float[Numbers, "rows"]` states the shape that it must have."""


@dataclasses.dataclass(frozen=True)
class Domain:
    """An interval, open at each end unless said otherwise. `missing` also admits NaN."""

    lower: float = -math.inf
    upper: float = math.inf
    includes_lower: bool = False
    includes_upper: bool = False
    missing: bool = False

    def contains(self, x: Any) -> Any:
        """Membership of each element of a NumPy or JAX array."""
        above = x >= self.lower if self.includes_lower else x > self.lower
        below = x <= self.upper if self.includes_upper else x < self.upper
        return (above & below) | (x != x) if self.missing else above & below

    def check(self, name: str, value: Array) -> None:
        """Raise `ValueError` if `value` is concrete and has an element outside the interval."""
        known = concrete(value)
        if known is None:
            return
        values = np.asarray(known)
        outside = ~self.contains(values)
        if outside.any():
            index = np.argwhere(outside)[0]
            place = f" at index {', '.join(map(str, index))}" if values.ndim else ""
            raise ValueError(f"{name} must be in {self}, got {values[tuple(index)]}{place}")

    def __str__(self) -> str:
        left, right = "(["[self.includes_lower], ")]"[self.includes_upper]
        return f"{left}{self.lower:g}, {self.upper:g}{right}"


REAL = Domain()
POSITIVE = Domain(0)
NON_NEGATIVE = Domain(0, includes_lower=True)
POSITIVE_OR_INFINITE = Domain(0, includes_upper=True)
NON_NEGATIVE_OR_INFINITE = Domain(0, includes_lower=True, includes_upper=True)
PROBABILITY = Domain(0, 1, includes_lower=True, includes_upper=True)
ANYTHING = Domain(includes_lower=True, includes_upper=True, missing=True)


def concrete(tree: Any) -> Any:
    """`tree` with its values known, also under a bare `grad`; None under `jit` or `vmap`."""
    leaves, structure = jax.tree.flatten(tree)
    known = [x.to_concrete_value() if isinstance(x, jax.core.Tracer) else x for x in leaves]
    return None if any(x is None for x in known) else jax.tree.unflatten(structure, known)


def is_staged() -> bool:
    """Whether operations on known values are being recorded, as under `jit`, and not run."""
    return isinstance(jax.device_put(0), jax.core.Tracer)


def right_away() -> contextlib.AbstractContextManager[None]:
    """A context in which a compiled function of `concrete` values runs, also under `jit`.

    JAX's own is entered only where it is needed, as it compiles each constant step by itself.
    """
    return jax.ensure_compile_time_eval() if is_staged() else contextlib.nullcontext()


def as_floats(name: str, value: Any) -> Array:
    """`value` as a float array that stays concrete if it was, even inside `jit`.

    The type is never weak, so that `2` and `np.float64(2)` share one compiled function.
    """
    if any(isinstance(x, Array) for x in jax.tree.leaves(value)):
        with jax.ensure_compile_time_eval():
            array = jnp.asarray(value)
            if jnp.iscomplexobj(array):
                raise ValueError(f"{name} must be real, got {value!r}")
            single = array.dtype == jnp.float32
            return jnp.asarray(array, jnp.float32 if single else float)
    try:
        host = np.asarray(value)
        if value is None or host.dtype.kind not in "biufO":
            raise TypeError
        host = host.astype(np.float32 if host.dtype == np.float32 else float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numeric, got {value!r}") from None
    with jax.ensure_compile_time_eval():
        return jax.device_put(host)


def as_count(name: str, value: Any, lower: int = 1, upper: int | None = None) -> int:
    """`value` as a Python integer in [lower, upper], for a size that fixes shapes."""
    known = concrete(value)
    if known is None and value is not None:
        raise ValueError(f"{name} fixes array shapes, so it cannot be traced: pass an integer")
    number = known.item() if getattr(known, "shape", None) == () else known
    whole = isinstance(number, numbers.Real) and not isinstance(number, bool) and number % 1 == 0
    if not (whole and lower <= number <= (math.inf if upper is None else upper)):
        span = f"[{lower}, inf)" if upper is None else f"[{lower}, {upper}]"
        raise ValueError(f"{name} must be a whole number in {span}, got {number!r}")
    return int(number)

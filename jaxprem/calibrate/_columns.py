"""Users' columns as arrays: numbers, keys, and the few distinct values of a long column."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import Domain, as_floats, concrete


def column(name: str, value: Any, domain: Domain, rows: int | None = None) -> Array:
    """`value` as a checked float column. Where `rows` is given, one number may stand for all."""
    array = as_floats(name, value)
    if rows is None and (array.ndim != 1 or array.size == 0):
        raise ValueError(f"{name} must be a column of at least one number, got shape {array.shape}")
    if rows is not None and array.shape not in ((), (rows,)):
        raise ValueError(
            f"{name} must be one number or {rows}, one for each row, got shape {array.shape}"
        )
    domain.check(name, array)
    return array


def refuse(message: str, bad: Any, *columns: Any) -> None:
    """Raise `ValueError` if the columns are concrete and `bad(*columns)` holds in some row."""
    known = concrete(columns)
    if known is not None and (rows := np.flatnonzero(bad(*map(np.asarray, known)))).size:
        raise ValueError(f"{message}: {rows.size:,} found, the first at index {rows[0]}")


def uncovered(outcomes: Any, exposures: Any) -> Any:
    """Which rows have an outcome but no exposure."""
    return (outcomes > 0) & (exposures == 0)


def in_precision_of(columns: tuple[Array, ...], tree: Any) -> Any:
    """`tree` with its floats in the widest type of the user's `columns`."""
    dtype = np.result_type(*(x.dtype for x in columns))

    def cast(leaf: Any) -> Any:
        leaf = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        return leaf.astype(dtype, copy=False) if leaf.dtype.kind == "f" else leaf

    return jax.tree.map(cast, tree)


def is_traced(*arrays: Any) -> bool:
    """Whether any array is being transformed, so that a copy on the host would not do."""
    return any(isinstance(x, jax.core.Tracer) for x in arrays)


@jax.tree_util.register_static
class Keys:
    """Concrete keys, kept in a result's structure because JAX has no arrays of strings."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keys) and np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return self.values.size


def number_keys(groups: Any, rows: int) -> tuple[Any, Any]:
    """The sorted distinct keys, and each row's place among them: −1 where its key is missing.

    Traced keys cannot be counted, so they get a place for each row, padded with the last key.
    """
    keys = groups if is_traced(groups) else np.asarray(groups)
    if keys.shape != (rows,):
        raise ValueError(f"groups must hold {rows} keys, one for each row, got shape {keys.shape}")
    if is_traced(keys):
        keys = jax.lax.stop_gradient(keys)
        last = jnp.nanmax(keys)
        distinct, index = jnp.unique(keys, return_inverse=True, size=rows, fill_value=last)
        return distinct, jnp.where(keys == keys, index, -1).astype(jnp.int32)
    if keys.dtype.kind in "OUST":
        # NumPy would sort every row's string, and would turn a list's NaN into "nan".
        return _number_objects(list(groups) if isinstance(groups, list | tuple) else keys.tolist())
    present = keys == keys
    index = np.full(rows, -1, np.int32)
    distinct, index[present] = np.unique(keys[present], return_inverse=True)
    return distinct, index


def _number_objects(keys: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    places = dict.fromkeys(keys, -1)
    present = [key for key in places if _is_present(key)]
    try:
        present.sort()
    except TypeError:  # numbers among strings
        present.sort(key=str)
    places.update(zip(present, range(len(present)), strict=True))
    index = np.fromiter(map(places.__getitem__, keys), np.int32, len(keys))
    return np.fromiter(present, object, len(present)), index


def _is_present(key: Any) -> bool:
    try:
        return key is not None and bool(key == key)
    except TypeError:  # pandas' NA is neither true nor false
        return False


def totals(values: Array, index: Array, size: int) -> Array:
    """The sum of `values` at each of `size` places. A negative index adds to none."""
    # In blocks, because a running float32 sum over millions of rows loses whole digits.
    length = max(size, 1024)
    block = jnp.arange(index.size, dtype=index.dtype) // length
    sums = jnp.zeros((math.ceil(index.size / length), size), values.dtype)
    return sums.at[block, index].add(values, mode="drop", wrap_negative_indices=False).sum(0)


class Levels(NamedTuple):
    """A column as `values[index]`, so that a costly function need only see its distinct values."""

    values: Any
    places: Any  # None if there is one value for all rows, or a value for each

    @classmethod
    def of(cls, values: Any) -> "Levels":
        """The distinct values of a concrete column, padded so that new data rarely recompiles."""
        if values.ndim == 0 or is_traced(values):
            return cls(values, None)
        distinct, size = np.unique(np.asarray(values)), 16
        while size < distinct.size:
            size *= 8
        if size >= values.size:
            return cls(values, None)
        places = np.searchsorted(distinct, np.asarray(values)).astype(np.int32)
        return cls(np.pad(distinct, (0, size - distinct.size), "edge"), places)

    def weighted(self, weights: Array) -> tuple[Array, Array]:
        """The values, and the total of the rows' `weights` at each."""
        if self.places is not None:
            return self.values, totals(weights, self.places, self.values.size)
        if self.values.ndim == 0:
            return self.values[None], weights.sum(keepdims=True)
        return self.values, weights

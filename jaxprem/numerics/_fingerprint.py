"""Telling when a user's function has changed, though it is the same Python object.

A fingerprint only ever adds to the function's identity, which is all that `jax.jit` goes by. So
whatever it overlooks, nothing is reused that `jax.jit` would not reuse.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal


def by_identity(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn` as a key that is equal to no other function.

    Two bound methods are equal whatever has happened to their object in between.
    """
    is_leaf = jax.tree_util.all_leaves([fn])
    new = is_leaf and (inspect.ismethod(fn) or not isinstance(fn, Hashable))
    return functools.partial(fn) if new else fn


def fixed_numbers(jaxpr: Jaxpr) -> Iterator[np.ndarray]:
    """Every constant within a jaxpr, at any depth. Its text leaves the large ones out."""
    pending, seen = [jaxpr], set()
    while pending:
        current = pending.pop()
        atoms = [*(x for equation in current.eqns for x in equation.invars), *current.outvars]
        yield from (on_host(x.val) for x in atoms if isinstance(x, Literal))
        for part in jax.tree.leaves([equation.params for equation in current.eqns]):
            if isinstance(part, ClosedJaxpr | Jaxpr) and id(part) not in seen:
                seen.add(id(part))
                pending.append(part.jaxpr if isinstance(part, ClosedJaxpr) else part)
                yield from map(on_host, getattr(part, "consts", ()))


def on_host(x: Any) -> np.ndarray:
    """An array, a number or a random key as a NumPy array."""
    is_key = isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(x) if is_key else x)


def fingerprint(jaxpr: Jaxpr, consts: Any = ()) -> bytes:
    """A digest of a traced function's operations and constants, for use within one process."""
    digest = hashlib.sha256(str(jaxpr).encode())
    for array in (*map(on_host, consts), *fixed_numbers(jaxpr)):
        digest.update(array.tobytes())
    return digest.digest()

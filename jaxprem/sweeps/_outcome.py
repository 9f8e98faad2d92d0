"""Applying a user's function to one model, and judging what comes back."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import Result, Status, first_failure, is_valid, reserve_sizes


def outcome(fn: Callable[[Any], Any], model: Any) -> tuple[Any, Array]:
    """`fn(model)` and its status.

    The status is that of the first failed result inside the output. Bare numbers carry none, so
    NaN counts as `NOT_CONVERGED`, and inf as `UNBOUNDED`.
    """
    out = reserve_sizes(fn(model), None)
    checks: list[tuple[Any, Any]] = [(~is_valid(model), Status.INVALID_INPUT)]
    parts = jax.tree.leaves(out, is_leaf=lambda x: isinstance(x, Result))
    checks += [(~x.ok.all(), x.status.max()) for x in parts if isinstance(x, Result)]
    bare = jax.tree.leaves(out, is_leaf=lambda x: isinstance(x, eqx.Module))
    checks += [(jnp.isinf(x).any(), Status.UNBOUNDED) for x in filter(eqx.is_inexact_array, bare)]
    checks += [
        (jnp.isnan(x).any(), Status.NOT_CONVERGED) for x in filter(eqx.is_inexact_array, parts)
    ]
    return out, first_failure(*checks)

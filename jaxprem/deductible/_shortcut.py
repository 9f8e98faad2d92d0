"""Values that are already known, or cheap to get, with the derivatives of the long way round."""

import functools
from collections.abc import Callable
from typing import Any

import jax


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def shortcut(value: Any, fn: Callable[..., Any], *args: Any) -> Any:
    """`value`, which must equal `fn(*args)`. Only a derivative traces `fn`."""
    return value


@shortcut.defjvp
def _(fn: Callable[..., Any], primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    return jax.jvp(fn, primals[1:], tangents[1:])

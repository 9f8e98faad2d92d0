"""A checked copy of a model with some fields changed."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp

from ._domains import as_floats
from ._parameters import Parameters, children, replace_fields, unknown_field

T = TypeVar("T")


def replace(model: T, values: Mapping[str, Any]) -> T:
    """A copy of `model` with new values by dotted name, checked as if it had been built with them.

    A name may be that of a number (`"demand.slope"`), of a whole part (`"demand"`) or of a size
    (`"periods"`). The values may be traced.

    Raises:
        ValueError: For an unknown name, or a concrete value outside its range.
    """
    if not isinstance(values, Mapping):
        raise ValueError(f'values must be a dict, such as {{"loading": 0.1}}, got {values!r}')

    def changed(node: Any, values: Mapping[str, Any], path: str) -> Any:
        own = {name: child for name, child, _ in children(node)}
        if isinstance(node, Parameters):
            own = {x.name: getattr(node, x.name) for x in dataclasses.fields(node) if x.init}
        new, within = {}, dict[str, dict[str, Any]]()
        for name, value in values.items():
            head, _, rest = name.partition(".")
            if head not in own:
                raise unknown_field(model, path + name)
            if rest:
                within.setdefault(head, {})[rest] = value
            else:
                new[head] = value
        for head, inner in within.items():
            new[head] = changed(new.get(head, own[head]), inner, f"{path}{head}.")
        if isinstance(node, Parameters):
            return dataclasses.replace(node, **new)
        return replace_fields(node, {k: _like(own[k], x, path + k) for k, x in new.items()})

    return changed(model, values, "")


def _like(old: Any, new: Any, name: str) -> Any:
    """A leaf that has no declared range must at least keep its shape."""
    if not eqx.is_inexact_array(old):
        return new
    if (new := as_floats(name, new)).shape != jnp.shape(old):
        raise ValueError(f"{name} must have shape {jnp.shape(old)}, got {new.shape}")
    return new

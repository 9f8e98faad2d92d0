"""Choosing the sizes of grids, which JAX must know before it sees any traced value."""

import abc
import copy
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ._domains import as_count, concrete, right_away
from ._kernel import with_float_fields
from ._parameters import Parameters, is_valid

T = TypeVar("T")


class Size(NamedTuple):
    """The classes of one size: `smallest` times a power of two, up to `largest`.

    `default` serves under a user's own `jit` or `vmap`, where the need cannot be known.
    """

    smallest: int
    default: int
    largest: int

    def holding(self, need: float) -> int:
        """The first class that holds `need`, or the largest."""
        doublings = math.ceil(
            math.log2(min(max(need, self.smallest), self.largest) / self.smallest)
        )
        return min(self.smallest * 2**doublings, self.largest)


class Sized(Parameters):
    """A model whose solver needs sizes that depend on the values of its parameters."""

    sizes: ClassVar[Mapping[str, Size]]
    _reserved: tuple[tuple[str, int], ...] = eqx.field(
        static=True, default=(), init=False, repr=False
    )

    @abc.abstractmethod
    def needs(self) -> dict[str, Array]:
        """How large each of `sizes` must be for this scenario, as floats. Traceable and cheap."""


@eqx.filter_jit
def _needs(model: Sized) -> dict[str, Array]:
    widest = max((x.dtype for x in jax.tree.leaves(model)), key=lambda dtype: dtype.itemsize)
    model = jax.tree.map(lambda x: x.astype(widest) if eqx.is_inexact_array(x) else x, model)
    valid = is_valid(model)
    return {name: jnp.where(valid & (need > 0), need, 0) for name, need in model.needs().items()}


def choose_size(model: Sized, name: str, given: int | None = None) -> int:
    """The size to solve with: as given, or from concrete values, or reserved, or the default.

    Raises:
        ValueError: If the given size, or the need of a concrete model, is past the limit.
    """
    size = model.sizes[name]
    if given is not None:
        return as_count(name, given, 1, size.largest)
    known = concrete(model)
    if known is None:
        return dict(model._reserved).get(name, size.default)
    with right_away():
        need = float(_needs(with_float_fields(known))[name])
    if need > size.largest:
        raise ValueError(f"this model needs {name} = {need:,.0f}; the limit is {size.largest:,}")
    return size.holding(need)


def _is_sized(node: Any) -> bool:
    return isinstance(node, Sized)


def sizes_needed(tree: Any) -> list[dict[str, Array]]:
    """The needs of each sized model in `tree`; 0 for a scenario that no size could solve."""
    return [
        {name: jnp.where(x > model.sizes[name].largest, 0, x) for name, x in _needs(model).items()}
        for model in filter(_is_sized, jax.tree.leaves(tree, is_leaf=_is_sized))
    ]


def reserve_sizes(tree: T, needs: list[dict[str, Any]] | None) -> T:
    """`tree` with concrete `sizes_needed` noted on its models, for use when they are traced.

    None clears the notes, so that a model that comes back out has the structure that went in.
    """
    remaining = iter(needs or ())

    def note(node: Any) -> Any:
        if not _is_sized(node):
            return node
        need = next(remaining, {})
        sizes = tuple((name, node.sizes[name].holding(float(x))) for name, x in need.items())
        node = copy.copy(node)
        object.__setattr__(node, "_reserved", sizes)
        return node

    return jax.tree.map(note, tree, is_leaf=_is_sized)

"""Modules of checked parameters, and access to them by dotted name."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ._domains import (
    ANYTHING,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    Domain,
    Numbers,
    as_count,
    as_floats,
    concrete,
)
from ._functions import Partitioned
from ._loops import varying_axes
from ._printing import show

T = TypeVar("T")

if TYPE_CHECKING:

    class Real:
        """To a type checker: a field that takes any number and holds an array."""

        def __get__(self, instance: object, owner: type | None = None) -> Array: ...
        def __set__(self, instance: object, value: Numbers) -> None: ...

    class OptionalReal:
        """To a type checker: a `Real` that may be None."""

        def __get__(self, instance: object, owner: type | None = None) -> Array | None: ...
        def __set__(self, instance: object, value: Numbers | None) -> None: ...
else:
    Real = Float[Array, ""]  # and `Float[Real, "periods"]` for a list
    OptionalReal = Real  # jaxtyping cannot give a shape to None


def parameter(domain: Domain, *, ndim: int = 0, or_function: bool = False, **options: Any) -> Any:
    """Declare a differentiable field. It may be None only if that is its `default`.

    With `or_function` it may hold a function instead, whose values the model must check itself.
    """
    metadata = {"domain": domain, "ndim": ndim, "or_function": or_function}
    return eqx.field(metadata=metadata, **options)


def positive(**options: Any) -> Any:
    """Declare a field above 0. The options are `default`, and `ndim=1` for a list."""
    return parameter(POSITIVE, **options)


def non_negative(**options: Any) -> Any:
    """Declare a finite field that is 0 or more. The options are those of `positive`."""
    return parameter(NON_NEGATIVE, **options)


def real(**options: Any) -> Any:
    """Declare a field that is any finite number. The options are those of `positive`."""
    return parameter(REAL, **options)


def probability(**options: Any) -> Any:
    """Declare a field in [0, 1]. A list of them is fitted as weights that sum to 1."""
    return parameter(PROBABILITY, **options)


def between(lower: float, upper: float, *, closed: bool = False, **options: Any) -> Any:
    """Declare a field between two bounds, which it may equal only if `closed`."""
    if not lower < upper:
        raise ValueError(f"a range needs lower < upper, got {lower} and {upper}")
    return parameter(Domain(lower, upper, closed, closed), **options)


def _is_numeric(value: Any, metadata: Mapping[str, Any]) -> bool:
    return "domain" in metadata and not (metadata["or_function"] and callable(value))


def count(lower: int, upper: int, **options: Any) -> Any:
    """Declare a static whole number, such as a number of periods."""
    return eqx.field(static=True, metadata={"count": (lower, upper)}, **options)


def component(kind: type, **options: Any) -> Any:
    """Declare a field that holds a module of the given kind, such as a distribution."""
    return eqx.field(metadata={"kind": kind}, **options)


class Parameters(eqx.Module):
    """Base of every model and distribution. Declare its fields with `positive` and its kin.

    Construction turns each such field into a float array and refuses a concrete value outside
    its range. A traced value cannot be refused, and gives `INVALID_INPUT` in a `kernel`.
    """

    def __repr__(self) -> str:
        return show(self)

    def relations(self) -> Iterable[tuple[Array, str]]:
        """Conditions between fields, as `(holds, message)`. A message may name a `{field}`."""
        return ()

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, name = getattr(self, field.name), f"{type(self).__name__}.{field.name}"
            if value is None and field.default is None:
                continue
            if _is_numeric(value, field.metadata):
                value = as_floats(name, value)
                _check_rank(name, value, field.metadata["ndim"])
                field.metadata["domain"].check(name, value)
            elif "count" in field.metadata:
                value = as_count(name, value, *field.metadata["count"])
            elif not isinstance(value, kind := field.metadata.get("kind", object)):
                raise ValueError(f"{name} must be a {kind.__name__}, got {value!r}")
            object.__setattr__(self, field.name, value)

    def __check_init__(self) -> None:
        if varying_axes(self):  # constants cannot be folded inside a checked `shard_map`
            return
        with jax.ensure_compile_time_eval():
            for holds, message in self.relations():
                if (known := concrete(holds)) is not None and not known:
                    values = {name: concrete(value) for name, value in vars(self).items()}
                    raise ValueError(f"{type(self).__name__}: {message.format(**values)}")


def _check_rank(name: str, value: Array, ndim: int) -> None:
    if jnp.ndim(value) != ndim:
        wanted = "a list of numbers" if ndim else "one number"
        raise ValueError(
            f"{name} must be {wanted}, got shape {jnp.shape(value)}; "
            "for many scenarios use jaxprem.sweep or jax.vmap"
        )


class Field(NamedTuple):
    """A differentiable leaf of a model: its value (None if left to its default) and range."""

    value: Any
    domain: Domain
    ndim: int


def children(node: Any) -> Iterator[tuple[str, Any, Mapping[str, Any]]]:
    """The name, value and metadata of each part of a node that is not static."""
    if isinstance(node, Partitioned):
        yield from children(node._arrays)
    elif isinstance(node, eqx.Module):
        for field in dataclasses.fields(node):
            if not field.metadata.get("static"):
                yield field.name, getattr(node, field.name), field.metadata
    elif isinstance(node, Mapping):
        yield from ((str(key), child, {}) for key, child in node.items())
    elif isinstance(node, tuple | list):
        keys = getattr(node, "_fields", map(str, range(len(node))))
        yield from ((key, child, {}) for key, child in zip(keys, node, strict=True))


def fields(tree: Any) -> dict[str, Field]:
    """Every differentiable field of `tree` by dotted name, such as `"demand.slope"`."""
    found = {}
    for name, child, metadata in children(tree):
        if _is_numeric(child, metadata):
            found[name] = Field(child, metadata["domain"], metadata["ndim"])
        elif isinstance(child, float) or eqx.is_inexact_array(child):
            found[name] = Field(child, ANYTHING, jnp.ndim(child))
        else:
            found |= {f"{name}.{inner}": field for inner, field in fields(child).items()}
    return found


def _lookup(node: Any, name: str) -> Any:
    for part in name.split("."):
        node = next(child for key, child, _ in children(node) if key == part)
    return node


def unknown_field(tree: Any, name: str) -> ValueError:
    """The error for a name that `tree` lacks, with the nearest that it has."""
    known = fields(tree)
    nearest = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"no parameter {name!r}.{hint} The parameters are: {', '.join(known)}")


def select_fields(tree: Any, names: Iterable[str]) -> dict[str, Field]:
    """The named fields. An unknown name raises `ValueError`."""
    known, names = fields(tree), list(names)
    for name in names:
        if name in known:
            continue
        if isinstance(getattr(tree, name, None), int):
            raise ValueError(f"{name!r} fixes array shapes and cannot vary: loop over it instead")
        raise unknown_field(tree, name)
    return {name: known[name] for name in names}


def field_names(tree: Any, names: Iterable[str] | str) -> tuple[str, ...]:
    """`names` without repeats, and with a whole part, such as `"demand"`, as its set fields."""
    present = [name for name, field in fields(tree).items() if field.value is not None]
    found: list[str] = []
    for name in [names] if isinstance(names, str) else names:
        found += [x for x in present if x.startswith(f"{name}.")] or [name]
    return tuple(select_fields(tree, found))


def replace_fields(tree: T, values: Mapping[str, Any]) -> T:
    """A copy of `tree` with new values for dotted names. Ranges are left to `is_valid`."""
    if not values:
        return tree
    return eqx.tree_at(
        lambda node: [_lookup(node, name) for name in values],
        tree,
        list(values.values()),
        is_leaf=lambda x: x is None,
    )


def is_valid(tree: Any) -> Array:
    """Whether every parameter in `tree` is in range and every relation holds. Traceable."""
    valid = jnp.asarray(True)
    for name, child, metadata in children(tree):
        if not _is_numeric(child, metadata):
            valid &= is_valid(child)
        elif child is not None:
            _check_rank(f"{type(tree).__name__}.{name}", child, metadata["ndim"])
            valid &= jnp.all(metadata["domain"].contains(child))
    if isinstance(tree, Parameters):
        for holds, _ in tree.relations():
            valid &= holds
    return valid
